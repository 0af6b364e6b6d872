// Standard CRC-32C for everyday use. It runs on the CPU, so it opens no device.

import type { TransformCallback } from 'node:stream';
import { type Bytes, DirectCall, Flag, Operation, byteLength } from '../src-lowlevel/index.js';
import { checkInteger, checkOptions } from './checks.js';
import { assertOk } from './error.js';
import { execute } from './execute.js';
import { crc } from './operations.js';
import { software } from './paths.js';
import { submit } from './submit.js';

// An `import` would also load every lazy part of the module, which doubles our start-up time.
const { Transform } = process.getBuiltinModule('node:stream');

const { DECLINED } = DirectCall;
const directCrc = new DirectCall(Operation.Crc, Flag.CrcReadSeed);
const ANY_SIZE = 0xffff_ffff;

function checkSeed(seed: unknown): number {
  return checkInteger('seed', seed, 0xffff_ffff) >>> 0;
}

function toBytes(data: Bytes | string): Bytes {
  return typeof data === 'string' ? Buffer.from(data) : data;
}

/**
 * The CRC-32C of `data`, unsigned. A string is taken as UTF-8.
 *
 * @param seed The CRC of all that came before, to continue from.
 */
export function crc32c(data: Bytes | string, seed = 0): number {
  const bytes = toBytes(data);
  const value = directCrc.run(ANY_SIZE, seed, bytes);
  if (value !== DECLINED) return value;
  if (byteLength(bytes) === 0) return checkSeed(seed);
  return assertOk(execute(software, crc, bytes, seed)).crcValue;
}

/** Like `crc32c`, but a large input is worked through off the event loop. */
export async function crc32cAsync(data: Bytes | string, seed = 0): Promise<number> {
  const bytes = toBytes(data);
  if (byteLength(bytes) === 0) return checkSeed(seed);
  return assertOk(await submit(software, crc, bytes, checkSeed(seed))).crcValue;
}

/** The options of a `Crc32cStream`. */
export interface Crc32cStreamOptions {
  /** The CRC of all that came before; 0 by default. */
  seed?: number | undefined;
  /** As for any stream. */
  highWaterMark?: number | undefined;
}

const OPTION_NAMES = ['seed', 'highWaterMark'];
/** A chunk above this would hold up the event loop for long enough to matter. */
const LARGEST_BLOCKING_CHUNK = 1024 * 1024;

/** Passes its input through unchanged, and keeps the CRC-32C of it. */
export class Crc32cStream extends Transform {
  #value: number;

  constructor(options: Crc32cStreamOptions = {}) {
    checkOptions(options, OPTION_NAMES);
    const { seed = 0, highWaterMark } = options;
    super({ highWaterMark });
    this.#value = checkSeed(seed);
  }

  /** The CRC of all that has passed so far. */
  get value(): number {
    return this.#value;
  }

  /** @internal */
  override _transform(chunk: Buffer, _encoding: BufferEncoding, done: TransformCallback): void {
    const passOn = (value: number): void => {
      this.#value = value;
      done(null, chunk);
    };
    if (chunk.length <= LARGEST_BLOCKING_CHUNK) passOn(crc32c(chunk, this.#value));
    else crc32cAsync(chunk, this.#value).then(passOn, done);
  }
}
