// Descriptors and completion records as bytes.

import * as Word from '../generated/words.js';
import { allocateWords } from '../memory/word-memory.js';
import { type Bytes, makeView } from '../memory/views.js';
import { callBlock } from '../native/session.js';

export const DESCRIPTOR_BYTES = 4 * (Word.RECORD - Word.DESCRIPTOR);
export const RECORD_BYTES = 4 * (Word.CALL_WORDS - Word.RECORD);

export function exactly(length: number, what: string, bytes: Bytes): Uint8Array {
  const view = makeView(bytes);
  if (view.length === length) return view;
  throw new RangeError(`${what} has ${length} bytes, but this has ${view.length}`);
}

/** A copy with an ArrayBuffer of its own. */
export function copyOf(bytes: ArrayLike<number>): Buffer<ArrayBuffer> {
  return Buffer.from(new Uint8Array(bytes).buffer);
}

/** The words of the exchange that the last native call left in the call block. */
export function saveExchange(): Uint32Array {
  const words = allocateWords(Word.CALL_WORDS - Word.DESCRIPTOR, undefined);
  for (let at = 0; at < words.length; at++) words[at] = callBlock[Word.DESCRIPTOR + at]!;
  return words;
}

export function readExchange(words = saveExchange()): { descriptor: Buffer; record: Buffer } {
  const bytes = makeView(words);
  return {
    descriptor: copyOf(bytes.subarray(0, DESCRIPTOR_BYTES)),
    record: copyOf(bytes.subarray(DESCRIPTOR_BYTES)),
  };
}
