// Which queue takes a job, and what each path does when none can.

import * as dml from 'dml-node';
import {
  Batch,
  Flag,
  Job,
  Operation,
  Path,
  Platform,
  Status,
  alloc,
  decodeDescriptor,
} from 'dml-node/lowlevel';
import { evaluate } from '../../support/child.js';
import { KiB, MiB, PATTERN, noise, slowCrc, total } from '../../support/data.js';
import { fixture, scratchFolder, writeTree } from '../../support/files.js';
import { whereHeld as test } from '../../support/where.js';
import { spinUntil } from '../../support/waiting.js';

const data = noise(64 * KiB);
const CRC = { operation: Operation.Crc, sourceFirst: data, sourceLength: data.length };
const MOVE = { ...CRC, operation: Operation.MemMove, destinationFirst: alloc(data.length) };

const jobOn = (path, platform, fields) => Object.assign(new Job(path, platform), fields);
const allBut = (missing) => Object.keys(Operation).filter((name) => name !== missing);

/** How many of `count` jobs each queue took. */
function spread(platform, fields, count = 12) {
  const [job, taken] = [jobOn(Path.Hardware, platform, fields), {}];
  for (let run = 0; run < count; run++) {
    const name = job.execute() === Status.Ok ? job.queue : job.message;
    taken[name] = (taken[name] ?? 0) + 1;
  }
  return taken;
}

function fillQueue(platform) {
  platform.pause();
  spinUntil(() => jobOn(Path.Hardware, platform, {}).submit() !== Status.Ok);
  return platform;
}

const OBSTACLES = {
  'no driver': [
    (t) => Platform.open({ sysfsRoot: scratchFolder(t) }),
    'LibaccelNotFound',
    'error',
    /DML_EMULATOR/,
  ],
  'no usable queue': [
    () => Platform.emulate({ queuesPerDevice: 0 }),
    'WorkQueuesNotAvailable',
    'error',
    /dml devices/,
  ],
  'a full shared queue': [
    () => fillQueue(Platform.emulate({ queueSize: 2 })),
    'WorkQueueOverflowError',
    'queue_busy',
    /full/,
  ],
  'a full dedicated queue': [
    () => fillQueue(Platform.emulate({ mode: 'dedicated' })),
    'WorkQueueOverflowError',
    'queue_busy',
    /full/,
  ],
  'an operation not offered': [
    () => Platform.emulate({ operations: allBut('Crc') }),
    'NotSupportedByWq',
    'not_supported_by_wqs',
    /offers Crc/,
  ],
};

for (const [name, [makePlatform, status, callStatus, remedy]] of Object.entries(OBSTACLES)) {
  test(`with ${name}, the hardware path fails and the automatic path uses the CPU`, async (t) => {
    const platform = makePlatform(t);
    const [strict, lenient] = [Path.Hardware, Path.Auto].map((path) => jobOn(path, platform, CRC));
    t.deepEqual(
      [strict.execute(), strict.submit(), strict.crc],
      [Status[status], Status[status], 0],
    );
    t.regex(strict.message, remedy);
    const handler = dml.submit(dml.hardware.on(platform), dml.crc, data);
    t.deepEqual([handler.valid(), handler.get().status], [false, callStatus]);
    t.deepEqual([lenient.execute(), lenient.crc, lenient.queue], [Status.Ok, slowCrc(data), null]);

    const sequence = new dml.Sequence(2);
    [0, 1].forEach(() => sequence.add(dml.crc, data));
    t.is(dml.execute(dml.hardware.on(platform), dml.batch, sequence).status, callStatus);
    t.is((await dml.submit(dml.automatic.on(platform), dml.batch, sequence)).status, 'ok');
    platform.close();
  });
}

test('block-on-fault needs a queue that allows it, except on the automatic path', (t) => {
  const platform = Platform.emulate({ blockOnFault: false });
  const [strict, lenient] = [Path.Hardware, Path.Auto].map((path) =>
    jobOn(path, platform, { ...CRC, flags: Flag.BlockOnFault }),
  );
  t.deepEqual(
    [strict.execute(), lenient.execute(), lenient.queue],
    [Status.JobFlagsError, Status.Ok, 'wq0.0'],
  );
  t.is(dml.execute(dml.hardware.on(platform), dml.crc.blockOnFault(), data).status, 'config_error');
});

