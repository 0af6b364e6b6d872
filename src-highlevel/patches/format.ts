// The bytes of a patch, as spec/patches.md describes them. Version 1 must stay readable for ever.

import { makeView } from '../../src-lowlevel/index.js';
import { DmlError } from '../errors/error.js';

const MAGIC = [0x89, 0x44, 0x4d, 0x4c, 0x50, 0x0d, 0x0a, 0x1a];
const VERSION = 1;

const HeaderAt = { version: 8, reserved: 12, size: 16, length: 24, base: 32, result: 40 } as const;
export const HEADER_BYTES = 48;
const EditAt = { offset: 0, kind: 8, size: 12 } as const;
export const EDIT_HEAD_BYTES = 16;
export const TRAILER_BYTES = 8;

export const WORD_BYTES = 8;
/** An entry of a delta record: a word's index in two bytes, and then the word. */
export const ENTRY_BYTES = 10;
/** All that a delta record can index. */
export const SPAN_BYTES = 512 * 1024;

export const Kind = { Delta: 1, Plain: 2 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

export interface Header {
  /** Of the whole patch. */
  size: number;
  /** Of the data. */
  length: number;
  /** The checksums of the data before and after. */
  base: bigint;
  result: bigint;
}

/** A stretch of the data, which one edit may change. */
export interface Span {
  offset: number;
  length: number;
}

export interface Edit extends Span {
  kind: Kind;
  /** A delta record, or the span's new bytes. */
  payload: Uint8Array;
}

/** Whole words are cut into spans, and the bytes that are left over are a span of their own. */
export function spanAt(offset: number, dataLength: number): Span {
  const wordsLeft = dataLength - (dataLength % WORD_BYTES) - offset;
  return { offset, length: wordsLeft > 0 ? Math.min(wordsLeft, SPAN_BYTES) : dataLength - offset };
}

function startsSpan(offset: number, dataLength: number): boolean {
  const isLeftOver = offset === dataLength - (dataLength % WORD_BYTES);
  return offset < dataLength && (offset % SPAN_BYTES === 0 || isLeftOver);
}

export function padded(size: number): number {
  return Math.ceil(size / WORD_BYTES) * WORD_BYTES;
}

export function writeHeader(patch: Buffer, { size, length, base, result }: Header): void {
  patch.set(MAGIC);
  patch.writeUInt32LE(VERSION, HeaderAt.version);
  patch.writeBigUInt64LE(BigInt(size), HeaderAt.size);
  patch.writeBigUInt64LE(BigInt(length), HeaderAt.length);
  patch.writeBigUInt64LE(base, HeaderAt.base);
  patch.writeBigUInt64LE(result, HeaderAt.result);
}

/** Gives the place of the payload. */
export function writeEditHead(patch: Buffer, at: number, { offset, kind, payload }: Edit): number {
  patch.writeBigUInt64LE(BigInt(offset), at + EditAt.offset);
  patch.writeUInt32LE(kind, at + EditAt.kind);
  patch.writeUInt32LE(payload.length, at + EditAt.size);
  return at + EDIT_HEAD_BYTES;
}

export function damaged(cause: string): DmlError {
  const message = `${cause}; get an intact copy of the patch, or make it again with createPatch()`;
  return new DmlError({ status: 'delta_bad_size', message });
}

function fieldsAt(patch: ArrayBufferView, at: number, length: number): DataView {
  const { buffer, byteOffset } = makeView(patch, at, length);
  return new DataView(buffer, byteOffset, length);
}

/** Reads the start of a patch of `size` bytes. Nothing that it claims has been checksummed yet. */
export function readHeader(start: Uint8Array, size: number): Header {
  if (MAGIC.some((byte, at) => at < size && start[at] !== byte))
    throw damaged('patch does not start as a patch does, so it is damaged or is something else');
  if (size < HEADER_BYTES + TRAILER_BYTES)
    throw damaged(`the patch is cut short: it has only ${size} bytes`);
  const fields = fieldsAt(start, 0, HEADER_BYTES);
  const version = fields.getUint32(HeaderAt.version, true);
  if (version !== VERSION) {
    const message = `the patch says that it is of version ${version}, and only ${VERSION} is known; upgrade dml-node, or get an intact copy`;
    throw new DmlError({ status: 'unsupported_operation', message });
  }
  const word = (at: number): bigint => fields.getBigUint64(at, true);
  const claimed = word(HeaderAt.size);
  if (claimed !== BigInt(size)) {
    const how = claimed > size ? 'is cut short' : 'has bytes after its end';
    throw damaged(`the patch ${how} or is damaged: it has ${size} bytes, and says ${claimed}`);
  }
  if (size % WORD_BYTES !== 0 || fields.getUint32(HeaderAt.reserved, true) !== 0)
    throw damaged('the patch is damaged in its header');
  const length = Number(word(HeaderAt.length));
  return { size, length, base: word(HeaderAt.base), result: word(HeaderAt.result) };
}

export function readTrailer(patch: ArrayBufferView, { size }: Header): bigint {
  return fieldsAt(patch, size - TRAILER_BYTES, TRAILER_BYTES).getBigUint64(0, true);
}

/** Whether a record is whole entries, whose indices rise and stay inside the span. */
function isSoundRecord(record: Uint8Array, span: Span): boolean {
  if (record.length === 0 || record.length % ENTRY_BYTES !== 0) return false;
  let last = -1;
  for (let at = 0; at < record.length; at += ENTRY_BYTES) {
    const index = record[at]! | (record[at + 1]! << 8);
    if (index <= last) return false;
    last = index;
  }
  return (last + 1) * WORD_BYTES <= span.length;
}

/** Each edit in turn, checked. There is at most one for each span, whatever the patch holds. */
export function* readEdits(patch: ArrayBufferView, header: Header): Generator<Edit> {
  const end = header.size - TRAILER_BYTES;
  for (let at = HEADER_BYTES, leastOffset = 0; at < end;) {
    const must = (holds: boolean, fault: string): void => {
      if (!holds) throw damaged(`the patch is damaged: its edit at byte ${at} ${fault}`);
    };
    must(EDIT_HEAD_BYTES <= end - at, 'runs past the end');
    const head = fieldsAt(patch, at, EDIT_HEAD_BYTES);
    const offset = Number(head.getBigUint64(EditAt.offset, true));
    const [kind, size] = [head.getUint32(EditAt.kind, true), head.getUint32(EditAt.size, true)];
    must(offset >= leastOffset && startsSpan(offset, header.length), 'is out of place');
    must(kind === Kind.Delta || kind === Kind.Plain, 'is of no known kind');
    const span = spanAt(offset, header.length);
    must(kind === Kind.Plain ? size === span.length : size < span.length, 'has the wrong size');
    const start = at + EDIT_HEAD_BYTES;
    must(padded(size) <= end - start, 'runs past the end');
    const payload = makeView(patch, start, size);
    must(kind === Kind.Plain || isSoundRecord(payload, span), 'has a malformed delta record');
    const padding = makeView(patch, start + size, padded(size) - size);
    must(!padding.some(Boolean), 'is not padded with zeros');
    yield { ...span, kind: kind as Kind, payload };
    at = start + padded(size);
    leastOffset = offset + span.length;
  }
}
