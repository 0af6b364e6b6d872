import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import {
  ExecutionInterface,
  Handler,
  Platform,
  Sequence,
  ThreadPool,
  alloc,
  batch,
  crc,
  difCheck,
  fill,
  hardware,
  memMove,
  nop,
  software,
  submit,
} from 'dml-node';
import { Job, Operation, Path } from 'dml-node/lowlevel';
import pLimit from 'p-limit';
import { evaluate } from '../../support/child.js';
import { KiB, MiB, PATTERN, noise, slowCrc } from '../../support/data.js';
import { whereHeld } from '../../support/where.js';

const data = noise(5 * MiB);
const summed = { status: 'ok', crcValue: slowCrc(data) };
const using = (executor, allocator) => new ExecutionInterface({ executor, allocator });

test('a handler gives its result as often as asked, in either way', async (t) => {
  const handler = submit(software, crc, data);
  t.deepEqual(
    [await handler, handler.get(), await handler, handler.isFinished(), handler.valid()],
    [summed, summed, summed, true, true],
  );
});

test('a refused call and an empty handler are invalid and already finished', async (t) => {
  const refused = [
    submit(software, memMove, data, alloc(1)),
    submit(software, crc, null),
    submit(software, crc, null, using(t.fail)),
    new Handler(),
  ];
  t.deepEqual(
    refused.map((handler) => [handler.valid(), handler.isFinished()]),
    refused.map(() => [false, true]),
  );
  t.deepEqual(
    (await Promise.all(refused)).map((result) => result.status),
    ['inconsistent_size', 'nullptr_error', 'nullptr_error', 'error'],
  );
  t.throws(() => submit(software, memMove, data, data, {}), {
    instanceOf: TypeError,
    message: /ExecutionInterface/,
  });
});

test('work of up to 256 KiB is done before submit returns', (t) => {
  for (const size of [64 * KiB, 256 * KiB]) {
    t.true(submit(software, crc, data.subarray(0, size)).isFinished());
    t.true(submit(software, crc, new Uint32Array(size / 4)).isFinished());
  }
});

test("a result that was lost with the allocator's memory is no success", async (t) => {
  for (const size of [64, data.length]) {
    const fields = new ArrayBuffer(256);
    const custom = new ExecutionInterface({ allocator: () => fields });
    const handler = submit(software, crc, data.subarray(0, size), custom);
    structuredClone(fields, { transfer: [fields] });
    const { status, crcValue, message } = await handler;
    t.deepEqual([status, crcValue], ['error', 0]);
    t.regex(message, /allocator supplied is gone/);
  }
});

test('any number can wait for work that its executor has not started', async (t) => {
  const tasks = [];
  const handler = submit(
    software,
    crc,
    data,
    using((task) => tasks.push(task)),
  );
  // If each were woken once for every other, this would take hours.
  const waiters = Array.from({ length: 200_000 }, () => handler.then());
  tasks[0]();
  t.deepEqual([...new Set(await Promise.all(waiters))], [summed]);
});

test("a move has no outputs to lose with the allocator's memory", async (t) => {
  const fields = new ArrayBuffer(256);
  const custom = new ExecutionInterface({ allocator: () => fields });
  const handler = submit(software, memMove, data, alloc(data.length), custom);
  structuredClone(fields, { transfer: [fields] });
  t.deepEqual(await handler, { status: 'ok' });
});

test('a task still does its work after its executor has thrown', async (t) => {
  const [tasks, dst] = [[], alloc(data.length)];
  const failing = using((task) => {
    tasks.push(task);
    throw new Error('full');
  });
  t.throws(() => submit(software, memMove, data, dst, failing), { message: 'full' });
  await tasks[0]();
  t.true(dst.equals(data));
});

whereHeld('p-limit is an executor, and bounds the jobs in flight', async (t) => {
  const platform = Platform.emulate({ queueSize: 2 });
  const limited = using(pLimit(2));
  platform.pause();
  const handlers = Array.from({ length: 10 }, () =>
    submit(hardware.on(platform), crc, data, limited),
  );
  await nextTurn();
  t.deepEqual([limited.executor.activeCount, limited.executor.pendingCount], [2, 8]);
  t.false(handlers.some((handler) => handler.isFinished()));
  platform.resume();
  t.deepEqual(await Promise.all(handlers), Array(10).fill(summed));
  t.is(platform.stats().queues[0].refusals, 0);
});

