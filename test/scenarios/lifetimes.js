// Things that must not be kept for ever, be shared wrongly between copies, or wait on a thread.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { createContext, runInContext } from 'node:vm';
import { parentPort } from 'node:worker_threads';
import * as dml from 'dml-node';
import { Job, Operation, Path, Status } from 'dml-node/lowlevel';
import { MiB, PATTERN } from '../support/data.js';
import {
  buildLibrary,
  collect,
  onLinux,
  residentMiB,
  secondCopy,
  startWorker,
  threadCount,
} from '../support/scenario-tools.js';
import { spinUntil, until } from '../support/waiting.js';

const { ExecutionInterface, Platform, ThreadPool, alloc, crc, fill, hardware, software, submit } =
  dml;

const newDrain = (where) => Object.assign(new Job(...where), { operation: Operation.Drain });

/** Evaluates the low level in a context of its own, as a test runner does, and then `code` beside it. */
function inNewContext(code, globals) {
  const path = createRequire(import.meta.url).resolve('dml-node/lowlevel');
  const text = readFileSync(path, 'utf8');
  const require = createRequire(path);
  const context = createContext({ process, Buffer, require, exports: {}, ...globals });
  return new WeakRef(
    runInContext(`(() => {${text}\n${code}})(); globalThis.witness = []`, context),
  );
}

const FILL_JOB = `Object.assign(new Job(Path.Software), {
  operation: Operation.Fill, pattern: 7n, destinationFirst: memory, destinationLength: memory.length })`;

const WITHOUT_THREADS = `
  import assert from 'node:assert/strict';
  import { Platform, alloc, crc, execute, fill, hardware, software, submit } from 'dml-node';
  const path = hardware.on(Platform.emulate({ timeoutMs: 1 }));
  const size = 32 * 2 ** 20;
  process.env.THREADS_LEFT = process.argv[1];
  for (let round = 0; round < 5; round++) {
    for (const memory of [new ArrayBuffer(size, { maxByteLength: size }), alloc(size)]) {
      execute(path, fill, 1n, memory);
      await submit(path, fill, 1n, memory);
      assert.equal((await submit(software, crc, memory)).status, 'ok');
    }
  }`;

export async function dropPoolsForEver() {
  const classes = [];
  for (let copy = 0; copy < 30; copy++) inNewContext('classes.push(ThreadPool)', { classes });
  for (let round = 0; ; round++) {
    for (const Pool of classes) assert.ok(new Pool());
    globalThis.gc();
    if (round === 0) parentPort.postMessage('started');
    await sleep(0);
  }
}

