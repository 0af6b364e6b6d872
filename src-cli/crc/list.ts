// Lists of checksums, as `dml crc` prints them and as other systems and editors save them.

import { isUtf8 } from 'node:buffer';
import { existsSync } from 'node:fs';
import type { HashAlgorithm } from '../../src-highlevel/index.js';
import { fromBytes, hasStrayBytes, toBytes, unescapeName } from './names.js';
import { ALGORITHMS, DIGEST_BYTES } from './sum.js';

export interface Entry {
  file: string;
  algorithm: HashAlgorithm;
  hex: string;
}

/** A line that is neither blank nor a comment. It has no entry if it cannot be understood. */
export interface Line {
  number: number;
  entry: Entry | undefined;
}

/** `SUM  NAME`, with `*` for the second space if it was read as binary, or with one space or a tab. */
const PLAIN = /^(?<sum>[\w+/=]+)(?: [ *]?|\t)(?<name>.+)$/s;
/** `CRC32C (NAME) = SUM`, as on BSD. */
const TAGGED = /^(?<tag>[\w/-]+) ?\((?<name>.+)\) ?= ?(?<sum>[\w+/=]+)\s*$/s;

/** A list starts with a mark or an ASCII character, so its zero bytes give a wide encoding away. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const isBigEndian = first === 0 || (first === 0xfe && second === 0xff);
  const isWide = isBigEndian || second === 0 || (first === 0xff && second === 0xfe);
  // A file that is no text at all would be slow to decode, and has no line to find.
  if (!isWide) return bytes.includes(0) && !isUtf8(bytes) ? '' : fromBytes(bytes);
  const pairs = bytes.subarray(0, bytes.length & ~1);
  return (isBigEndian ? pairs.swap16() : pairs).toString('utf16le');
}

/** The checksum in lower-case hex, if it is one of this algorithm's, in hex or base64. */
function hexOf(sum: string, algorithm: HashAlgorithm): string | undefined {
  const digits = sum.toLowerCase().replace(/^0x/, '');
  if (/^[\da-f]+$/.test(digits) && digits.length === 2 * DIGEST_BYTES[algorithm]) return digits;
  const bytes = Buffer.from(sum, 'base64');
  const isBase64 = bytes.length === DIGEST_BYTES[algorithm] && bytes.toString('base64') === sum;
  return isBase64 ? bytes.toString('hex') : undefined;
}

function parseLine(line: string, algorithms: HashAlgorithm[]): Entry | undefined {
  const isEscaped = line.startsWith('\\');
  for (const form of [PLAIN, TAGGED]) {
    const { tag, sum, name } = form.exec(line.slice(isEscaped ? 1 : 0))?.groups ?? {};
    if (sum === undefined || name === undefined) continue;
    const file = isEscaped ? unescapeName(name) : name;
    for (const algorithm of algorithms) {
      const hex = hexOf(sum, algorithm);
      const tagFits = tag === undefined || tag.replace(/[/_-]/g, '').toLowerCase() === algorithm;
      if (hex && tagFits && file && !file.includes('\0')) return { file, algorithm, hex };
    }
  }
  return undefined;
}

/** Without an `algorithm`, the length of each checksum tells which it is. */
export function parseList(bytes: Buffer, algorithm: HashAlgorithm | undefined): Line[] {
  const lines = decode(bytes).split(/\r{0,2}\n|\r/);
  // DOS ends a text file with Control-Z.
  if (lines.at(-1) === '\u001a') lines.pop();
  return lines.flatMap((whole, index) => {
    // This drops a byte-order mark too, of which lists that were joined have several.
    const line = whole.trimStart();
    if (line === '' || line.startsWith('#') || line.startsWith(';')) return [];
    return { number: index + 1, entry: parseLine(line, algorithm ? [algorithm] : ALGORITHMS) };
  });
}

/**
 * The file that a list means. Where none has the name as it stands, the list may come from a system
 * with another separator, code page or form of accents, or have had spaces added.
 */
export function findFile(name: string): string {
  const decoded = hasStrayBytes(name)
    ? new TextDecoder('windows-1252').decode(toBytes(name))
    : name;
  const spellings = [name, decoded]
    .flatMap((each) => [each, each.trimEnd(), each.trim()])
    .flatMap((each) => [each, each.replaceAll('\\', '/')])
    .flatMap((each) => [each, each.normalize('NFC'), each.normalize('NFD')]);
  return spellings.find((each) => existsSync(toBytes(each))) ?? name;
}
