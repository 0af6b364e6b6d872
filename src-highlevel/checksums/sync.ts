// The two checksums as plain calls. They run on the CPU, so they open no device.

import { type Bytes, DirectCall, Flag, Operation, byteLength } from '../../src-lowlevel/index.js';
import { assertOk } from '../errors/error.js';
import { execute } from '../calls/execute.js';
import { checkIntact } from '../errors/intact.js';
import { crc, crc64 } from '../operations/index.js';
import { software } from '../calls/paths.js';
import { checkSeed32, checkSeed64 } from './seeds.js';
import { borrowUtf8 } from './text.js';

const { DECLINED } = DirectCall;
const direct32 = new DirectCall(Operation.Crc, Flag.CrcReadSeed);
const direct64 = new DirectCall(Operation.Crc, Flag.CrcReadSeed | Flag.Crc64);
const ANY_SIZE = 0xffff_ffff;

function toBytes(data: Bytes | string): Bytes {
  return typeof data === 'string' ? borrowUtf8(data) : data;
}

function isEmpty(data: Bytes): boolean {
  return byteLength(checkIntact('data', data)) === 0;
}

/**
 * The CRC-32C of `data`, unsigned. A string is taken as UTF-8.
 *
 * @param seed The CRC of all that came before, to continue from. It may be held as a signed number.
 */
export function crc32c(data: Bytes | string, seed = 0): number {
  const bytes = toBytes(data);
  const start = checkSeed32(seed);
  const value = direct32.run(ANY_SIZE, start, bytes);
  if (value !== DECLINED) return value;
  return isEmpty(bytes) ? start : assertOk(execute(software, crc, bytes, start)).crcValue;
}

/**
 * The CRC-64/NVME of `data`. A string is taken as UTF-8.
 *
 * @param seed The CRC of all that came before, to continue from.
 */
export function crc64nvme(data: Bytes | string, seed = 0n): bigint {
  const bytes = toBytes(data);
  const value = direct64.runCrc64(ANY_SIZE, seed, bytes);
  if (value !== undefined) return value;
  if (isEmpty(bytes)) return checkSeed64(seed);
  return assertOk(execute(software, crc64, bytes, seed)).crcValue;
}