const scenarios = {
  async 'a worker can be terminated while what its copies dropped is being finalized'() {
    for (let round = 0; round < 15; round++) {
      const worker = startWorker(import.meta.url, 'dropPoolsForEver');
      await once(worker, 'message');
      await sleep(4 * round);
      assert.equal(await worker.terminate(), 1);
    }
  },

  async 'an idle copy of the package is collected with its context'() {
    const memory = alloc(MiB);
    const contexts = Array.from({ length: 20 }, () =>
      inNewContext(`globalThis.job = ${FILL_JOB}; job.submit(); job.settled();`, { memory }),
    );
    // On a busy machine, the jobs or the engine's compiler may hold the contexts for a while.
    for (let round = 0; contexts.filter((context) => context.deref()).length > 2; round++) {
      assert.ok(round < 300, 'the contexts are still alive');
      await sleep(0);
      await collect();
    }
  },

  async 'a copy of the package with work in flight is not collected'() {
    const memory = alloc(512 * MiB);
    const settled = new Promise((resolve) =>
      inNewContext(`const job = ${FILL_JOB}; job.submit(); job.settled().then(resolve);`, {
        memory,
        resolve,
      }),
    );
    await collect();
    assert.deepEqual([await settled, memory.at(-8)], [Status.Ok, 7]);
  },

  async "one copy of the package does not take away another's guard"() {
    const other = secondCopy();
    const platform = Platform.emulate();
    for (const [first, second] of [
      [dml, other],
      [other, dml],
    ]) {
      const data = new Uint8Array(64 * MiB);
      const paused = first === dml ? platform : first.Platform.emulate();
      paused.pause();
      const long = first.submit(first.hardware.on(paused), first.fill, PATTERN, data);
      second.submit(second.software, second.crc, data.subarray(0, MiB)).get();
      data.buffer.transfer(16);
      paused.resume();
      assert.equal((await long).status, 'ok');
    }
  },

  'dropped batches let go of their buffers in a loop that never yields, among many that are kept'() {
    const runTwice = (size) => {
      const sequence = new dml.Sequence(1);
      sequence.add(fill, PATTERN, new Uint8Array(size));
      for (let run = 0; run < 2; run++) dml.execute(software, dml.batch, sequence);
      return sequence;
    };
    const kept = Array.from({ length: 2000 }, () => runTwice(64));
    const before = residentMiB();
    for (let round = 0; round < 200; round++) {
      runTwice(8 * MiB);
      assert.ok(residentMiB() - before < 800);
    }
    assert.equal(dml.execute(software, dml.batch, kept[0]).status, 'ok');
  },

  "an executor's finished work lets go of its buffers in a loop that never yields"() {
    const custom = new ExecutionInterface({ executor: (task) => task() });
    const before = residentMiB();
    for (let round = 0; round < 200; round++) {
      submit(software, fill, PATTERN, new Uint8Array(8 * MiB), custom);
      newDrain([Path.Software]).execute();
      assert.ok(residentMiB() - before < 800);
    }
  },

  async 'shared memory that is dropped is collected'() {
    const before = residentMiB();
    for (let round = 0; round < 64; round++) {
      await submit(software, fill, PATTERN, alloc(32 * MiB, { shared: true }));
      assert.ok(residentMiB() - before < 1024);
    }
  },

  async 'a signal does not keep work whose task an executor has dropped'() {
    const controller = new AbortController();
    const full = () => assert.fail('full');
    const submitTo = (executor, data) =>
      submit(software, crc, data, new ExecutionInterface({ executor, signal: controller.signal }));
    const references = [() => {}, full].map((executor) => {
      const data = alloc(MiB);
      if (executor === full) assert.throws(() => submitTo(executor, data), /full/);
      else submitTo(executor, data);
      return new WeakRef(data);
    });
    const awaited = submitTo(() => {}, alloc(MiB)).then();
    await collect();
    for (const reference of references) assert.equal(reference.deref(), undefined);
    controller.abort();
    assert.equal((await awaited).status, 'execution_failed');
  },

  async 'drains cost in proportion to their number, and finish in order'() {
    const platform = Platform.emulate({ timeoutMs: 600_000 });
    platform.pause();
    submit(hardware.on(platform), fill, PATTERN, alloc(64));
    const before = residentMiB();
    const drains = Array.from({ length: 30_000 }, () => newDrain([Path.Auto, platform]));
    for (const drain of drains) assert.equal(drain.submit(), Status.Ok);
    assert.ok(residentMiB() - before < 150);
    // The later ones still wait for the fill.
    spinUntil(() => drains[10].cancel() !== Status.BeingProcessed);
    await sleep(20);
    assert.equal(drains[11].check(), Status.BeingProcessed);
    platform.resume();
    assert.equal(await drains.at(-1).settled(), Status.Ok);
    assert.ok(
      drains.every(
        (drain, index) => drain.check() === (index === 10 ? Status.Cancelled : Status.Ok),
      ),
    );
  },

  async 'drains finish in order, and after the work before them, whichever are cancelled'() {
    const patterns = [
      (at) => at % 2,
      (at) => at > 0,
      (at) => at < 29_999,
      () => Math.random() < 0.9,
    ];
    for (const isCancelled of patterns) {
      for (const lag of [0, 3, 30_000]) {
        const platform = Platform.emulate({ timeoutMs: 600_000 });
        platform.pause();
        const work = submit(hardware.on(platform), fill, PATTERN, alloc(64));
        const drains = Array.from({ length: 30_001 }, () => newDrain([Path.Auto, platform]));
        const kept = [];
        for (let at = 0; at < drains.length + lag; at++) {
          drains[at]?.submit();
          if (at < lag) continue;
          if (at - lag < 30_000 && isCancelled(at - lag)) drains[at - lag].cancel();
          else kept.push(drains[at - lag]);
        }
        assert.ok(kept.every((drain) => drain.check() === Status.BeingProcessed));
        platform.resume();
        assert.equal(await kept.at(-1).settled(), Status.Ok);
        assert.ok(work.isFinished() && kept.every((drain) => drain.check() === Status.Ok));
      }
    }
  },

  'cancelled drains do not pile up behind one that is stuck'() {
    const platform = Platform.emulate({ timeoutMs: 600_000 });
    platform.pause();
    submit(hardware.on(platform), fill, PATTERN, alloc(64));
    const [stuck, ...pair] = Array.from({ length: 3 }, () => newDrain([Path.Auto, platform]));
    stuck.submit();
    const churn = (rounds) => {
      for (let round = 0; round < rounds; round++) {
        pair[round % 2].submit();
        pair[1 - (round % 2)].cancel();
      }
      return residentMiB();
    };
    const before = churn(100_000);
    assert.ok(churn(300_000) - before < 40);
  },

  async "a drain does not wait for another platform's drain"() {
    const [paused, idle] = [Platform.emulate({ timeoutMs: 600_000 }), Platform.emulate()];
    paused.pause();
    submit(hardware.on(paused), fill, PATTERN, alloc(64));
    const [stuck, ...free] = [[Path.Auto, paused], [Path.Hardware, idle], [Path.Software]].map(
      newDrain,
    );
    for (const job of [stuck, ...free]) job.submit();
    for (const job of free) assert.equal(await job.settled(), Status.Ok);
    assert.equal(stuck.check(), Status.BeingProcessed);
  },
};

scenarios['a pool for each request leaves few threads, and idle ones retire'] = onLinux(
  async () => {
    const [data, pools, before] = [alloc(MiB), [], threadCount()];
    for (let request = 0; request < 600; request++) {
      const executor = pools[pools.push(new ThreadPool({ threads: 1 })) - 1];
      await submit(software, crc, data, new ExecutionInterface({ executor }));
    }
    await sleep(200);
    assert.ok(threadCount() < before + 100);
    await until(() => threadCount() <= before + 4);
    assert.equal(
      (await submit(software, crc, data, new ExecutionInterface({ executor: pools[0] }))).status,
      'ok',
    );
  },
);

scenarios['a finished call does not keep its signal'] = async () => {
  async function call() {
    const { signal } = new AbortController();
    await submit(software, crc, alloc(MiB), new ExecutionInterface({ signal }));
    return new WeakRef(signal);
  }
  const signal = await call();
  await until(() => signal.deref() === undefined, collect);
};

scenarios['no wait depends on a thread that could not be made'] = onLinux(() => {
  const env = { ...process.env, LD_PRELOAD: buildLibrary('thread-limit') };
  for (const left of ['0', '1', '2'])
    execFileSync(process.execPath, ['--input-type=module', '--eval', WITHOUT_THREADS, left], {
      env,
    });
});

export default scenarios;
