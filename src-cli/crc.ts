// `dml crc`: the CRC-32C of files, in constant memory.

import { open } from 'node:fs/promises';
import { fstatSync } from 'node:fs';
import { alloc, crc32c } from '../src-highlevel/index.js';
import {
  EXIT_FAILED,
  EXIT_OK,
  type Invocation,
  complain,
  escaped,
  print,
  printJson,
} from './output.js';
import { Progress } from './progress.js';

const CHUNK_BYTES = 1024 * 1024;

const CAUSES: Partial<Record<string, string>> = {
  ENOENT: 'no such file; check the path',
  EACCES: 'permission denied; get read access to it',
  EISDIR: 'it is a directory; name the files in it',
};

interface Sum {
  file: string;
  bytes: number;
  crc: number;
  hex: string;
  base64: string;
}

interface Input {
  /** 0 if unknown. */
  size: number;
  chunks: AsyncIterable<Uint8Array>;
}

/** Two buffers take turns: one is being read into while the caller checksums the other. */
async function openFile(path: string, buffers: [Buffer, Buffer]): Promise<Input> {
  const file = await open(path);
  async function* chunks(): AsyncGenerator<Uint8Array> {
    try {
      let reading = file.read(buffers[0]);
      for (let turn = 1; ; turn ^= 1) {
        const { buffer, bytesRead } = await reading;
        if (bytesRead === 0) return;
        reading = file.read(buffers[turn]!);
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  }
  return { size: fstatSync(file.fd).size, chunks: chunks() };
}

function openStandardInput(): Input {
  const stats = fstatSync(0);
  // Node would present a directory as an empty stream.
  if (stats.isDirectory()) throw Object.assign(new Error(), { code: 'EISDIR' });
  return {
    size: stats.size,
    chunks: process.stdin.readable ? process.stdin : (async function* () {})(),
  };
}

async function sum(file: string, { size, chunks }: Input): Promise<Sum> {
  // Progress would get in the way of someone who is typing the input.
  const progress = file === '-' && process.stdin.isTTY ? undefined : new Progress(size);
  let value = 0;
  let bytes = 0;
  try {
    for await (const chunk of chunks) {
      value = crc32c(chunk, value);
      bytes += chunk.length;
      progress?.advance(chunk.length);
    }
  } finally {
    progress?.clear();
  }
  const bigEndian = Buffer.alloc(4);
  bigEndian.writeUInt32BE(value);
  return {
    file,
    bytes,
    crc: value,
    hex: bigEndian.toString('hex'),
    base64: bigEndian.toString('base64'),
  };
}

export async function crc({ json, base64, operands }: Invocation): Promise<number> {
  const buffers: [Buffer, Buffer] = [alloc(CHUNK_BYTES), alloc(CHUNK_BYTES)];
  const entries: (Sum | { file: string; error: string })[] = [];
  for (const file of operands.length > 0 ? operands : ['-']) {
    try {
      const entry = await sum(
        file,
        file === '-' ? openStandardInput() : await openFile(file, buffers),
      );
      entries.push(entry);
      if (!json) print(`${base64 ? entry.base64 : entry.hex}  ${escaped(file)}`);
    } catch (caught) {
      const { code = '', message } = caught as NodeJS.ErrnoException;
      // Node has already replaced the bytes of a name that is not UTF-8.
      const isGarbled = code === 'ENOENT' && file.includes('\uFFFD');
      const error = isGarbled
        ? 'its name is not UTF-8; use `dml crc < FILE`'
        : (CAUSES[code] ?? message);
      entries.push({ file, error });
      complain(escaped(`${file}: ${error}`));
      process.exitCode = EXIT_FAILED;
    }
  }
  if (json) printJson(entries);
  return entries.some((entry) => 'error' in entry) ? EXIT_FAILED : EXIT_OK;
}
