// Argument checks. A value of the wrong type is a TypeError and a wrong number a RangeError.
// Nothing is coerced, so no check runs the caller's code.

const MAX_UINT32 = 0xffff_ffff;

/** Names a value's kind without showing its contents. */
function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  return Array.isArray(value) ? 'an array' : 'another kind of object';
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${expected}, but it is ${kindOf(value)}`);
}

function wrongNumber(name: string, value: unknown, least: number, most: number): Error {
  if (typeof value !== 'number') return wrongType(name, 'a number', value);
  return new RangeError(
    `${name} must be a whole number from ${least} to ${most}, but it is ${value}`,
  );
}

export function checkInteger(name: string, value: unknown, least: number, most: number): number {
  if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most) {
    return value as number;
  }
  throw wrongNumber(name, value, least, most);
}

/** The same as `checkInteger` over 32 bits, in a form that compiles to almost nothing. */
export function checkUint32(name: string, value: unknown): number {
  return typeof value === 'number' && value >>> 0 === value ? value : refuseUint32(name, value);
}

function refuseUint32(name: string, value: unknown): never {
  throw wrongNumber(name, value, 0, MAX_UINT32);
}

function wrongBigint(name: string, value: unknown): Error {
  if (typeof value !== 'bigint')
    return wrongType(name, 'a bigint, such as 0x0102030405060708n', value);
  return new RangeError(
    `${name} must be from 0n to 2n ** 64n - 1n, but it is ${value < 0n ? 'negative' : 'larger'}`,
  );
}

export function checkUint64(name: string, value: unknown): bigint {
  if (typeof value === 'bigint' && BigInt.asUintN(64, value) === value) return value;
  throw wrongBigint(name, value);
}

/** Checks that `value` is an object with no key but the known ones, since a typo would be lost. */
export function checkKeys(name: string, value: unknown, known: readonly string[]): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw wrongType(name, 'an object', value);
  }
  let position = 0;
  for (const key in value) {
    // Keys often come in their usual order, and then one pass over the known ones finds them all.
    while (position < known.length && known[position] !== key) position++;
    if (position++ >= known.length && !known.includes(key) && Object.hasOwn(value, key)) {
      throw new TypeError(
        `${name} has no key ${JSON.stringify(key)}; its keys are ${known.join(', ')}`,
      );
    }
  }
}
