// Stopping work: signals, cancel() and close().

import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ExecutionInterface,
  Platform,
  Sequence,
  ThreadPool,
  alloc,
  batch,
  crc,
  fill,
  hardware,
  nop,
  software,
  submit,
} from 'dml-node';
import { Job, Operation, Path, Status } from 'dml-node/lowlevel';
import { GiB, KiB, MiB, PATTERN, noise, slowCrc } from '../../support/data.js';
import { whereHeld as test } from '../../support/where.js';
import { spinUntil } from '../../support/waiting.js';

function abortable(options) {
  const controller = new AbortController();
  return [controller, new ExecutionInterface({ signal: controller.signal, ...options })];
}

function pausedDevice() {
  const platform = Platform.emulate();
  platform.pause();
  return [platform, hardware.on(platform)];
}

test.serial('aborted work stops, and touches nothing once it has its result', async (t) => {
  const [[controller, custom], dst] = [abortable(), alloc(2 * GiB)];
  const handler = submit(software, fill, PATTERN, dst, custom);
  spinUntil(() => dst[0] !== 0);
  controller.abort();
  const result = await handler;
  t.is(result.status, 'execution_failed');
  t.regex(result.message, /^fill was cancelled/);
  const marks = () => Array.from({ length: 8192 }, (_, index) => dst[index * 256 * 1024]).join('');
  const atTheEnd = marks();
  await sleep(30);
  t.deepEqual([marks() === atTheEnd, atTheEnd.at(-1), handler.valid()], [true, '0', true]);
});

test('one signal stops any number of jobs on a device, with one listener', async (t) => {
  const [[controller, custom], [platform, path], dst] = [abortable(), pausedDevice(), alloc(64)];
  const handlers = Array.from({ length: 50 }, () => submit(path, fill, PATTERN, dst, custom));
  t.is(getEventListeners(controller.signal, 'abort').length, 1);
  controller.abort();
  t.deepEqual(
    new Set((await Promise.all(handlers)).map(({ status }) => status)),
    new Set(['execution_failed']),
  );
  platform.resume();
  await submit(path, nop);
  t.deepEqual([dst, getEventListeners(controller.signal, 'abort')], [Buffer.alloc(64), []]);
});

test('no listener is left by an executor that fails, or never starts its task', async (t) => {
  const [first, failing] = abortable({ executor: () => Promise.reject(new Error('full')) });
  submit(software, crc, alloc(MiB), failing);
  const [second, idle] = abortable({ executor() {} });
  t.is(submit(software, crc, alloc(MiB), idle).get().status, 'ok');
  await sleep(0);
  for (const { signal } of [first, second]) t.deepEqual(getEventListeners(signal, 'abort'), []);
});

test('an executor that throws leaves no work that the signal cannot stop', async (t) => {
  for (const startsIt of [true, false]) {
    const [[platform, path], dst, tasks] = [pausedDevice(), alloc(64), []];
    const [controller, custom] = abortable({
      executor(task) {
        tasks.push(task);
        if (startsIt) task();
        throw new Error('full');
      },
    });
    t.throws(() => submit(path, fill, PATTERN, dst, custom), { message: 'full' });
    controller.abort();
    const ended = tasks[0]();
    platform.resume();
    await ended;
    t.deepEqual([dst, getEventListeners(controller.signal, 'abort')], [Buffer.alloc(64), []]);
  }
});

test("an executor's failure is a result, whatever its message is", async (t) => {
  for (const get of [() => Symbol(), () => null.message]) {
    const error = Object.defineProperty(new Error(), 'message', { get });
    const [, custom] = abortable({ executor: () => Promise.reject(error) });
    t.is((await submit(software, nop, custom)).status, 'execution_failed');
  }
});

test('work that has finished keeps its result, and leaves no listener', async (t) => {
  const [[controller, custom], data] = [abortable(), noise(MiB)];
  await submit(software, crc, data, custom);
  t.deepEqual(getEventListeners(controller.signal, 'abort'), []);
  const handlers = Array.from({ length: 40 }, () => submit(software, crc, data, custom));
  Object.assign(new Job(Path.Software), { operation: Operation.Drain }).execute();
  controller.abort();
  t.deepEqual(
    await Promise.all(handlers),
    handlers.map(() => ({ status: 'ok', crcValue: slowCrc(data) })),
  );
});

test.serial('work that nobody asks about leaves no listener either', async (t) => {
  const data = noise(300 * KiB);
  const signals = Array.from({ length: 100 }, () => {
    const [{ signal }, custom] = abortable();
    submit(software, crc, data, custom);
    Object.assign(new Job(Path.Software), { operation: Operation.Drain }).execute();
    return signal;
  });
  const listeners = () => signals.flatMap((signal) => getEventListeners(signal, 'abort')).length;
  t.true(listeners() < 50, 'a program that never yields must not pile them up');
  for (let tries = 0; tries < 200 && listeners() > 0; tries++) await sleep(50);
  t.is(listeners(), 0);
});

