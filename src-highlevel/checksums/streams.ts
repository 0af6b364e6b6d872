// Pass-through streams that keep a checksum.

import type { TransformCallback } from 'node:stream';
import { checkOptions } from '../errors/checks.js';
import { type Algorithm, CRC32C, CRC64NVME } from './algorithms.js';
import { sumView } from './async.js';
import type { HashAlgorithm } from './hash.js';

// An `import` would also load every lazy part of the module, which doubles our start-up time.
const { Transform } = process.getBuiltinModule('node:stream');

/** The options of a `Crc32cStream`. */
export interface Crc32cStreamOptions {
  /** The CRC of all that came before; 0 by default. */
  seed?: number | undefined;
  /** As for any stream. */
  highWaterMark?: number | undefined;
}

/** The options of a `Crc64NvmeStream`. */
export interface Crc64NvmeStreamOptions extends Omit<Crc32cStreamOptions, 'seed'> {
  /** The CRC of all that came before; 0n by default. */
  seed?: bigint | undefined;
}

const OPTION_NAMES = ['seed', 'highWaterMark'];
/** A chunk above this would hold up the event loop for long enough to matter. */
const LARGEST_BLOCKING_CHUNK = 1024 * 1024;

export class CrcStream<Value> extends Transform {
  readonly #algorithm: Algorithm<Value>;
  #value: Value;

  constructor(name: HashAlgorithm, options: Crc32cStreamOptions | Crc64NvmeStreamOptions) {
    const algorithm = (name === 'crc32c'
      ? CRC32C
      : CRC64NVME) as Algorithm<unknown> as Algorithm<Value>;
    checkOptions(options, OPTION_NAMES);
    const { seed = algorithm.empty, highWaterMark } = options;
    super({ highWaterMark });
    this.#algorithm = algorithm;
    this.#value = algorithm.checkSeed(seed);
  }

  /** The CRC of all that has passed so far. */
  get value(): Value {
    return this.#value;
  }

  override _transform(chunk: Buffer, _encoding: BufferEncoding, done: TransformCallback): void {
    const passOn = (value: Value): void => {
      this.#value = value;
      done(null, chunk);
    };
    // An empty chunk may be one that was transferred, whose error must go to `done`.
    if (chunk.length > 0 && chunk.length <= LARGEST_BLOCKING_CHUNK)
      passOn(this.#algorithm.sum(chunk, this.#value));
    else sumView(this.#algorithm, chunk, this.#value).then(passOn, done);
  }
}

/** Passes its input through unchanged, and keeps the CRC-32C of it. */
export class Crc32cStream extends CrcStream<number> {
  constructor(options: Crc32cStreamOptions = {}) {
    super('crc32c', options);
  }
}

/** Passes its input through unchanged, and keeps the CRC-64/NVME of it. */
export class Crc64NvmeStream extends CrcStream<bigint> {
  constructor(options: Crc64NvmeStreamOptions = {}) {
    super('crc64nvme', options);
  }
}