test('get() starts a task that its executor has not, and the work runs once', async (t) => {
  const [tasks, dst] = [[], alloc(MiB)];
  const handler = submit(
    software,
    fill,
    PATTERN,
    dst,
    using((task) => tasks.push(task)),
  );
  const awaited = Promise.resolve(handler);
  await nextTurn();
  t.deepEqual([handler.valid(), handler.isFinished(), dst[0]], [true, false, 0]);
  t.deepEqual([handler.get(), await awaited, dst[0]], [{ status: 'ok' }, { status: 'ok' }, 1]);
  dst.fill(0);
  await tasks[0]();
  t.is(dst[0], 0);
});

test('an executor that fails leaves nobody waiting', async (t) => {
  const error = new TypeError('no room');
  const failing = () => {
    throw error;
  };
  t.throws(() => submit(software, crc, data, using(failing)), { is: error });
  const handler = submit(
    software,
    crc,
    data,
    using(async () => failing()),
  );
  t.like(await handler, { status: 'execution_failed', crcValue: 0 });
  t.regex(handler.get().message, /no room/);
  t.false(handler.valid());
  t.deepEqual(
    await submit(
      software,
      crc,
      data,
      0,
      using((task) => task().then(failing)),
    ),
    summed,
  );
});

test('an allocator supplies the memory for jobs and sequences', async (t) => {
  const given = [];
  const allocator = (size) => given[given.push(Buffer.alloc(size)) - 1];
  const sequence = new Sequence(1, allocator);
  sequence.add(fill, PATTERN, alloc(MiB));
  t.is((await submit(software, batch, sequence, using(undefined, allocator))).status, 'ok');
  await submit(software, fill, PATTERN, alloc(8), using(undefined, allocator));
  t.deepEqual(
    given.map((memory) => memory.includes('0102030405060708', 'hex')),
    [true, false, true],
  );
  for (const options of [{ executor: 1 }, { allocator: 1 }, { pool: 1 }])
    t.throws(() => new ExecutionInterface(options), { instanceOf: TypeError });
});

test('a thread pool runs sequences and single calls', async (t) => {
  const pooled = using(new ThreadPool({ threads: 3, numaId: 0 }));
  const sequence = new Sequence(2);
  sequence.add(crc, data);
  t.deepEqual(
    [submit(software, crc, data, pooled).get(), await submit(software, crc, data, pooled)],
    [summed, summed],
  );
  t.deepEqual(
    [await submit(software, batch, sequence, pooled), sequence.result(0)],
    [{ status: 'ok', operationsCompleted: 1 }, summed],
  );
});

test('a handler has catch and finally, as a promise does', async (t) => {
  let finished = 0;
  const handler = submit(software, crc, data);
  t.deepEqual(
    [await handler.catch(t.fail), await handler.finally(() => finished++), finished],
    [summed, summed, 1],
  );
  await t.throwsAsync(
    handler.finally(() => JSON.parse('{')),
    { instanceOf: SyntaxError },
  );
});

const refusedOnce = submit(software, crc, null);
const LOOPS = {
  'one handler again and again': () => refusedOnce,
  'small calls': () => submit(software, crc, data.subarray(0, 64)),
  'small jobs': () => submit(software, nop),
  'refused calls': () => submit(software, crc, null),
  'jobs that leave the thread': () => submit(software, crc, data.subarray(0, 257 * KiB)),
  'jobs that it has blocked on': () => {
    const handler = submit(software, crc, data.subarray(0, 257 * KiB));
    const promise = handler.then();
    handler.get();
    return promise;
  },
  'jobs that a later submission collects': () => {
    const promise = submit(software, crc, data.subarray(0, 257 * KiB)).then();
    Object.assign(new Job(Path.Software), { operation: Operation.Drain }).execute();
    for (let job = 0; job < 16; job++) submit(software, crc, data.subarray(0, 257 * KiB));
    return promise;
  },
  'low-level jobs': () => ((job) => job.submit() || job.settled())(new Job(Path.Software)),
};

for (const [name, start] of Object.entries(LOOPS)) {
  test.serial(`a loop that awaits ${name} lets timers run`, async (t) => {
    const lane = async () => {
      const timer = { hasRun: false };
      setTimeout(() => (timer.hasRun = true), 5);
      let count = 0;
      while (!timer.hasRun && count++ < 5e6) await start();
      return timer.hasRun;
    };
    t.deepEqual(await Promise.all([lane(), lane(), lane()]), [true, true, true]);
  });
}

test.serial('a loop that awaits only some of its small calls lets timers run', async (t) => {
  const small = () => submit(software, crc, data.subarray(0, 64));
  for (let awaited = 0; awaited < 4; awaited++) {
    const timer = { hasRun: false };
    setTimeout(() => (timer.hasRun = true), 5);
    for (let round = 0; round < 1e5 && !timer.hasRun; round++)
      await [small().then(), small().then(), small().then(), small().then()][awaited];
    t.true(timer.hasRun);
  }
});

