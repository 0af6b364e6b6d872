// Placing work on emulated nodes, where `remoteBytes` shows a wrong placement.

import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { Sequence, automatic, batch, crc, execute, fill, hardware, memMove } from 'dml-node';
import { DeviceStatus, Job, Operation, Path, Platform, ThreadPool, alloc } from 'dml-node/lowlevel';
import scenarios from '../../scenarios/placement.js';
import { testScenarios } from '../../support/child.js';
import { KiB, perQueue } from '../../support/data.js';
import { until } from '../../support/waiting.js';
import { whereHeld } from '../../support/where.js';

testScenarios(test, 'placement', scenarios);

const SIZE = 128 * KiB;

function twoSockets(options) {
  const platform = Platform.emulate({ sockets: 2, ...options });
  const on = (numaId) => alloc(SIZE, { platform, numaId });
  const device = hardware.on(platform).reporting();
  return { platform, on, device };
}

const queuesOf = ({ report }) => report.queues.map((queue) => queue.name);

async function inWorker(shared, body) {
  const source = `
    const { parentPort, workerData } = require('node:worker_threads');
    const dml = require('dml-node');
    const platform = dml.Platform.attach(workerData);
    parentPort.postMessage((${body})(platform, dml));`;
  const worker = new Worker(source, { eval: true, workerData: shared });
  const [[result]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
  return result;
}

test('a pinned thread counts as being on its node, on that platform alone', (t) => {
  const { platform, on, device } = twoSockets();
  t.deepEqual(
    platform.nodes,
    [0, 1].map((numaId) => ({ numaId, socket: numaId, cpus: [] })),
  );
  platform.pinThread(1);
  t.deepEqual([platform.currentNode(), twoSockets().platform.currentNode()], [1, 0]);
  t.deepEqual(queuesOf(execute(device, crc, on(0))), ['wq2.0']);
  t.deepEqual(perQueue(platform, 'remoteBytes'), [0, SIZE]);
  t.throws(() => platform.pinThread(2), {
    instanceOf: RangeError,
    message: /\(0, 1\), but it is 2/,
  });
  t.throws(() => platform.pinThread(), { instanceOf: TypeError });
  platform.pinThread(null);
  t.deepEqual(queuesOf(execute(device, crc, on(0))), ['wq0.0']);
  t.deepEqual(perQueue(platform, 'remoteBytes'), [0, SIZE]);
});

test('memory is on the node that alloc was given', (t) => {
  const { platform, on } = twoSockets();
  const shared = alloc(SIZE, { platform, numaId: 1, shared: true });
  const views = [on(0), on(1), on(1).subarray(SIZE - 1), shared, alloc(SIZE), on(1).subarray(0, 0)];
  t.deepEqual(
    views.map((view) => platform.nodeOf(view)),
    [0, 1, 1, 1, null, null],
  );
  t.throws(() => platform.nodeOf('text'), { instanceOf: TypeError });
});

test('nearData goes by the first source, then the destination, and else chooses as usual', (t) => {
  const { platform, on, device } = twoSockets();
  const near = device.nearData();
  const sequence = new Sequence(2);
  sequence.add(crc, on(1));
  sequence.add(crc, on(1));
  const results = [
    execute(near, crc, on(1)),
    execute(near, fill, 1n, on(1)),
    execute(near, batch, sequence),
    execute(near.onNode(0), memMove, alloc(SIZE), on(1)),
    execute(near.onNode(1), crc, alloc(SIZE)),
    execute(near, crc, alloc(SIZE)),
    execute(near, memMove, on(0), on(1)),
  ];
  t.deepEqual(results.flatMap(queuesOf), [...Array(5).fill('wq2.0'), 'wq0.0', 'wq0.0']);
  t.deepEqual(perQueue(platform, 'remoteBytes'), [SIZE, 0]);

  platform.fail('dsa2', DeviceStatus.HardwareError);
  for (let call = 0; call < 3; call++) execute(near, crc, on(1));
  t.deepEqual(queuesOf(execute(near, crc, on(1))), ['wq0.0']);
});

test('a job has nearData until it is reset', (t) => {
  const { platform, on } = twoSockets();
  const job = new Job(Path.Hardware, platform);
  Object.assign(job, { operation: Operation.Crc, sourceFirst: on(1), sourceLength: SIZE });
  job.nearData = true;
  job.execute();
  t.is(job.queue, 'wq2.0');
  t.throws(() => (job.nearData = 1), { instanceOf: TypeError });
  job.reset();
  t.false(job.nearData);
});

test('onQueue names the only queue, and leaves the path that it came from alone', (t) => {
  const { on, device } = twoSockets({ queuesPerDevice: 2 });
  t.deepEqual(queuesOf(execute(device.nearData().onQueue('wq2.1'), crc, on(0))), ['wq2.1']);
  t.regex(queuesOf(execute(device, crc, on(0)))[0], /^wq0/);
  t.like(execute(device.onQueue('wq9.9'), crc, on(0)), { status: 'error' });
  t.throws(() => automatic.onQueue(0), { instanceOf: TypeError });
});

test('a pool takes the nodes of its platform', (t) => {
  const { platform } = twoSockets();
  t.is(new ThreadPool({ platform, numaId: 1 }).numaId, 1);
  t.throws(() => new ThreadPool({ platform, numaId: 2 }), { instanceOf: RangeError });
  t.throws(() => new ThreadPool({ platform: {}, numaId: 0 }), { message: /must be a Platform/ });
});

test('workers share queues, statistics and health, and each closes only its own handle', async (t) => {
  const { platform, on, device } = twoSockets();
  const seen = await inWorker(platform.share(), (attached, dml) => {
    attached.pinThread(1);
    const path = dml.hardware.on(attached);
    const statuses = [dml.execute(path, dml.crc, dml.alloc(4096)).status];
    dml.execute(dml.automatic.on(attached), dml.crc, dml.alloc(100));
    attached.fail('dsa2', 0x20);
    for (let call = 0; call < 3; call++) dml.execute(path, dml.crc, dml.alloc(4096));
    attached.close();
    return [...statuses, dml.execute(path.onNode(0), dml.crc, dml.alloc(4096)).status];
  });
  t.deepEqual(seen, ['ok', 'error']);
  t.deepEqual(
    [perQueue(platform, 'bytes'), perQueue(platform, 'healthy')],
    [
      [0, 4096],
      [true, false],
    ],
  );
  t.is(platform.stats().fallbacks.below_threshold, 100);
  t.deepEqual(queuesOf(execute(device, crc, on(0))), ['wq0.0']);
});

test('a shared platform lasts as long as any handle on it', (t) => {
  const { platform } = twoSockets();
  const shared = structuredClone(platform.share());
  const second = Platform.attach(shared);
  platform.close();
  t.throws(() => platform.share(), { message: /closed/ });
  const third = Platform.attach(shared);
  second.close();
  t.deepEqual(third.queues, platform.queues);
  t.is(execute(hardware.on(third), crc, alloc(SIZE)).status, 'ok');
  third.close();
  t.throws(() => Platform.attach(shared), { message: /is closed/ });
  for (const wrong of [undefined, null, {}, platform])
    t.throws(() => Platform.attach(wrong), { instanceOf: TypeError, message: /platform\.share/ });
});

whereHeld('ending a worker is no answer from the silent device that had its job', async (t) => {
  const { platform } = twoSockets({ timeoutMs: 20 });
  platform.fail('dsa0', 'silent');
  const status = await inWorker(
    platform.share(),
    (attached, dml) => dml.execute(dml.hardware.on(attached), dml.fill, 1n, dml.alloc(8)).status,
  );
  t.deepEqual([status, perQueue(platform, 'healthy')], ['error', [false, true]]);
  platform.fail('dsa0', null);
  await until(() => perQueue(platform, 'healthy')[0]);
});