test("get() in a signal's first listener finds the work aborted", (t) => {
  for (const executor of [undefined, (task) => task()]) {
    const [controller, custom] = abortable({ executor });
    const path = hardware.on(Platform.emulate({ latencyUs: 5_000_000 }));
    const results = [];
    controller.signal.addEventListener('abort', () => results.push(handler.get()));
    const handler = submit(path, nop, custom);
    controller.abort();
    t.like(results, [{ status: 'execution_failed' }]);
  }
});

test('work is not begun once its signal is aborted', async (t) => {
  const [tasks, dst] = [[], alloc(8)];
  const [controller, custom] = abortable({ executor: (task) => tasks.push(task) });
  const waiting = submit(software, fill, PATTERN, dst, custom).then();
  controller.abort();
  const late = submit(
    software,
    fill,
    PATTERN,
    dst,
    new ExecutionInterface({ signal: controller.signal }),
  );
  t.false(late.valid());
  for (const result of [await waiting, await late])
    t.regex(`${result.status} ${result.message}`, /^execution_failed .* changed nothing/);
  await tasks[0]();
  t.deepEqual(dst, Buffer.alloc(8));
  t.throws(() => new ExecutionInterface({ signal: controller }), { instanceOf: TypeError });
});

test("an executor's work is stopped after it has begun", async (t) => {
  const [[controller, custom], [, path]] = [
    abortable({ executor: (task) => task() }),
    pausedDevice(),
  ];
  controller.signal.addEventListener('abort', (event) => event.stopImmediatePropagation());
  const handler = submit(path, nop, custom);
  controller.abort();
  t.regex((await handler).message, /^nop was cancelled/);
});

test.serial('an aborted sequence keeps the results of the calls that ran', async (t) => {
  const [[controller, custom], data, dst, sequence] = [
    abortable(),
    noise(64),
    alloc(2 * GiB),
    new Sequence(3),
  ];
  sequence.add(crc, data);
  sequence.add(fill, PATTERN, dst);
  sequence.add(crc, dst);
  const handler = submit(software, batch, sequence, custom);
  spinUntil(() => dst[0] !== 0);
  controller.abort();
  t.like(await handler, { status: 'execution_failed', operationsCompleted: 1 });
  t.deepEqual(
    [0, 1, 2].map((index) => sequence.result(index).status),
    ['ok', 'execution_failed', 'execution_failed'],
  );
  t.is(sequence.result(0).crcValue, slowCrc(data));
});

test('a cancelled job keeps its fields, and can run again', async (t) => {
  const [[platform], data] = [pausedDevice(), noise(64)];
  const job = Object.assign(new Job(Path.Hardware, platform), {
    operation: Operation.Crc,
    sourceFirst: data,
    sourceLength: 64,
    crc: 5,
  });
  t.deepEqual([job.cancel(), job.submit()], [Status.Ok, Status.Ok]);
  const settled = job.settled();
  job.cancel();
  t.deepEqual([await settled, job.check(), job.crc], [Status.Cancelled, Status.Cancelled, 5]);
  platform.resume();
  t.deepEqual(
    [job.submit(), job.wait(), job.cancel(), job.crc],
    [Status.Ok, Status.Ok, Status.Ok, slowCrc(data)],
  );
});

test('a closed pool finishes its work and takes no more', async (t) => {
  const data = noise(32 * MiB);
  for (const close of ['close', Symbol.dispose]) {
    const executor = new ThreadPool({ threads: 2 });
    const handlers = [1, 2, 3].map(() =>
      submit(software, crc, data, new ExecutionInterface({ executor })),
    );
    executor[close]();
    executor.close();
    t.deepEqual(
      (await Promise.all(handlers)).map(({ status }) => status),
      ['ok', 'ok', 'ok'],
    );
    t.regex(
      submit(software, nop, new ExecutionInterface({ executor })).get().message,
      /pool is closed/,
    );
  }
});

test('disposing of a platform finishes its work', async (t) => {
  const [platform, path] = pausedDevice();
  const handler = submit(path, nop);
  platform[Symbol.dispose]();
  t.is((await handler).status, 'ok');
  t.regex(submit(path, nop).get().message, /closed/);
});

test('aborted work takes no more of a slow device', async (t) => {
  const [[controller, custom], dst] = [abortable(), alloc(MiB)];
  const path = hardware.on(Platform.emulate({ bytesPerSecond: 100 }));
  const handler = submit(path, fill, PATTERN, dst, custom);
  await sleep(20);
  controller.abort();
  t.deepEqual(
    [(await handler).status, (await submit(path, nop)).status],
    ['execution_failed', 'ok'],
  );
});
