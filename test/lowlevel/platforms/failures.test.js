// Large random jobs give the CPU's results whatever their devices do to them.

import { setTimeout as sleep } from 'node:timers/promises';
import * as dml from 'dml-node';
import * as fc from 'fast-check';
import { KiB, MiB, PATTERN, noise, total } from '../../support/data.js';
import { whereHeld as test } from '../../support/where.js';

const { Platform, Sequence, alloc, automatic, execute, hardware, software, submit } = dml;
const MOST = 2 * MiB;
const NOISE = noise(MOST + 64 * KiB);
const DEVICES = ['dsa0', 'dsa2', 'dsa4'];
const settings = (numRuns) => ({
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.RUNS ?? numRuns),
});

/** Memory whose first `written` bytes have been touched. */
const fresh = (size, written) =>
  alloc(size + 1)
    .fill(0, 0, written % size)
    .subarray(1);
const source = (size) => NOISE.subarray(3, 3 + size);

function damaged(bytes, at) {
  if (at % 4 > 0) bytes[at % bytes.length] ^= 1;
  return bytes;
}

function blocks(size, at) {
  const count = size >> 9;
  const protectedBlocks = alloc(count * 520);
  execute(software, dml.difInsert, source(count * 512), protectedBlocks, { referenceTag: 7 });
  return damaged(protectedBlocks, at);
}

function fieldsFor(size, at) {
  const fields = alloc(size / 64);
  execute(software, dml.dixGenerate, source(size), fields);
  return damaged(fields, at);
}

function overlapping(size, at) {
  const [bytes, shift] = [Buffer.from(source(size)), 1 + (at % (size >> 1))];
  return [bytes.subarray(0, size - shift), bytes.subarray(shift)];
}

/** Each makes a call's operation and arguments from a size and a number. */
const READERS = {
  crc: (size, at) => [dml.crc, source(size), at],
  compare: (size, at) => [dml.compare, source(size), damaged(Buffer.from(source(size)), at)],
  comparePattern: (size, at) => [dml.comparePattern, 0n, damaged(fresh(size, at), at)],
  crc64: (size, at) => [dml.crc64, source(size), BigInt(at) << 30n],
  dixCheck: (size, at) => [dml.dixCheck, source(size & ~511), fieldsFor(size & ~511, at)],
  difCheck: (size, at) => [dml.difCheck, blocks(size, at), { referenceTag: 7 }],
};
const CALLS = {
  ...READERS,
  move: (size, at) => [dml.memMove, source(size), fresh(size, at)],
  moveUp: (size, at) => [dml.memMove, ...overlapping(size, at)],
  moveDown: (size, at) => [dml.memMove, ...overlapping(size, at).toReversed()],
  fill: (size, at) => [dml.fill, PATTERN, fresh(size, at)],
  copyCrc: (size, at) => [dml.copyCrc, source(size), fresh(size, at), at],
  dualcast: (size, at) => [dml.dualcast, source(size), fresh(size, at), fresh(size, 0)],
  difInsert: (size, at) => [dml.difInsert, source(size & ~511), fresh((size >> 9) * 520, at)],
  dixGenerate: (size, at) => [
    dml.dixGenerate,
    source(size & ~511),
    alloc((size >> 9) * 8 + 1).subarray(at % 2),
  ],
  difStrip: (size, at) => [
    dml.difStrip,
    blocks(size, at),
    fresh(size & ~511, at),
    { referenceTag: 7 },
  ],
};

const workOf = (calls) => {
  const task = fc.record({
    name: fc.constantFrom(...Object.keys(calls)),
    size: fc.oneof(
      fc.integer({ min: 512, max: 200 * KiB }),
      fc.integer({ min: 64 * KiB, max: MOST }),
    ),
    at: fc.nat(),
    isFenced: fc.boolean(),
  });
  return fc.oneof(
    fc.array(task, { minLength: 1, maxLength: 1 }),
    fc.array(task, { minLength: 2, maxLength: 5 }),
  );
};

