import { addon } from './native/addon.js';
import { checkInteger, checkUint64 } from './checks.js';

/**
 * The CRC-32C of two pieces of data end to end, from the CRC of each, which may be signed.
 *
 * @param first The CRC of the first piece.
 * @param second The CRC of the second piece, computed from seed 0.
 * @param secondLength The bytes in the second piece.
 */
export function crc32cCombine(
  first: number,
  second: number,
  secondLength: number | bigint,
): number {
  const length = checkLength(secondLength);
  return addon.combineCrcs(checkCrc('first', first), checkCrc('second', second), length);
}

/** The same as `crc32cCombine`, for CRC-64/NVME. */
export function crc64nvmeCombine(
  first: bigint,
  second: bigint,
  secondLength: number | bigint,
): bigint {
  const length = checkLength(secondLength);
  return addon.combineWideCrcs(checkUint64('first', first), checkUint64('second', second), length);
}

/** Some libraries hold a CRC-32C as a signed number. */
function checkCrc(name: string, crc: number): number {
  return checkInteger(name, crc, -(2 ** 31), 2 ** 32 - 1) >>> 0;
}

function checkLength(length: number | bigint): bigint {
  return typeof length === 'bigint'
    ? checkUint64('secondLength', length)
    : BigInt(checkInteger('secondLength', length, 0, Number.MAX_SAFE_INTEGER));
}
