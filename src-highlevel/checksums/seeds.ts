/** The seed as an unsigned number. Some libraries, such as Google's, hold a CRC-32C as a signed one. */
export function checkSeed32(seed: unknown): number {
  if (typeof seed !== 'number')
    throw new TypeError(`seed must be a number, but its type is ${typeof seed}`);
  if (seed >>> 0 === seed || (seed | 0) === seed) return seed >>> 0;
  throw new RangeError(
    `seed must be a whole number of 32 bits, signed or unsigned, but it is ${seed}`,
  );
}

export function checkSeed64(seed: unknown): bigint {
  if (typeof seed !== 'bigint')
    throw new TypeError(`seed must be a bigint, such as 0n, but its type is ${typeof seed}`);
  if (BigInt.asUintN(64, seed) === seed) return seed;
  throw new RangeError(
    `seed must be from 0n to 2n ** 64n - 1n, but it is ${seed < 0n ? 'negative' : 'larger'}`,
  );
}
