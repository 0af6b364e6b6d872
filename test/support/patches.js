// The patch format, written from spec/patches.md and sharing nothing with the package.

import { slowCrc64 } from './data.js';

export const SPAN = 524_288;

function numbers(...fields) {
  return Buffer.concat(
    fields.map(([bytes, value]) => {
      const field = Buffer.alloc(8);
      field.writeBigUInt64LE(BigInt(value));
      return field.subarray(0, bytes);
    }),
  );
}

function spansOf(length) {
  const words = length - (length % 8);
  const starts = Array.from({ length: Math.ceil(words / SPAN) }, (_, index) => index * SPAN);
  if (words < length) starts.push(words);
  return starts.map((start, index) => [start, starts[index + 1] ?? length]);
}

/** Makes a patch's size and its own checksum right again. */
export function resealed(patch) {
  if (patch.length < 32) return patch;
  patch.writeBigUInt64LE(BigInt(patch.length), 16);
  patch.writeBigUInt64LE(slowCrc64(patch.subarray(0, -8)), patch.length - 8);
  return patch;
}

export function edit(offset, kind, payload) {
  const head = numbers([8, offset], [4, kind], [4, payload.length]);
  return Buffer.concat([head, payload, Buffer.alloc(-payload.length & 7)]);
}

export function patchOf(before, after, edits) {
  const sums = [before, after].map((data) => [8, slowCrc64(data)]);
  const header = numbers([4, 1], [4, 0], [8, 0], [8, before.length], ...sums);
  const magic = Buffer.from('\x89DMLP\r\n\x1a', 'latin1');
  return resealed(Buffer.concat([magic, header, ...edits, Buffer.alloc(8)]));
}

export function slowPatch(before, after) {
  const edits = spansOf(before.length).flatMap(([start, end]) => {
    const [old, fresh] = [before, after].map((data) => data.subarray(start, end));
    if (old.equals(fresh)) return [];
    const record = Buffer.alloc(2 * old.length + 10);
    let size = 0;
    for (let at = 0; at < old.length; at += 8) {
      if (old.length >= 8 && old.readBigUInt64LE(at) === fresh.readBigUInt64LE(at)) continue;
      record.writeUInt16LE(at / 8, size);
      fresh.copy(record, size + 2, at, at + 8);
      size += 10;
    }
    return size < old.length ? edit(start, 1, record.subarray(0, size)) : edit(start, 2, fresh);
  });
  return patchOf(before, after, edits);
}

/** What a patch makes of `target`; `undefined` if a reader must refuse it. */
export function slowApply(target, patch) {
  if (patch.length < 56) return undefined;
  const [result, spans, edits] = [Buffer.from(target), new Map(spansOf(target.length)), []];
  for (let at = 48, last = -1; at + 16 <= patch.length - 8; at += edits.at(-1).length) {
    const start = Number(patch.readBigUInt64LE(at));
    const [kind, size] = [patch.readUInt32LE(at + 8), patch.readUInt32LE(at + 12)];
    if (start <= last || !spans.has(start)) return undefined;
    const span = result.subarray((last = start), spans.get(start));
    const payload = patch.subarray(at + 16, at + 16 + size);
    if (payload.length < size) return undefined;
    if (kind === 2 && size === span.length) payload.copy(span);
    else if (kind !== 1 || size === 0 || size % 10 !== 0 || size >= span.length) return undefined;
    for (let entry = 0, lastWord = -1; entry < (kind === 1 ? size : 0); entry += 10) {
      const word = payload.readUInt16LE(entry);
      if (word <= lastWord || 8 * word + 8 > span.length) return undefined;
      payload.copy(span, 8 * (lastWord = word), entry + 2, entry + 10);
    }
    edits.push(edit(start, kind, payload));
  }
  // All the rest follows from the edits.
  return patchOf(target, result, edits).equals(patch) ? result : undefined;
}
