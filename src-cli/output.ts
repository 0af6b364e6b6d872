// What every command shares: exit codes, writing, and text that is safe for a terminal.

export const EXIT_OK = 0;
export const EXIT_FAILED = 1;
export const EXIT_USAGE = 2;

/** A mistake in the command line. */
export class UsageError extends Error {}

/** A failure that has an exit status of its own. */
export class Failure extends Error {
  readonly status: number;

  constructor(message: string, status: number) {
    super(message);
    this.status = status;
  }
}

/** The options of the command line, and the arguments after the command's name. */
export interface Invocation {
  json: boolean;
  base64: boolean;
  check: boolean;
  algorithm: string | undefined;
  operands: string[];
}

export function print(...lines: string[]): void {
  process.stdout.write(`${lines.join('\n')}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2).replace(/[\u007f-\u009f]/g, unicodeEscape));
}

export function complain(message: string): void {
  process.stderr.write(`dml: ${message}\n`);
}

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Someone's text, such as a file's name, with nothing left in it that a terminal would act on. */
export function escaped(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, unicodeEscape);
}

export function sizeName(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}

export function nameIn(table: Readonly<Record<string, number>>, value: number): string {
  return Object.keys(table).find((name) => table[name] === value) ?? String(value);
}
