// Mixed synchronous and asynchronous work in four workers, with random speeds, faults, refusals and
// silences, and every result verified.
// It fails if memory, threads or file descriptors grow, or if large work is slower per
// byte or per task than small. Linux only. Usage: npm run soak -- [MINUTES]

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker, isMainThread, parentPort, workerData } from 'node:worker_threads';
import * as dml from 'dml-node';
import { MiB, noise, slowCrc } from '../test/support/data.js';

const { Platform, Sequence, alloc, assertOk, automatic, execute, hardware, software, submit } = dml;
const below = (limit) => Math.floor(Math.random() * limit);
const pick = (choices) => choices[below(choices.length)];
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Each does some work with `call`, and checks it without the package's help. */
const EXERCISES = [
  async (call, src, dst) => {
    assert.equal((await call(dml.copyCrc, src, dst)).crcValue, slowCrc(src));
    assert.ok(dst.equals(src));
  },
  async (call, src, dst) => {
    const [shift, at] = [below(src.length), below(src.length)];
    src.copy(dst);
    await call(dml.memMove, dst.subarray(0, dst.length - shift), dst.subarray(shift));
    assert.ok(dst.subarray(shift).equals(src.subarray(0, src.length - shift)));
    src.copy(dst);
    dst[at] ^= 1;
    assert.equal((await call(dml.compare, src, dst)).bytesCompleted, at);
  },
  async (call, src, dst) => {
    const [old, changed, record] = [dst, alloc(src.length).fill(src), alloc(800)].map((view) =>
      view.subarray(0, 512 * 1024),
    );
    changed.copy(old);
    for (let change = 0; change < 50; change++) changed[below(changed.length)] += 1 + below(3);
    await call(dml.applyDelta, record, old, await call(dml.createDelta, old, changed, record));
    assert.ok(old.equals(changed));
  },
  async (call, src, dst) => {
    const [blocks, options] = [alloc((src.length / 512) * 520), { referenceTag: below(2 ** 32) }];
    await call(dml.difInsert, src, blocks, options);
    await call(dml.difStrip, blocks, dst.fill(0), options);
    assert.ok(dst.equals(src));
  },
  async (call, src, dst) => {
    const [sequence, byte] = [new Sequence(3), below(256)];
    sequence.add(dml.fill.blockOnFault(), BigInt(byte) * 0x0101_0101_0101_0101n, dst);
    sequence.add(dml.nop);
    sequence.add(dml.crc.blockOnFault(), dst);
    for (let run = below(3); run >= 0; run--) await call(dml.batch, sequence);
    assert.equal(sequence.result(2).crcValue, slowCrc(Buffer.alloc(src.length, byte)));
  },
];

/** Has a device fall silent, fail or work again, every few milliseconds. */
async function troubleDevices(platform, until) {
  while (Date.now() < until) {
    platform.fail(pick(['dsa0', 'dsa2']), pick(['silent', 0x03, 0x10, 0x13, null, null]));
    await sleep(below(20));
  }
  for (const device of ['dsa0', 'dsa2']) platform.fail(device, null);
}

/** A device that stays silent past its timeout, which a job that only reads must outlive. */
async function outliveSilence(data, until) {
  const platform = Platform.emulate({ devicesPerNode: 2, timeoutMs: 5 });
  while (Date.now() < until) {
    const [device, src] = [pick(['dsa0', 'dsa2']), data.subarray(0, 1 + below(data.length))];
    platform.fail(device, 'silent');
    assert.equal((await submit(automatic.on(platform), dml.crc, src)).crcValue, slowCrc(src));
    platform.fail(device, null);
    await sleep(below(200));
  }
}

