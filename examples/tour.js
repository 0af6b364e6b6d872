// Copies, verifies, diffs and protects a real file. Usage: node examples/tour.js [FILE]

import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import * as dml from 'dml-node';

const { alloc, assertOk, execute, software } = dml;
const BLOCK = 4096;
const MOST_BYTES = 2 ** 30;

/** The file's first gibibyte, padded with zeros to whole blocks. */
function read(path) {
  const file = openSync(path);
  const size = Math.min(fstatSync(file).size, MOST_BYTES);
  const padded = alloc(Math.ceil(size / BLOCK) * BLOCK);
  const length = readSync(file, padded, 0, size);
  closeSync(file);
  if (length === 0) throw new Error('it is empty, or not an ordinary file');
  return { padded, length };
}

/** Filling brings the pages in, so that the steps time the work and not the kernel. */
const present = (size) => alloc(size).fill(0);

async function step(name, bytes, work) {
  const start = performance.now();
  const note = await work();
  const speed = (bytes / (performance.now() - start) / 1e6).toFixed(1);
  console.log(`${name.padEnd(16)}${speed.padStart(6)} GB/s   ${note}`);
}

async function tour(path) {
  const { padded: original, length } = read(path);
  const size = original.length;
  const { isa, threads } = dml.runtimeInfo();
  console.log(
    `${JSON.stringify(path)}: ${length} bytes, on ${isa} kernels with ${threads} threads\n`,
  );

  const copy = present(size);
  await step('copy with CRC', length, () => {
    const { crcValue } = assertOk(
      execute(software, dml.copyCrc, original.subarray(0, length), copy.subarray(0, length)),
    );
    return `CRC-32C ${crcValue.toString(16).padStart(8, '0')}`;
  });
  await step(
    'verify',
    size,
    () =>
      assertOk(execute(software, dml.compare.expectEqual(), original, copy)) && 'the copy is equal',
  );

  for (let at = 100; at < size; at += 100_000) copy[at] ^= 0xff;
  console.log(`${'change'.padEnd(30)}${Math.ceil((size - 100) / 100_000)} bytes of the copy`);

  let patch;
  await step('create a patch', size, async () => {
    patch = await dml.createPatch(original, copy);
    return `${patch.length} bytes`;
  });
  await step('apply and verify', size, async () => {
    await dml.applyPatch(original, patch);
    assertOk(execute(software, dml.compare.expectEqual(), original, copy));
    return 'the original now equals the changed copy';
  });

  const options = { blockSize: BLOCK, referenceTag: 0 };
  const blocks = present((size / BLOCK) * (BLOCK + 8));
  await step(
    'protect with DIF',
    size,
    () =>
      assertOk(execute(software, dml.difInsert, copy, blocks, options)) && `${size / BLOCK} blocks`,
  );
  await step(
    'check DIF',
    size,
    () => assertOk(execute(software, dml.difCheck, blocks, options)) && 'every block is sound',
  );

  blocks[blocks.length - 100] ^= 1;
  await step('find a bit flip', size, () => {
    const { status, message, mismatch, bytesCompleted } = execute(
      software,
      dml.difCheck,
      blocks,
      options,
    );
    if (status === 'ok') throw new Error('the flipped bit was not found');
    if (!mismatch?.guard) throw new Error(message);
    return `block ${bytesCompleted / (BLOCK + 8)} has a bad guard`;
  });
}

const path = process.argv[2] ?? process.execPath;
try {
  await tour(path);
} catch (error) {
  console.error(`The tour of ${JSON.stringify(path)} stopped: ${JSON.stringify(error.message)}`);
  process.exitCode = 1;
}
