// Reports, statistics and the diagnostics channel.

import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import test from 'ava';
import * as dml from 'dml-node';
import { DeviceStatus, Job, Operation, Path, Platform, Status, alloc } from 'dml-node/lowlevel';
import * as fc from 'fast-check';
import { KiB, MiB, noise, slowCrc, total } from '../../support/data.js';
import { spinUntil, until } from '../../support/waiting.js';
import { whereHeld } from '../../support/where.js';

const { automatic, crc, execute, hardware, memMove, software, submit } = dml;
const DATA = noise(MiB);
const EMPTY = { cpuBytes: 0, queues: [], reasons: [], status: Status.Ok, deviceStatus: null };
const sum = (items, valueOf) => items.reduce((all, item) => all + valueOf(item), 0);

const CALLS = {
  crc: (size) => [crc, DATA.subarray(0, size)],
  move: (size) => [memMove, DATA.subarray(0, size), alloc(size)],
  copy: (size) => [dml.copyCrc, DATA.subarray(0, size), alloc(size)],
  fill: (size) => [dml.fill, 1n, alloc(size)],
  compare: (size) => [dml.compare, DATA.subarray(0, size), Buffer.from(DATA.subarray(0, size))],
  crc64: (size) => [dml.crc64, DATA.subarray(0, size)],
  batch(size) {
    const sequence = new dml.Sequence(5);
    const part = Math.ceil(size / 5);
    for (let at = 0; at < size; at += part)
      sequence.add(crc, DATA.subarray(at, Math.min(at + part, size)));
    return [dml.batch, sequence];
  },
};

const machines = fc.record({
  devicesPerNode: fc.integer({ min: 1, max: 3 }),
  queueSize: fc.constantFrom(1, 4, 128),
  maxTransferSize: fc.constantFrom(16 * KiB, 2 * MiB),
  faultRate: fc.constantFrom(0, 0.01, 0.1),
  blockOnFault: fc.boolean(),
  seed: fc.nat(),
});
const failures = fc.option(
  fc.record({ after: fc.nat(20), times: fc.constantFrom(1, 5, undefined) }),
);
const calls = fc.record({
  kind: fc.constantFrom(...Object.keys(CALLS)),
  size: fc.oneof(fc.integer({ min: 1, max: 64 * KiB }), fc.integer({ min: 1, max: MiB })),
  path: fc.constantFrom(automatic, automatic, hardware.retrying(), hardware),
  call: fc.constantFrom(execute, submit),
});

test.serial('reports add up to the work that was done, and to the statistics', async (t) => {
  const property = async (machine, failure, list) => {
    const platform = Platform.emulate(machine);
    if (failure) platform.fail('dsa0', DeviceStatus.HardwareError, failure);
    const results = await Promise.all(
      list.map(({ kind, size, path, call }) =>
        call(path.on(platform).reporting(), ...CALLS[kind](size)),
      ),
    );
    const stats = platform.stats();
    platform.close();

    for (const [index, { status, report }] of results.entries()) {
      const { size, path } = list[index];
      const done = report.cpuBytes + sum(report.queues, (queue) => queue.bytes);
      if (path === automatic) t.is(status, 'ok');
      if (status === 'ok') t.is(done, size);
      else t.true(done <= size);
      t.is(report.cpuBytes > 0, report.reasons.length > 0);
    }
    const reports = results.map((result) => result.report);
    for (const queue of stats.queues) {
      const own = reports.flatMap(({ queues }) => queues.filter(({ name }) => name === queue.name));
      for (const counter of ['bytes', 'descriptors', 'faults'])
        t.is(
          sum(own, (each) => each[counter]),
          queue[counter],
          counter,
        );
      t.is(queue.inFlight, 0);
    }
    t.is(
      sum(reports, (report) => report.cpuBytes),
      sum(Object.values(stats.fallbacks), Number),
    );
    t.deepEqual(
      [...new Set(reports.flatMap((report) => report.reasons))].toSorted(),
      Object.keys(stats.fallbacks)
        .filter((reason) => stats.fallbacks[reason] > 0)
        .toSorted(),
    );
    t.is(
      reports.some((report) => report.deviceStatus !== null),
      sum(stats.queues, (queue) => queue.errors) > 0,
    );
  };
  const lists = fc.array(calls, { minLength: 1, maxLength: 12 });
  await fc.assert(fc.asyncProperty(machines, failures, lists, property), { numRuns: 300 });
});

