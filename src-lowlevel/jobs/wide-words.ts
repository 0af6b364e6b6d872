// Numbers that take two words, the low one first.

import { checkInteger } from '../checks.js';

const WORD_RANGE = 2 ** 32;

export function readWide(words: Uint32Array, at: number): number {
  const high = words[at + 1]!;
  return high === 0 ? words[at]! : words[at]! + high * WORD_RANGE;
}

export function writeLength(words: Uint32Array, at: number, name: string, length: number): void {
  const isShort = typeof length === 'number' && length >>> 0 === length;
  words[at + 1] = isShort ? 0 : checkInteger(name, length, 0, Number.MAX_SAFE_INTEGER) / WORD_RANGE;
  words[at] = length;
}

/** Splits a bigint into words without making any more bigints. */
const wide = new BigUint64Array(1);
const halves = new Uint32Array(wide.buffer);

export function writeBigint(words: Uint32Array, at: number, value: bigint): void {
  wide[0] = value;
  words[at] = halves[0]!;
  words[at + 1] = halves[1]!;
}

export function readBigint(words: Uint32Array, at: number): bigint {
  halves[0] = words[at]!;
  halves[1] = words[at + 1]!;
  return wide[0]!;
}