test('the automatic path offloads from its threshold, and the hardware path always', (t) => {
  const platform = Platform.emulate();
  const queueFor = (path, sourceLength) =>
    [jobOn(path, platform, { ...CRC, sourceLength })].map((job) => job.execute() || job.queue)[0];
  t.deepEqual(
    [queueFor(Path.Auto, 64 * KiB - 1), queueFor(Path.Auto, 64 * KiB), queueFor(Path.Hardware, 1)],
    [null, 'wq0.0', 'wq0.0'],
  );
  for (const view of [data.subarray(1), data])
    dml.execute(dml.automatic.on(platform), dml.crc, view);
  const { fallbacks, ...stats } = platform.stats();
  const { busyMs } = stats.queues[0];
  t.true(busyMs > 0);
  t.deepEqual(
    Object.entries(fallbacks).filter(([, bytes]) => bytes > 0),
    [['below_threshold', 2 * (64 * KiB - 1)]],
  );
  t.deepEqual(stats, {
    queues: [
      {
        name: 'wq0.0',
        descriptors: 3,
        bytes: 128 * KiB + 1,
        refusals: 0,
        faults: 0,
        errors: 0,
        inFlight: 0,
        busyMs,
        remoteBytes: 0,
        healthy: true,
      },
    ],
    fallbackBytes: 0,
  });
});

test("work above a queue's limits is split, and a batch goes singly where it must", (t) => {
  const job = jobOn(Path.Hardware, Platform.emulate({ maxTransferSize: 16 * KiB }), CRC);
  t.deepEqual(
    [job.execute(), job.crc, decodeDescriptor(job.descriptor()).sourceLength],
    [Status.Ok, slowCrc(data), 16 * KiB],
  );

  const sequence = new dml.Sequence(10);
  for (let task = 0; task < 10; task++) sequence.add(dml.fill, PATTERN, alloc(8));
  for (const [options, descriptors] of [
    [{}, 1],
    [{ maxBatchSize: 3 }, 4],
    [{ operations: allBut('Batch'), queueSize: 3 }, 10],
  ]) {
    const platform = Platform.emulate(options);
    t.is(dml.execute(dml.hardware.on(platform), dml.batch, sequence).operationsCompleted, 10);
    t.deepEqual([total(platform, 'descriptors'), total(platform, 'bytes')], [descriptors, 80]);
  }
});

test('once a job is accepted, a full queue delays its other parts and never fails it', async (t) => {
  const platform = Platform.emulate({ queueSize: 1, maxTransferSize: 4 * KiB });
  const [large, jobs] = [noise(MiB), []];
  spinUntil(() => {
    const job = jobOn(Path.Hardware, platform, { ...CRC, sourceFirst: large, sourceLength: MiB });
    return job.submit() === Status.Ok && jobs.push(job) === 8;
  });
  await Promise.all(jobs.map((job) => job.settled()));
  t.deepEqual(
    jobs.map((job) => job.crc),
    Array(8).fill(slowCrc(large)),
  );
});

test('what no descriptor can express is done by the CPU, and counted', (t) => {
  const [platform, record] = [Platform.emulate({ maxTransferSize: 16 * KiB }), alloc(10)];
  t.is(
    dml.execute(dml.hardware.on(platform), dml.applyDelta, record, alloc(32 * KiB), {
      result: 1,
      deltaRecordSize: 10,
    }).status,
    'ok',
  );
  t.deepEqual([platform.stats().fallbackBytes, total(platform, 'descriptors')], [10, 0]);
});

test("a job stays on its caller's node, or on the node that it names, and load is spread there", (t) => {
  const platform = Platform.emulate({
    sockets: 2,
    nodesPerSocket: 2,
    devicesPerNode: 2,
    callerNode: 1,
  });
  t.deepEqual(spread(platform, MOVE), { 'wq4.0': 6, 'wq6.0': 6 });
  t.deepEqual(spread(platform, { ...MOVE, numaId: 3 }), { 'wq12.0': 6, 'wq14.0': 6 });
  t.deepEqual(spread(platform, { ...MOVE, onlyQueue: 'wq8.0' }), { 'wq8.0': 12 });
  t.regex(
    Object.keys(spread(platform, { ...MOVE, onlyQueue: 'wq9.9' }))[0],
    /no usable queue by the name/,
  );
  t.regex(
    dml.execute(dml.hardware.onNode(4).on(platform), dml.crc, data).message,
    /on node 4; choose one of the nodes \[0, 1, 2, 3\]/,
  );
  dml.execute(dml.hardware.on(platform).onNode(0), dml.nop);
  t.is(platform.stats().queues[0].descriptors + platform.stats().queues[1].descriptors, 1);
});

test('load is spread even when callers alternate between nodes', (t) => {
  const platform = Platform.emulate({ sockets: 2, devicesPerNode: 2 });
  for (let call = 0; call < 20; call++)
    dml.execute(dml.hardware.on(platform).onNode(call % 2), dml.nop);
  t.deepEqual(
    platform.stats().queues.map((queue) => queue.descriptors),
    [5, 5, 5, 5],
  );
});