const REASONS = {
  below_threshold: { options: { offloadThreshold: 2 * MiB } },
  no_queue: { options: { devicesPerNode: 0 } },
  unsupported: { options: { operations: ['MemMove'] } },
  page_fault: { options: { blockOnFault: false }, prepare: (platform) => platform.evict(DATA) },
  device_error: { prepare: (platform) => platform.fail('dsa0', DeviceStatus.HardwareError) },
  timeout: { options: { timeoutMs: 20 }, prepare: (platform) => platform.fail('dsa0', 'silent') },
  queue_full: {
    options: { queueSize: 1 },
    prepare(platform) {
      platform.pause();
      submit(hardware.on(platform), crc, DATA.subarray(0, 4096));
    },
  },
};

for (const [reason, { options, prepare }] of Object.entries(REASONS)) {
  whereHeld.serial(`the CPU's work is put down to ${reason}`, (t) => {
    const platform = Platform.emulate(options);
    t.teardown(() => platform.close());
    prepare?.(platform);
    const { crcValue, report } = execute(automatic.on(platform).reporting(), crc, DATA);
    t.deepEqual([crcValue, report.reasons], [slowCrc(DATA), [reason]]);
    t.is(platform.stats().fallbacks[reason], report.cpuBytes);
    t.is(report.deviceStatus, reason === 'device_error' ? DeviceStatus.HardwareError : null);
  });
}

test.serial("the CPU's work is put down to memory_not_held", async (t) => {
  const platform = Platform.emulate();
  const resizable = new Uint8Array(new ArrayBuffer(MiB, { maxByteLength: 2 * MiB }));
  const { report } = await submit(automatic.on(platform).reporting(), crc, resizable);
  t.deepEqual(report, { ...EMPTY, cpuBytes: MiB, reasons: ['memory_not_held'] });
  t.is(platform.stats().fallbacks.memory_not_held, MiB);
});

whereHeld.serial('beside a slow device, the CPU is found to be faster', (t) => {
  const path = automatic.on(Platform.emulate({ bytesPerSecond: 50e6 })).reporting();
  const reports = Array.from({ length: 40 }, () => execute(path, crc, DATA).report);
  t.deepEqual(reports.at(-1), { ...EMPTY, cpuBytes: MiB, reasons: ['cpu_faster'] });
});

test.serial('small calls that make no job are counted too', async (t) => {
  const platform = Platform.emulate();
  const path = automatic.on(platform);
  execute(path, crc, DATA.subarray(0, 100));
  await submit(path, crc, DATA.subarray(0, 20));
  await submit(path, crc, new ArrayBuffer(3));
  t.like(platform.stats(), { fallbackBytes: 0, fallbacks: { below_threshold: 123 } });
});

whereHeld.serial("a job's report is of its last run, and is the caller's to change", async (t) => {
  const platform = Platform.emulate();
  const job = new Job(Path.Hardware, platform);
  t.deepEqual(job.report(), EMPTY);
  Object.assign(job, { operation: Operation.Crc, sourceFirst: DATA, sourceLength: 4096 });
  platform.pause();
  job.submit();
  t.deepEqual(job.report(), { ...EMPTY, status: Status.BeingProcessed });
  t.is(total(platform, 'inFlight'), 1);
  platform.resume();
  await job.settled();
  job.report().queues[0].bytes = 0;
  const queues = [{ name: 'wq0.0', bytes: 4096, descriptors: 1, faults: 0 }];
  t.deepEqual(job.report(), { ...EMPTY, queues });
  job.sourceLength = 0;
  job.execute();
  t.deepEqual(job.report(), { ...EMPTY, status: Status.JobLengthError });
});

