// Jobs that wait for room in a queue.

import {
  ExecutionInterface,
  Platform,
  ThreadPool,
  alloc,
  crc,
  fill,
  hardware,
  nop,
  software,
  submit,
} from 'dml-node';
import { MiB, noise, slowCrc, total } from '../../support/data.js';
import { whereHeld as test } from '../../support/where.js';

const many = (count, start) => Array.from({ length: count }, (_, index) => start(index));
const statuses = async (handlers) =>
  new Set((await Promise.all(handlers)).map(({ status }) => status));

for (const mode of ['dedicated', 'shared']) {
  test.serial(
    `a long line for a ${mode} queue tries it a few times a job, and does not time out`,
    async (t) => {
      const platform = Platform.emulate({
        mode,
        queueSize: 16,
        bytesPerSecond: 5e7,
        timeoutMs: 2000,
      });
      const [path, data, began] = [
        hardware.on(platform).retrying(),
        noise(4096),
        performance.now(),
      ];
      t.deepEqual(await statuses(many(40_000, () => submit(path, crc, data))), new Set(['ok']));
      t.true(
        performance.now() - began > 2000,
        'the last jobs must wait for longer than the timeout',
      );
      t.true(total(platform, 'refusals') > 0 && total(platform, 'refusals') < 100 * 40_000);
    },
  );
}

test('jobs get a queue in the order in which they came, whichever are cancelled or blocked on', async (t) => {
  const platform = Platform.emulate({ mode: 'dedicated', queueSize: 1 });
  const [path, cell, controller] = [
    hardware.on(platform).retrying(),
    alloc(8),
    new AbortController(),
  ];
  const abortable = new ExecutionInterface({ signal: controller.signal });
  platform.pause();
  platform.startTrace();
  const handlers = many(300, (index) =>
    submit(path, fill, BigInt(index), cell, index % 3 === 1 ? abortable : undefined),
  );
  controller.abort();
  platform.resume();
  handlers[200].get();
  await Promise.all(handlers);
  t.deepEqual(
    platform.stopTrace().map(({ descriptor }) => Number(descriptor.readBigUInt64LE(16))),
    many(300, (index) => index).filter((index) => index % 3 !== 1),
  );
});

test('a whole line gives up once its queue stops answering, and other work goes on meanwhile', async (t) => {
  const platform = Platform.emulate({ mode: 'dedicated', queueSize: 2, timeoutMs: 1000 });
  const [path, data] = [hardware.on(platform).retrying(), noise(MiB)];
  platform.pause();
  const handlers = many(5000, () => submit(path, nop));
  t.is((await submit(software, crc, data)).crcValue, slowCrc(data));
  t.deepEqual(await statuses(handlers.slice(0, 2)), new Set(['error']));
  t.deepEqual(await statuses(handlers.slice(2)), new Set(['queue_busy']));
  platform.close();
});

test('a line is served from several queues, and for pools that have been closed', async (t) => {
  const platform = Platform.emulate({ mode: 'dedicated', devicesPerNode: 2, queueSize: 2 });
  const pools = many(3, () => new ThreadPool({ threads: 1 }));
  const using = pools.map((executor) => new ExecutionInterface({ executor }));
  platform.pause();
  const handlers = many(900, (index) =>
    submit(hardware.on(platform).retrying(), nop, using[Math.floor(index / 300)]),
  );
  for (const pool of pools) pool.close();
  platform.resume();
  t.deepEqual(await statuses(handlers), new Set(['ok']));
  t.true(platform.stats().queues.every(({ descriptors }) => descriptors > 2));
});
