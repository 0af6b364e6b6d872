// Strings as UTF-8, for a call that is done with the bytes before it returns. Making a buffer for
// each would cost more than the checksum.

/** Up to here, a loop beats a call into Node. */
const SHORT = 32;
const MOST_BYTES_PER_UNIT = 3;
const ROOM = 64 * 1024;

const memory = new ArrayBuffer(ROOM);
const scratch = Buffer.from(memory);
const shortViews = Array.from({ length: SHORT + 1 }, (_, length) => prefix(length));

function prefix(length: number): Uint8Array {
  return new Uint8Array(memory, 0, length);
}

/** False if it is not all ASCII. */
function writeAscii(text: string): boolean {
  let bits = 0;
  for (let at = 0; at < text.length; at++) bits |= scratch[at] = text.charCodeAt(at);
  return bits < 0x80;
}

/** The bytes of `text`, which last only until the next call. */
export function borrowUtf8(text: string): Uint8Array {
  if (text.length <= SHORT && writeAscii(text)) return shortViews[text.length]!;
  return text.length * MOST_BYTES_PER_UNIT > ROOM ? Buffer.from(text) : prefix(scratch.write(text));
}
