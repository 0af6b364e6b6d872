// Reading a file of any kind, or standard input, in constant memory.

import { fstatSync, read } from 'node:fs';
import { open } from 'node:fs/promises';
import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { alloc } from '../../src-highlevel/index.js';
import { Progress } from '../progress.js';
import { toBytes } from './names.js';

export const STANDARD_INPUT = '-';

const CHUNK_BYTES = 1024 * 1024;
const RETRY_MS = 5;

const CAUSES: Partial<Record<string, string>> = {
  ENOENT: 'no such file; check the path',
  EACCES: 'permission denied; get read access to it',
  EISDIR: 'it is a directory; name the files in it',
  EBADF: 'it is not open for reading; redirect it with <',
};

const readInto = promisify(read);
/** They take turns: one is being read into while the other is in use. */
let buffers: [Buffer, Buffer] | undefined;

async function readChunk(descriptor: number, buffer: Buffer): Promise<Buffer> {
  for (;;) {
    try {
      const { bytesRead } = await readInto(descriptor, buffer, 0, buffer.length, null);
      return buffer.subarray(0, bytesRead);
    } catch (error) {
      // Whoever opened standard input may have made it non-blocking.
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      await sleep(RETRY_MS);
    }
  }
}

async function* chunksOf(descriptor: number): AsyncGenerator<Buffer> {
  buffers ??= [alloc(CHUNK_BYTES), alloc(CHUNK_BYTES)];
  let reading = readChunk(descriptor, buffers[0]);
  try {
    for (let turn = 1, chunk; (chunk = await reading).length > 0; turn ^= 1) {
      reading = readChunk(descriptor, buffers[turn]!);
      yield chunk;
    }
  } finally {
    await reading.catch(() => {});
  }
}

/** Node makes an empty stream of any kind of input that it does not know, such as a block device. */
function standardInput(): AsyncIterable<Buffer> | Buffer[] {
  if (!(process.stdin instanceof Socket)) return chunksOf(0);
  return process.stdin.readable ? process.stdin : [];
}

/** Hands each chunk of a file to `take`, which must not keep it, and gives the number of bytes. */
export async function readFile(name: string, take: (chunk: Buffer) => void): Promise<number> {
  const file = name === STANDARD_INPUT ? undefined : await open(toBytes(name));
  let progress: Progress | undefined;
  try {
    // Progress would get in the way of someone who is typing the input.
    if (file || !process.stdin.isTTY) progress = new Progress(fstatSync(file?.fd ?? 0).size);
    let bytes = 0;
    for await (const chunk of file ? chunksOf(file.fd) : standardInput()) {
      take(chunk);
      bytes += chunk.length;
      progress?.advance(chunk.length);
    }
    return bytes;
  } finally {
    progress?.clear();
    await file?.close();
  }
}

/** Why a file could not be read, and what to do. */
export function causeOf(error: unknown): string {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return CAUSES[code] ?? message;
}
