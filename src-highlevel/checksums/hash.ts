// The checksums in the shape of the hashes of node:crypto.

import type { Bytes } from '../../src-lowlevel/index.js';
import { type Algorithm, CRC32C, CRC64NVME } from './algorithms.js';

/** The names that `createHash` takes. */
export type HashAlgorithm = 'crc32c' | 'crc64nvme';

/** A checksum that is fed a piece at a time. */
export interface Hash {
  /** Adds `data`. A string is taken as UTF-8, unless `encoding` says otherwise. */
  update(data: Bytes | string, encoding?: BufferEncoding): this;
  /** The checksum so far, as big-endian bytes. More can be added afterwards. */
  digest(): Buffer;
  /** The same bytes as text. Cloud storage takes base64. */
  digest(encoding: 'hex' | 'base64'): string;
  /** A hash that carries on from here by itself. */
  copy(): Hash;
  /** Forgets all that has been added. */
  reset(): this;
}

const ALGORITHMS = new Map<unknown, Algorithm<number | bigint>>([
  ['crc32c', CRC32C],
  ['crc64nvme', CRC64NVME],
]);

function shown(value: unknown): string {
  return typeof value === 'string' ? JSON.stringify(value) : `of type ${typeof value}`;
}

class CrcHash<Value> implements Hash {
  readonly #algorithm: Algorithm<Value>;
  #value: Value;

  constructor(algorithm: Algorithm<Value>, value = algorithm.empty) {
    this.#algorithm = algorithm;
    this.#value = value;
  }

  update(data: Bytes | string, encoding?: BufferEncoding): this {
    const isEncoded = encoding !== undefined && typeof data === 'string';
    this.#value = this.#algorithm.sum(isEncoded ? Buffer.from(data, encoding) : data, this.#value);
    return this;
  }

  digest(): Buffer;
  digest(encoding: 'hex' | 'base64'): string;
  digest(encoding?: 'hex' | 'base64'): Buffer | string {
    const bytes = this.#algorithm.toBigEndian(this.#value);
    if (encoding === undefined) return bytes;
    if (encoding === 'hex' || encoding === 'base64') return bytes.toString(encoding);
    throw new TypeError(
      `encoding must be 'hex', 'base64' or left out, but it is ${shown(encoding)}`,
    );
  }

  copy(): Hash {
    return new CrcHash(this.#algorithm, this.#value);
  }

  reset(): this {
    this.#value = this.#algorithm.empty;
    return this;
  }
}

/** A checksum to feed a piece at a time, like a hash of `node:crypto`. */
export function createHash(algorithm: HashAlgorithm): Hash {
  const found = ALGORITHMS.get(algorithm);
  if (found) return new CrcHash(found);
  throw new TypeError(`algorithm must be 'crc32c' or 'crc64nvme', but it is ${shown(algorithm)}`);
}