test.serial('only a reporting path gives a report, and it does so for every result', async (t) => {
  const small = DATA.subarray(0, 64);
  for (const call of [execute, submit]) {
    t.deepEqual(Object.keys(await call(software, crc, small)), ['status', 'crcValue']);
    t.deepEqual((await call(software.reporting(), crc, small)).report, { ...EMPTY, cpuBytes: 64 });
    const refused = await call(software.reporting(), memMove, small, alloc(1));
    t.deepEqual(refused.report, { ...EMPTY, status: Status.JobLengthError });
  }
});

function listen(t, listener) {
  subscribe('dml-node:job', listener);
  t.teardown(() => unsubscribe('dml-node:job', listener));
}

whereHeld.serial(
  'the channel has one message for each call that a device could take',
  async (t) => {
    const [messages, platform] = [[], Platform.emulate({ latencyUs: 5000 })];
    listen(t, (message) => messages.push(message));
    const path = automatic.on(platform);
    execute(software, crc, DATA);
    execute(path, crc, DATA.subarray(0, 64));
    t.is(messages.length, 1);
    submit(path, dml.fill, 1n, alloc(65)).get();
    t.is(messages.length, 2);
    const { report } = await submit(hardware.on(platform).reporting(), crc, DATA);
    t.is(messages.length, 3);
    submit(hardware.on(platform), memMove, DATA, alloc(MiB));
    await until(() => messages.length === 4);
    t.deepEqual(
      messages.map(({ operation, bytes }) => [operation, bytes]),
      [
        [Operation.Crc, 64],
        [Operation.Fill, 65],
        [Operation.Crc, MiB],
        [Operation.MemMove, MiB],
      ],
    );
    t.deepEqual(messages[0].report, { ...EMPTY, cpuBytes: 64, reasons: ['below_threshold'] });
    t.deepEqual(messages[2].report, report);
    t.true(messages[2].durationMs >= 5);
  },
);

test.serial('a subscriber may make calls of its own', async (t) => {
  const path = hardware.on(Platform.emulate()).retrying();
  const sizes = Array.from({ length: 100 }, (_, index) => 1 + 997 * index);
  const own = [];
  listen(t, ({ bytes }) => own.push(submit(software, crc, DATA.subarray(0, bytes + 300 * KiB))));
  const results = await Promise.all(
    sizes.map((size, index) => (index % 3 ? submit : execute)(path, crc, DATA.subarray(0, size))),
  );
  const valuesOf = (all) => all.map((result) => result.crcValue).toSorted();
  const expected = (more) =>
    sizes.map((size) => dml.crc32c(DATA.subarray(0, size + more))).toSorted();
  t.deepEqual(valuesOf(results), expected(0));
  t.deepEqual(valuesOf(await Promise.all(own)), expected(300 * KiB));
});

test.serial('busyMs is the modelled time on an emulator with a speed', async (t) => {
  const platform = Platform.emulate({ bytesPerSecond: 100 * MiB });
  for (let call = 0; call < 3; call++) await submit(hardware.on(platform), crc, DATA);
  t.is(Math.round(total(platform, 'busyMs')), 30);
});

test.serial('a subscriber may look at a job that is being submitted', async (t) => {
  const platform = Platform.emulate();
  const jobs = Array.from({ length: 200 }, () =>
    Object.assign(new Job(Path.Hardware, platform), {
      operation: Operation.Fill,
      pattern: 1n,
      destinationFirst: alloc(8),
      destinationLength: 8,
      retry: true,
    }),
  );
  let [current, looks] = [jobs[0], 0];
  listen(t, () => (looks++, current.check()));
  for (current of jobs) {
    current.submit();
    spinUntil(() => current.destinationFirst[0] === 1);
  }
  t.true(looks > 0);
  await Promise.all(jobs.map((job) => job.settled()));
});