const machines = fc.record({
  devicesPerNode: fc.integer({ min: 1, max: 3 }),
  queuesPerDevice: fc.integer({ min: 1, max: 2 }),
  mode: fc.constantFrom('shared', 'dedicated'),
  queueSize: fc.constantFrom(1, 2, 5, 32),
  maxTransferSize: fc.constantFrom(16 * KiB, 100_000, 2 * MiB),
  model: fc.constantFrom(undefined, 'dsa-1.0', 'dsa-2.0'),
  bytesPerSecond: fc.constantFrom(3e8, 2e9, 1e11),
  latencyUs: fc.nat(200),
  pageFaults: fc.constantFrom('injected', process.platform === 'linux' ? 'real' : 'injected'),
  faultRate: fc.constantFrom(0, 0.001, 0.02),
  offloadThreshold: fc.constantFrom(undefined, undefined, 0),
  seed: fc.nat(),
});

/** Does one call, or several as a batch, and gives their results and all the bytes that they had. */
async function outcomeOf(tasks, run, path) {
  const calls = tasks.map(({ name, size, at }) => CALLS[name](size, at));
  const views = calls.flat().filter(Buffer.isBuffer);
  if (calls.length === 1) return { results: [await run(path, ...calls[0])], views };
  const sequence = new Sequence(2 * calls.length);
  for (const [index, call] of calls.entries()) {
    if (tasks[index].isFenced) sequence.add(dml.nop);
    sequence.add(...call);
  }
  const whole = await run(path, dml.batch, sequence);
  const parts = Array.from({ length: sequence.length }, (_, index) => sequence.result(index));
  return { results: [whole, ...parts], views };
}

async function agrees(t, tasks, run, path) {
  const { results, views } = await outcomeOf(tasks, run, path);
  const expected = await outcomeOf(tasks, execute, software);
  t.deepEqual(results, expected.results);
  t.true(views.every((view, index) => view.equals(expected.views[index])));
}

test.serial(
  'at any speed and through any faults, the automatic and retrying paths agree with the CPU',
  async (t) => {
    let faults = 0;
    const property = fc.asyncProperty(machines, workOf(CALLS), async (machine, tasks) => {
      const platform = Platform.emulate(machine);
      await agrees(t, tasks, execute, automatic.on(platform));
      await agrees(t, tasks, submit, automatic.on(platform));
      if (machine.model === 'dsa-2.0' || !tasks.some(({ name }) => /^(crc64|dix)/.test(name)))
        await agrees(t, tasks, submit, hardware.on(platform).retrying());
      faults += total(platform, 'faults');
      platform.close();
    });
    await fc.assert(property, settings(120));
    t.true(faults > 0);
  },
);

test.serial('the automatic path agrees while devices refuse, fall silent and return', async (t) => {
  const troubles = fc.array(
    fc.tuple(fc.nat(2), fc.constantFrom('silent', null, 0x03, 0x04, 0x10, 0x11, 0x13, 0x1c)),
    { minLength: 1, maxLength: 4 },
  );
  const property = fc.asyncProperty(
    machines,
    workOf(CALLS),
    troubles,
    async (machine, tasks, list) => {
      const platform = Platform.emulate(machine);
      const devices = DEVICES.slice(0, machine.devicesPerNode);
      const trouble = async () => {
        for (const [index, how] of list) {
          platform.fail(devices[index % devices.length], how);
          await sleep(1);
        }
        for (const device of devices) platform.fail(device, null);
      };
      await Promise.all([trouble(), agrees(t, tasks, submit, automatic.on(platform))]);
      platform.close();
    },
  );
  await fc.assert(property, settings(120));
});

test.serial('work that only reads agrees although a device misses its timeout', async (t) => {
  const runs = fc.constantFrom(execute, submit);
  const property = fc.asyncProperty(
    machines,
    workOf(READERS),
    runs,
    async (machine, tasks, run) => {
      const platform = Platform.emulate({ ...machine, timeoutMs: 3 });
      for (const how of ['silent', null, 'silent']) {
        platform.fail('dsa0', how);
        await agrees(t, tasks, run, automatic.on(platform));
      }
      platform.close();
    },
  );
  await fc.assert(property, settings(50));
});
