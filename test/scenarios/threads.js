// Threads, workers, and sizes that need them.

import assert from 'node:assert/strict';
import { constants } from 'node:buffer';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { freemem } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import * as dml from 'dml-node';
import { GiB, KiB, MiB, PATTERN, noise, slowCrc } from '../support/data.js';
import { collect, inWorker, onLinux, onlyIf } from '../support/scenario-tools.js';

const { alloc, assertOk, compare, crc, crc32c, execute, fill, memMove, software, submit } = dml;

const threadStatuses = () =>
  readdirSync('/proc/self/task').map((task) =>
    readFileSync(`/proc/self/task/${task}/status`, 'utf8'),
  );
const poolThreads = () => threadStatuses().filter((status) => status.includes('dml-worker'));

export async function checksumAndCopy({ shared, index }) {
  const mine = noise(6 * MiB, index + 1);
  const slice = new Uint8Array(shared, index * mine.length, mine.length);
  for (let round = 0; round < 10; round++) {
    const run = round % 2 ? execute : submit;
    assertOk(await run(software, fill, PATTERN, slice));
    assert.equal((await run(software, dml.copyCrc, mine, slice)).crcValue, crc32c(slice));
  }
  return slowCrc(mine);
}

const scenarios = {
  async 'eight workers work at once, on private and shared memory'() {
    const shared = new SharedArrayBuffer(8 * 6 * MiB);
    const sums = await Promise.all(
      Array.from({ length: 8 }, (_, index) =>
        inWorker(import.meta.url, 'checksumAndCopy', { shared, index }),
      ),
    );
    assert.deepEqual(
      sums,
      sums.map((_, index) => crc32c(new Uint8Array(shared, index * 6 * MiB, 6 * MiB))),
    );
  },

  async 'timers fire while a 1 GiB CRC runs, and short jobs overtake it'() {
    const [large, short] = [alloc(GiB), noise(512 * KiB)];
    const giants = Array.from({ length: 2 * dml.runtimeInfo().threads }, () =>
      submit(software, crc, large),
    );
    await sleep(1);
    assert.equal((await submit(software, crc, short)).crcValue, slowCrc(short));
    assert.ok(giants.every((giant) => !giant.isFinished()));
    await Promise.all(giants);
  },

  'shared work gives the single-threaded result'() {
    const size = 48 * 512 * KiB;
    const data = noise(size);
    assert.equal(execute(software, crc, data, 9).crcValue, slowCrc(data, 9));

    const other = Buffer.from(data);
    for (const at of [size - 1, 17 * MiB + 1, 17 * MiB - 1, 5]) {
      other[at] ^= 1;
      assert.equal(execute(software, compare, data, other).bytesCompleted, at);
    }

    for (const distance of [1, 4097, 3 * MiB + 1].flatMap((each) => [each, -each])) {
      const [from, to, length] = [
        Math.max(-distance, 0),
        Math.max(distance, 0),
        size - Math.abs(distance),
      ];
      data.copy(other);
      assertOk(
        execute(
          software,
          memMove,
          other.subarray(from, from + length),
          other.subarray(to, to + length),
        ),
      );
      assert.ok(
        other.equals(Buffer.from(data).copyWithin(to, from, from + length)),
        `a move by ${distance}`,
      );
    }

    const arena = alloc(3 * size);
    const [blocks, stripped] = [arena.subarray(0, (size / 512) * 520), arena.subarray(2 * size)];
    assertOk(execute(software, dml.difInsert, data, blocks));
    for (const bad of [40_000, 30_001]) blocks[bad * 520] ^= 1;
    assert.equal(execute(software, dml.difStrip, blocks, stripped).bytesCompleted, 30_001 * 520);
    assert.ok(stripped.equals(data.fill(0, 30_001 * 512)));
  },
};

scenarios['lengths above 4 GiB are right to the last byte'] = onlyIf(
  freemem() > 10 * GiB,
  async () => {
    const size = 4 * GiB + 24;
    // Before Node 22 a byte view cannot be this long, but a view of wider elements can.
    const [first, second] = [0, 1].map(() => new Float64Array(size / 8));
    const tail = (words) => Buffer.from(words.buffer, size - 8);
    assertOk(await submit(software, fill, PATTERN, first));
    assert.equal(tail(first).readBigUInt64LE(), PATTERN);
    tail(first)[7] = 0xff;
    assert.equal(execute(software, dml.comparePattern, PATTERN, first).bytesCompleted, size - 8);

    const pieces = Array.from(
      { length: Math.ceil(size / MiB) },
      (_, index) => new Uint8Array(first.buffer, index * MiB, Math.min(MiB, size - index * MiB)),
    );
    const expected = pieces.reduce((value, piece) => crc32c(piece, value), 0);
    const emulated = dml.hardware.on(dml.Platform.emulate({ maxTransferSize: 2 * GiB }));
    assert.equal(execute(software, dml.copyCrc, first, second).crcValue, expected);
    assert.equal(execute(emulated, crc, second).crcValue, expected);
    tail(second)[7] = 0;
    for (const path of [software, emulated])
      assert.equal(execute(path, compare, first, second).bytesCompleted, size - 1);
    if (constants.MAX_LENGTH < size) assert.throws(() => crc32c(first.buffer), /Float64Array/);
  },
);

scenarios['threads start on first use and sleep when idle'] = onLinux(async () => {
  crc32c(alloc(MiB));
  assert.equal(poolThreads().length, 0);
  await submit(dml.hardware.on(dml.Platform.emulate()), crc, alloc(MiB));
  await submit(software, crc, alloc(64 * MiB));
  await sleep(200);
  const switches = () =>
    poolThreads().map((status) => status.match(/^State:.*|.*ctxt_switches.*/gm).join());
  const before = switches();
  assert.ok(before.length >= 1 && before.length <= dml.runtimeInfo().threads);
  await sleep(200);
  assert.deepEqual(switches(), before);
  assert.ok(before.every((status) => status.includes('sleeping')));
});

scenarios["a pool's threads stay on its node, and end with it"] = onLinux(async () => {
  const cpus =
    existsSync('/sys/devices/system/node/node0') &&
    readFileSync('/sys/devices/system/node/node0/cpulist', 'utf8');
  const data = alloc(64 * MiB);
  await submit(
    software,
    crc,
    data,
    new dml.ExecutionInterface({ executor: new dml.ThreadPool({ threads: 3, numaId: 0 }) }),
  );
  assert.equal(poolThreads().length, 3);
  const onNode = new Set(cpus ? expand(cpus) : []);
  for (const status of cpus ? poolThreads() : []) {
    assert.ok(expand(status.match(/Cpus_allowed_list:(.*)/)[1]).every((cpu) => onNode.has(cpu)));
  }
  await collect();
  await collect();
  assert.equal(poolThreads().length, 0);
});

function expand(list) {
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

export default scenarios;