test.serial('a slow loop of small calls lets timers run after a few dozen', async (t) => {
  const timer = { hasRun: false };
  setTimeout(() => (timer.hasRun = true), 1);
  for (let round = 0; round < 128 && !timer.hasRun; round++) {
    await submit(software, crc, data.subarray(0, 64));
    for (const now = Date.now(); Date.now() === now;);
  }
  t.true(timer.hasRun);
});

test.serial("a handler's callbacks run in the order in which they were added", async (t) => {
  const tasks = [];
  const later = new ExecutionInterface({ executor: (task) => tasks.push(task) });
  let inOrder = 0;
  for (let round = 0; round < 5000; round++) {
    const handler = submit(software, crc, data.subarray(0, 64), round % 100 ? undefined : later);
    const order = [];
    const first = handler[round % 3 ? 'then' : 'finally'](() => order.push(1));
    tasks.pop()?.();
    await Promise.all([first, handler.then(() => order.push(2))]);
    if (order[0] === 1) inOrder++;
  }
  t.is(inOrder, 5000);
});

whereHeld('an executor can queue a sequence that is still running', async (t) => {
  const [platform, sequence] = [Platform.emulate(), new Sequence(1)];
  sequence.add(crc, data);
  const custom = new ExecutionInterface({ executor: pLimit(1) });
  const run = () => submit(hardware.on(platform), batch, sequence, custom);
  platform.pause();
  const first = run();
  await nextTurn();
  const second = run();
  platform.resume();
  t.deepEqual([(await first).status, (await second).status], ['ok', 'ok']);
});

test('awaiting finished work as the process ends holds nothing up', async (t) => {
  const source = `import { crc32cAsync, nop, software, submit } from 'dml-node';
    process.on('beforeExit', async () => {
      for (const start = Date.now(); Date.now() - start < 10; );
      console.log('before', (await submit(software, nop)).status);
    });
    process.on('exit', async () => {
      for (let call = 0; call < 2000; call++) await submit(software, nop);
      console.log('exit', await crc32cAsync(''));
    });`;
  t.like(await evaluate(source), { code: 0, stdout: 'before ok\nexit 0\n' });
});

test('a loop of awaits lets timers run while the clock is stopped', async (t) => {
  const source = `import { nop, software, submit } from 'dml-node';
    Date.now = () => 0;
    setTimeout(() => process.exit(7), 5);
    for (let call = 0; call < 1e7; call++) await submit(software, nop);
    process.exit(1);`;
  t.is((await evaluate(source)).code, 7);
});

test('options in any other shape than an ExecutionInterface are explained', (t) => {
  const [signal, pool] = [AbortSignal.abort(), new ThreadPool()];
  const calls = [
    [crc, data],
    [crc, data.subarray(0, 9)],
    [memMove, data, data],
    [difCheck, data],
  ];
  for (const call of calls) {
    for (const last of [{ signal }, { executor: pool }, { allocator: alloc }, signal, pool])
      t.throws(() => submit(software, ...call, last), { message: /pass new ExecutionInterface/ });
  }
});

test.serial('work that cannot be started when its turn comes has a result', async (t) => {
  const source = `import { ExecutionInterface, Platform, hardware, nop, submit } from 'dml-node';
    const handler = submit(hardware, nop, new ExecutionInterface({ executor: setImmediate }));
    Platform.host().close();
    process.env.DML_EMULATOR = 'no-such-model';
    console.log((await handler).message);`;
  const { code, stdout } = await evaluate(source, { env: { DML_EMULATOR: '1' } });
  t.is(code, 0);
  t.regex(stdout, /could not be started.*no-such-model/);
});

test.serial('work that get() could not start can still be aborted', async (t) => {
  const source = `import assert from 'node:assert';
    import { ExecutionInterface, Platform, hardware, nop, submit } from 'dml-node';
    const controller = new AbortController();
    const idle = new ExecutionInterface({ executor() {}, signal: controller.signal });
    const handler = submit(hardware, nop, idle);
    Platform.host().close();
    process.env.DML_EMULATOR = 'no-such-model';
    assert.throws(() => handler.get(), /no-such-model/);
    controller.abort();
    console.log((await handler).status);`;
  const { code, stdout } = await evaluate(source, { env: { DML_EMULATOR: '1' } });
  t.deepEqual([code, stdout.trim()], [0, 'execution_failed']);
});
