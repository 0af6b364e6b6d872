// Checking options and files with zod, which is loaded only when first needed: importing it takes
// about as long as starting Node.

import type * as Zod from 'zod';

export type Z = typeof Zod;

/** A schema that is built on first use. */
export function lazySchema<Schema>(build: (z: Z) => Schema): () => Schema {
  let schema: Schema | undefined;
  // This layer is built as CommonJS. A plain `require` is lazy, and yet bundlers can follow it.
  return () => (schema ??= build(require('zod') as Z));
}

export function wholeNumber(z: Z, least: number, most: number): Zod.ZodNumber {
  const error = `must be a whole number from ${least} to ${most}`;
  return z
    .number({ error })
    .refine((value) => Number.isInteger(value) && value >= least && value <= most, { error });
}

/** A key's path as it would be written in JavaScript. */
function keyPath(path: readonly PropertyKey[]): string {
  return path
    .map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`))
    .join('')
    .replace(/^\./, '');
}

/** Text from a user's file, with nothing left in it that a terminal would act on. */
export function printable(text: string): string {
  return text.replace(
    /\p{Cc}|\p{Bidi_Control}/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The key, the rule that it breaks, and its value if that is short enough to show. */
export function describeIssue({ path, message, input }: Zod.core.$ZodIssue): string {
  const shown =
    typeof input === 'string'
      ? JSON.stringify(input.slice(0, 80))
      : String(input ?? (input === null ? null : 'missing'));
  const isSimple = input === null || typeof input !== 'object';
  return printable(
    `${keyPath(path) || 'the top level'} ${message}${isSimple ? `, but it is ${shown}` : ''}`,
  );
}