async function work({ seed, until }) {
  const shape = { devicesPerNode: 2, queueSize: 8, maxTransferSize: 65_536, seed };
  const stock = () => ({
    ...shape,
    pageFaults: 'real',
    blockOnFault: false,
    faultRate: 0.002,
    bytesPerSecond: 1e9 * (1 + below(30)),
    latencyUs: below(100),
  });
  const platform = Platform.emulate({ ...shape, faultRate: 0.02, offloadThreshold: 0 });
  const [learning, troubled] = [stock(), stock()].map(Platform.emulate);
  const [data, paths] = [
    noise(6 * MiB, seed),
    [
      software,
      automatic.on(platform),
      hardware.on(platform),
      automatic.on(learning),
      hardware.on(learning).retrying(),
      automatic.on(troubled),
    ],
  ];
  let verified = 0;
  const lane = async () => {
    const scratch = alloc(data.length);
    while (Date.now() < until) {
      const path = pick(paths);
      // A blocking call would keep this thread from ever ending a silence.
      const run = path === paths.at(-1) ? submit : pick([execute, submit]);
      const call = async (op, ...args) =>
        assertOk(
          await run(path, path === paths[2] && op !== dml.batch ? op.blockOnFault() : op, ...args),
        );
      const size = 512 * (1 + below(pick([4, 400, 12_000])));
      await pick(EXERCISES)(call, data.subarray(0, size), scratch.subarray(0, size));
      if (++verified % 64 === 0) await sleep(0);
    }
  };
  await Promise.all([
    lane(),
    lane(),
    lane(),
    troubleDevices(troubled, until),
    outliveSilence(data, until),
  ]);
  return verified;
}

function medianTime(run) {
  return median(
    Array.from({ length: 15 }, () => {
      const start = performance.now();
      assertOk(run());
      return performance.now() - start;
    }),
  );
}

function checkScaling() {
  const data = alloc(1024 * MiB).fill(1);
  const perByte = (size) =>
    medianTime(() => execute(software, dml.crc, data.subarray(0, size))) / size;
  const perTask = (count) => {
    const sequence = new Sequence(count);
    for (let task = 0; task < count; task++) sequence.add(dml.crc, data.subarray(0, 512));
    return medianTime(() => execute(software, dml.batch, sequence)) / count;
  };
  const ratios = {
    'time per byte, 1 GiB over 100 MiB': perByte(1024 * MiB) / perByte(100 * MiB),
    'time per task, 100,000 over 10,000': perTask(100_000) / perTask(10_000),
  };
  for (const [name, ratio] of Object.entries(ratios)) {
    console.log(`${name}: ${ratio.toFixed(2)}`);
    assert.ok(ratio < 1.75, name);
  }
}

async function soak(minutes) {
  // With no time to work in, nothing would be verified and nothing could fail.
  assert.ok(minutes > 0, 'MINUTES must be a number above 0');
  const until = Date.now() + minutes * 60_000;
  const counts = Promise.all(
    [1, 2, 3, 4].map((seed) =>
      once(new Worker(import.meta.filename, { workerData: { seed, until } }), 'message'),
    ),
  );
  const samples = [];
  for (let sample = 0; sample < 99; sample++) {
    await sleep(minutes * 590);
    const [threads, descriptors] = ['task', 'fd'].map(
      (folder) => readdirSync(`/proc/self/${folder}`).length,
    );
    samples.push({
      'resident MiB': Math.round(process.memoryUsage.rss() / MiB),
      threads,
      descriptors,
    });
  }
  console.log(
    `${(await counts).reduce((sum, [count]) => sum + count, 0)} exercises verified in ${minutes} minutes`,
  );
  for (const name of Object.keys(samples[0])) {
    const [early, late] = [samples.slice(10, 40), samples.slice(-30)].map((some) =>
      median(some.map((sample) => sample[name])),
    );
    console.log(`${name}: ${early} early, ${late} late`);
    assert.ok(late <= early * 1.2, `${name} grew`);
  }
}

if (isMainThread) {
  await soak(Number(process.argv[2] ?? 10));
  checkScaling();
} else {
  parentPort.postMessage(await work(workerData));
}
