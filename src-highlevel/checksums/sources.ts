// Everything that holds or yields bytes, as a series of views.

import type { Readable } from 'node:stream';
import type { Bytes } from '../../src-lowlevel/index.js';
import { AbortableWaits } from '../background/abort.js';
import { checkIntact } from '../errors/intact.js';
import { giveWay } from '../background/pacing.js';

/** What is used of a `Blob` or a `File`. */
export interface BlobLike {
  readonly size: number;
  slice(start: number, end: number): { arrayBuffer(): Promise<ArrayBuffer> };
  stream(): unknown;
}

/** What is used of a web `ReadableStream`. Some typings do not know that it is iterable. */
export interface WebStream {
  getReader(): {
    read(): Promise<{ done: boolean; value?: unknown }>;
    cancel(): Promise<void>;
    releaseLock(): void;
  };
}

export type Chunk = Bytes | string | BlobLike;

/** A view, a string, a `Blob`, or a stream, iterable or async iterable of those. */
export type CrcSource = Chunk | WebStream | Iterable<Chunk> | AsyncIterable<Chunk>;

interface Cursor {
  next(): IteratorResult<unknown> | Promise<{ done?: boolean; value?: unknown }>;
  /** Lets go of the source, and stops it unless it has ended. */
  close(hasEnded: boolean): unknown;
}

/** Encoding this many characters, or copying this many bytes, takes under a millisecond. */
const STRING_PIECE = 64 * 1024;
const BLOB_PIECE = 1024 * 1024;
/** Node 20 cuts the bounds of a slice to 32 bits, with a sign. */
const LARGEST_SLICEABLE_BLOB = 2 ** 31 - 1;
const END_MARK = 'the end of the blob, for dml-node';

const CHUNKS = 'a Buffer, typed array, DataView, ArrayBuffer, string or Blob';

export function isBytes(value: unknown): value is Bytes {
  return (
    ArrayBuffer.isView(value) || process.getBuiltinModule('node:util').types.isAnyArrayBuffer(value)
  );
}

function hasMethod(value: unknown, key: PropertyKey): boolean {
  return typeof (value as Record<PropertyKey, unknown> | undefined)?.[key] === 'function';
}

function isBlob(value: unknown): value is BlobLike {
  return hasMethod(value, 'stream') && hasMethod(value, 'slice');
}

async function* piecesOfString(text: string): AsyncGenerator<Bytes> {
  for (let start = 0, end; start < text.length; start = end) {
    end = start + STRING_PIECE;
    // The halves of a surrogate pair must be encoded together.
    if (text.codePointAt(end - 1)! > 0xffff) end++;
    if (start > 0) await giveWay();
    yield Buffer.from(text.slice(start, end));
  }
}

/**
 * Up to Node 24, a blob of a file gives its size modulo 4 GiB, and slices would miss the rest. Bytes
 * that are put after a blob are found at its `size` only if that is true.
 */
async function isSliceable(blob: BlobLike): Promise<boolean> {
  if (blob.size > LARGEST_SLICEABLE_BLOB - END_MARK.length) return false;
  return (await new Blob([blob as Blob, END_MARK]).slice(blob.size).text()) === END_MARK;
}

/** A blob's own stream copies each of its parts in one go, however large. */
async function* piecesOfBlob(blob: BlobLike, signal?: AbortSignal): AsyncGenerator<Bytes> {
  if (blob.size <= BLOB_PIECE || !(await isSliceable(blob)))
    return yield* viewsOf(blob.stream(), signal);
  for (let start = 0; start < blob.size; start += BLOB_PIECE)
    yield await blob.slice(start, Math.min(start + BLOB_PIECE, blob.size)).arrayBuffer();
}

/** The sources that a call has begun to read, of those that can be read only once. */
const claimed = new WeakSet<object>();

function isReadOnce(source: unknown): source is object {
  return ['getReader', 'pipe', 'next'].some((method) => hasMethod(source, method));
}

/** A second reader would get nothing, or a part, and give a wrong checksum with no sign of that. */
function checkUnread(source: unknown): void {
  if (!isReadOnce(source)) return;
  const { Readable, isReadable } = process.getBuiltinModule('node:stream');
  const stream = source as Readable;
  const isSpent = hasMethod(source, 'getReader')
    ? Readable.isDisturbed(stream) && isReadable(stream) === false
    : stream.readableEnded;
  if (isSpent || claimed.has(stream)) {
    throw new TypeError(
      'source has been read already, or is being read, and a stream or iterator can be read only once; ' +
        'open it again, or pipe it through Crc32cStream or Crc64NvmeStream',
    );
  }
}

function cursorOf(source: unknown): Cursor {
  checkUnread(source);
  if (hasMethod(source, 'getReader')) {
    const reader = (source as WebStream).getReader();
    return {
      next: () => reader.read(),
      close(hasEnded) {
        const cancelled = hasEnded || reader.cancel();
        reader.releaseLock();
        return cancelled;
      },
    };
  }
  const key = [Symbol.asyncIterator, Symbol.iterator].find((each) => hasMethod(source, each));
  if (key === undefined) {
    const hint = hasMethod(source, 'then') ? '; await it first' : '';
    throw new TypeError(`source must be ${CHUNKS}, or a stream or iterable of those${hint}`);
  }
  const iterator = (source as Record<symbol, () => AsyncIterator<unknown>>)[key]!();
  return {
    next: () => iterator.next(),
    close(hasEnded) {
      if (hasEnded) return undefined;
      // A Node stream's iterator would not return until its pending read has.
      if (hasMethod(source, 'destroy')) (source as { destroy(): void }).destroy();
      return iterator.return?.();
    },
  };
}

/** Nobody waits for this, since a stalled source may never answer, and an earlier error matters more. */
async function close(cursor: Cursor, hasEnded: boolean): Promise<void> {
  try {
    await cursor.close(hasEnded);
  } catch {}
}

/** Each view is good until the next is asked for, since a source may reuse its buffer. */
export async function* viewsOf(source: unknown, signal?: AbortSignal): AsyncGenerator<Bytes> {
  const cursor = cursorOf(typeof source === 'string' || isBlob(source) ? [source] : source);
  if (isReadOnce(source)) claimed.add(source);
  const waits = signal && new AbortableWaits(signal);
  let hasEnded = false;
  try {
    for (;;) {
      const { done, value } = await (waits ? waits.for(cursor.next()) : cursor.next());
      if ((hasEnded = done === true)) return;
      if (typeof value === 'string') yield* piecesOfString(value);
      else if (isBytes(value)) yield checkIntact('a chunk', value);
      else if (isBlob(value)) yield* piecesOfBlob(value, signal);
      else
        throw new TypeError(`each chunk must be ${CHUNKS}, but one has the type ${typeof value}`);
      await giveWay();
    }
  } finally {
    waits?.close();
    void close(cursor, hasEnded);
  }
}
