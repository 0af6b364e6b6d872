// All that differs between the two checksums, so that the other helpers are written once.

import type { Bytes } from '../../src-lowlevel/index.js';
import type { Op } from '../operations/op.js';
import { crc, crc64 } from '../operations/index.js';
import type { Result } from '../operations/results.js';
import { checkSeed32, checkSeed64 } from './seeds.js';
import { crc32c, crc64nvme } from './sync.js';

export interface Algorithm<Value> {
  /** The checksum of no bytes. */
  readonly empty: Value;
  readonly op: Op<[src: Bytes, seed?: Value], Result & { crcValue: Value }>;
  checkSeed(seed: unknown): Value;
  sum(data: Bytes | string, seed: Value): Value;
  toBigEndian(value: Value): Buffer;
}

export const CRC32C: Algorithm<number> = {
  empty: 0,
  op: crc,
  checkSeed: checkSeed32,
  sum: crc32c,
  toBigEndian(value) {
    const bytes = Buffer.alloc(4);
    bytes.writeUInt32BE(value);
    return bytes;
  },
};

export const CRC64NVME: Algorithm<bigint> = {
  empty: 0n,
  op: crc64,
  checkSeed: checkSeed64,
  sum: crc64nvme,
  toBigEndian(value) {
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64BE(value);
    return bytes;
  },
};