test('a job that the device leaves partly done is a timeout, never a refusal', async (t) => {
  const platform = Platform.emulate({ queueSize: 1, maxTransferSize: 64, timeoutMs: 1500 });
  const [batch, jobs] = [new Batch(1), []];
  t.is(batch.outcome(0).status, Status.BatchError);
  const batchJob = jobOn(Path.Hardware, platform, { operation: Operation.Batch, batch });
  t.deepEqual(
    [batchJob.execute(), batchJob.bytesCompleted, batch.outcome(0).status],
    [Status.Ok, 1, Status.Ok],
  );
  platform.pause();
  t.deepEqual(
    [batchJob.execute(), batchJob.bytesCompleted, batch.outcome(0).status],
    [Status.IntlHardwareTimeout, 0, Status.BatchError],
  );
  platform.resume();

  spinUntil(() => {
    const job = jobOn(Path.Hardware, platform, {
      operation: Operation.Fill,
      destinationFirst: alloc(64 * MiB),
      destinationLength: 64 * MiB,
    });
    return job.submit() === Status.Ok && jobs.push(job) === 3;
  });
  platform.pause();
  t.deepEqual(
    await Promise.all(jobs.map((job) => job.settled())),
    Array(3).fill(Status.IntlHardwareTimeout),
  );
  platform.close();
});

test('a full node overflows into its socket, and never into another', (t) => {
  const platform = Platform.emulate({ sockets: 2, nodesPerSocket: 2, queueSize: 1 });
  platform.pause();
  const jobs = [0, 1, 2].map(() => jobOn(Path.Hardware, platform, {}));
  t.deepEqual(
    jobs.map((job) => job.submit()),
    [Status.Ok, Status.Ok, Status.WorkQueueOverflowError],
  );
  platform.resume();
  t.deepEqual(
    jobs.map((job) => (job.wait(), job.queue)),
    ['wq0.0', 'wq2.0', null],
  );
});

test('on a real layout, a queue is a candidate only for what it offers', (t) => {
  const sysfsRoot = writeTree(scratchFolder(t), fixture('sysfs-two-socket'));
  const from = (callerNode, fields) =>
    Object.keys(spread(Platform.emulate({ sysfsRoot, callerNode }), fields)).toSorted();
  t.deepEqual(from(1, MOVE), ['wq0.0', 'wq0.1']);
  t.regex(from(1, { ...MOVE, numaId: 1 })[0], /no usable queue on node 1/);
  t.deepEqual(from(2, MOVE), ['wq3.0', 'wq3.1']);
  t.deepEqual(from(2, CRC), ['wq3.0']);
  t.deepEqual(from(2, { ...CRC, flags: Flag.BlockOnFault }), ['wq4.2']);
});

test('a hint that the device lacks is left out, and a device on node -1 matches every node', (t) => {
  const tree = fixture('sysfs-two-socket');
  const device = 'devices/pci0000:6a/0000:6a:01.0/dsa0';
  Object.assign(tree, {
    [`${device}/gen_cap`]: '0x1\n',
    [`${device}/numa_node`]: '-1\n',
  });
  for (const group of [0, 1, 2, 3]) tree[`${device}/group0.${group}/traffic_class_b`] = '-1\n';
  const platform = Platform.emulate({ sysfsRoot: writeTree(scratchFolder(t), tree) });
  t.deepEqual(Object.keys(spread(platform, { ...MOVE, numaId: 77 })).toSorted(), [
    'wq0.0',
    'wq0.1',
  ]);

  const flags = Flag.PrefetchCache | Flag.Address2Tcb | Flag.Dst1Durable | Flag.Fence;
  for (const fields of [
    MOVE,
    { operation: Operation.CacheFlush, destinationFirst: data, destinationLength: 1 },
  ]) {
    const job = jobOn(Path.Hardware, platform, { ...fields, flags, onlyQueue: 'wq0.0' });
    t.deepEqual(
      [job.execute(), decodeDescriptor(job.descriptor()).flagNames],
      [Status.Ok, ['RecordAddressValid', 'RequestRecord']],
    );
  }
  const bytes = Buffer.from([1, 2, 3]);
  t.is(
    dml.execute(dml.hardware.on(platform), dml.memMove, bytes.subarray(0, 2), bytes.subarray(1))
      .status,
    'ok',
  );
  t.deepEqual([[...bytes], platform.stats().fallbackBytes], [[1, 1, 2], 2]);
});

test('the automatic path uses the devices that the host has now', async (t) => {
  const source = `import { Platform, alloc, automatic, crc, execute, submit } from 'dml-node';
    const data = alloc(128 * 1024);
    for (const DML_EMULATOR of ['', '1']) {
      Object.assign(process.env, { DML_EMULATOR });
      Platform.host().close();
      execute(automatic, crc, data);
      await submit(automatic, crc, data);
    }
    console.log(Platform.host().stats().queues[0].bytes / data.length);`;
  t.like(await evaluate(source), { code: 0, stdout: '2\n' });
});
