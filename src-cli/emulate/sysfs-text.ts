// The forms in which sysfs writes sets of numbers.

import { existsSync, readFileSync } from 'node:fs';

/** The members of a list such as `0-3,8`. */
export function readList(path: string): number[] {
  const text = existsSync(path) ? readFileSync(path, 'utf8') : '';
  return [...text.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => Number(first) + index),
  );
}

/** Every run has a dash, even a run of one, because Intel DML reads no other form. */
export function listText(members: number[]): string {
  const all = new Set(members);
  const lasts = members.filter((member) => !all.has(member + 1));
  const firsts = members.filter((member) => !all.has(member - 1));
  return firsts.map((first, run) => `${first}-${lasts[run]}`).join(',');
}

/** Words of 32 bits with commas between, highest first. */
export function bitmapText(bits: bigint, leastWords = 1): string {
  const digits = bits.toString(16);
  const words = Math.max(leastWords, Math.ceil(digits.length / 8));
  return digits.padStart(8 * words, '0').replace(/.{8}(?!$)/g, '$&,');
}
