// File names, which are bytes and need not be UTF-8. In a string, each stray byte from 0x80 to 0xFF
// is kept as a lone surrogate from U+DC80 to U+DCFF, which no real text has.

import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { escaped } from '../output.js';

const STRAY_BASE = 0xdc00;
const STRAY = /([\udc80-\udcff])/gu;
const LONGEST_CHARACTER = 4;

const ESCAPES: Partial<Record<string, string>> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r' };
const UNESCAPES: Partial<Record<string, string>> = { '\\': '\\', n: '\n', r: '\r' };

export function fromBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0; at < bytes.length;) {
    let length = 1;
    while (length <= LONGEST_CHARACTER && !isUtf8(bytes.subarray(at, at + length))) length++;
    if (length > LONGEST_CHARACTER) text += String.fromCharCode(STRAY_BASE + bytes[at++]!);
    else text += bytes.toString('utf8', at, (at += length));
  }
  return text;
}

export function toBytes(text: string): Buffer {
  const parts = text.split(STRAY);
  return Buffer.concat(
    parts.map((part, index) =>
      index % 2 === 0 ? Buffer.from(part) : Buffer.of(part.charCodeAt(0) - STRAY_BASE),
    ),
  );
}

export function hasStrayBytes(text: string): boolean {
  return text.search(STRAY) >= 0;
}

/** As `sha256sum` does, and also with nothing left that a terminal would act on. */
function escapeName(name: string): string {
  // There a backslash is in nearly every path, and is no reason to escape one.
  if (process.platform === 'win32' && escaped(name) === name) return name;
  return escaped(name.replace(/[\\\n\r]/g, (character) => ESCAPES[character]!));
}

/** `undefined` if a backslash starts no escape. */
export function unescapeName(text: string): string | undefined {
  let isSound = true;
  const name = text.replace(/\\(?:u([\da-f]{4})|(.?))/gs, (_, code?: string, letter = '') => {
    const character = code ? String.fromCharCode(Number.parseInt(code, 16)) : UNESCAPES[letter];
    isSound &&= character !== undefined;
    return character ?? '';
  });
  return isSound ? name : undefined;
}

/** Prints a line about a file. It starts with a backslash if the name had to be escaped. */
export function printLine(before: string, name: string, after = ''): void {
  const shown = escapeName(name);
  process.stdout.write(toBytes(`${shown === name ? '' : '\\'}${before}${shown}${after}\n`));
}

/** A name for a message. */
export function readable(name: string): string {
  return escapeName(name).replace(
    STRAY,
    (stray) => `\\x${(stray.charCodeAt(0) - STRAY_BASE).toString(16)}`,
  );
}

export interface Operands {
  names: string[];
  /** False if a U+FFFD in them may stand for other bytes. */
  isExact: boolean;
}

/** The process's arguments as Linux holds them; none elsewhere. */
function rawArguments(): Buffer[] {
  try {
    const all = readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1);
    return all.map((argument) => Buffer.from(argument, 'latin1'));
  } catch {
    return [];
  }
}

/** Node puts U+FFFD for whatever is not UTF-8 in an argument, which may make it another file's name. */
export function exactOperands(operands: string[]): Operands {
  const garbled = operands.filter((operand) => operand.includes('\uFFFD'));
  // macOS allows only UTF-8 in a name.
  if (garbled.length === 0 || process.platform === 'darwin')
    return { names: operands, isExact: true };
  // No option may have such a character, so these are the last arguments that do.
  const raw = rawArguments()
    .filter((argument) => argument.toString().includes('\uFFFD'))
    .slice(-garbled.length);
  // A process title overwrites them.
  if (garbled.some((operand, index) => operand !== raw[index]?.toString()))
    return { names: operands, isExact: false };
  return {
    names: operands.map((name) => (name.includes('\uFFFD') ? fromBytes(raw.shift()!) : name)),
    // npx is itself a Node program, so it has replaced the bytes before it passes them on.
    isExact: !/^"?dml\b/.test(process.env.npm_lifecycle_script ?? ''),
  };
}
