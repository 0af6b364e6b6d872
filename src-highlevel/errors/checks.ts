// Checks of the arguments that only the high level has. The low level checks all the rest.

export function checkInteger(name: string, value: unknown, most: number): number {
  if (typeof value !== 'number')
    throw new TypeError(`${name} must be a number, but its type is ${typeof value}`);
  if (Number.isInteger(value) && value >= 0 && value <= most) return value;
  throw new RangeError(`${name} must be a whole number from 0 to ${most}, but it is ${value}`);
}

export function checkObject(name: string, value: unknown): Record<string, unknown> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value))
    return value as Record<string, unknown>;
  throw new TypeError(`${name} must be an object`);
}

/** Checks that `options` is an object with no key but the known ones, since a typo would be lost. */
export function checkOptions(options: unknown, known: readonly string[]): void {
  if (isSignal(options))
    throw new TypeError(
      `options must be an object of ${known.join(', ')}, but it is an AbortSignal; a call that can be aborted takes { signal }`,
    );
  const stray = Object.keys(checkObject('options', options)).find((key) => !known.includes(key));
  if (stray !== undefined) throw unknownKey('options', stray, known);
}

export function unknownKey(name: string, key: string, known: readonly string[]): TypeError {
  return new TypeError(
    `${name} has no key ${JSON.stringify(key)}; its keys are ${known.join(', ')}`,
  );
}

/** A signal may come from another context or a polyfill, so it is known by what it has. */
export function isSignal(value: unknown): value is AbortSignal {
  const signal = value as AbortSignal | undefined;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
}

export function checkSignal(signal: AbortSignal | undefined): AbortSignal | undefined {
  if (signal === undefined || isSignal(signal)) return signal;
  throw new TypeError('signal must be an AbortSignal, such as the signal of an AbortController');
}
