// Reads JSON as accel-config and people write it: with trailing commas and comments, in UTF-8 or
// UTF-16, with or without a byte-order mark.

const MAX_BYTES = 16 * 1024 * 1024;

/** The closing quote is optional so that a string which never ends is still scanned only once. */
const STRING = String.raw`("[^"\\]*(?:\\[^][^"\\]*)*"?)`;
const COMMENT = new RegExp(String.raw`${STRING}|\/\/[^\r\n]*|\/\*[^]*?(?:\*\/|$)`, 'g');
const TRAILING_COMMA = new RegExp(String.raw`${STRING}|,(?=\s*[\]}])`, 'g');

function readBytes(path: string): Buffer {
  const { closeSync, openSync, readSync } = process.getBuiltinModule('node:fs');
  // It is read up to the limit, not measured, as a pipe or a device has no size.
  const bytes = Buffer.allocUnsafe(MAX_BYTES + 1);
  const file = openSync(path, 'r');
  try {
    let length = 0;
    while (length < bytes.length) {
      const count = readSync(file, bytes, length, bytes.length - length, null);
      if (count === 0) return bytes.subarray(0, length);
      length += count;
    }
    throw new Error('it is larger than 16 MiB, which no accel-config file is; check the path');
  } finally {
    closeSync(file);
  }
}

/** JSON starts with an ASCII character, so a zero byte gives UTF-16 away even without a mark. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const isBigEndian = first === 0xfe || first === 0;
  if (!isBigEndian && first !== 0xff && second !== 0) return new TextDecoder().decode(bytes);
  const pairs = bytes.subarray(0, bytes.length & ~1);
  return (isBigEndian ? pairs.swap16() : pairs).toString('utf16le').replace(/^\uFEFF/, '');
}

/** Blanks out what the pattern finds outside strings, keeping every position as it was. */
function blank(text: string, pattern: RegExp): string {
  return text.replace(pattern, (match, string?: string) => string ?? match.replace(/./g, ' '));
}

/** The file without comments and trailing commas. An error says what is wrong, but not the file's name. */
export function readText(path: string): string {
  const text = blank(blank(decode(readBytes(path)), COMMENT), TRAILING_COMMA);
  if (text.trim() === '') throw new Error('it is empty; save one with `accel-config save-config`');
  return text;
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    const located = (cause as Error).message
      .replace(/\s+/g, ' ')
      .replace(/at position (\d+).*/, (_, position: string) => {
        return `on line ${text.slice(0, Number(position)).split(/\r\n?|\n/).length}`;
      });
    throw new Error(
      `it is not JSON in UTF-8 or UTF-16 (${located}); save it with \`accel-config save-config\``,
      {
        cause,
      },
    );
  }
}
