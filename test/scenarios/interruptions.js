// JavaScript that is cut off between two steps. Memory stays safe, every other job settles, a wait can
// be made again, and a submission has either started its work or not. Each scenario must also end by
// itself, which it does only if no job is left keeping the event loop alive.

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { promiseHooks } from 'node:v8';
import { runInNewContext } from 'node:vm';
import * as highLevel from 'dml-node';
import * as lowLevel from 'dml-node/lowlevel';
import { KiB, PATTERN, noise, slowCrc, total } from '../support/data.js';
import { secondCopy } from '../support/scenario-tools.js';
import { until } from '../support/waiting.js';

const data = noise(300 * KiB);
const expected = slowCrc(data);

/** Each gives a function to interrupt, and one that then checks that nothing was lost. */
function exercises({ Job, Path, Operation, Status, crc, software, submit, ...dml }) {
  const awaited = (size) => () => {
    const part = data.subarray(0, size);
    const job = Object.assign(new Job(Path.Software), {
      operation: Operation.Crc,
      sourceFirst: part,
      sourceLength: size,
    });
    let promise;
    return [
      () => job.submit() || ((promise = job.settled()), job.wait()),
      async () => {
        await promise?.catch((error) => assert.ok(error instanceof RangeError));
        assert.equal(await job.settled(), Status.Ok);
        assert.ok([promise ? slowCrc(part) : 0, slowCrc(part)].includes(job.crc));
        assert.deepEqual(
          [job.submit(), job.wait(), job.crc],
          [Status.Ok, Status.Ok, slowCrc(part)],
        );
      },
    ];
  };
  const runOnce = (size) => () => {
    const bytes = Buffer.from(data);
    const idle = new dml.ExecutionInterface({ executor() {} });
    const handler = submit(
      software,
      dml.memMove,
      bytes.subarray(1, size),
      bytes.subarray(0, size - 1),
      idle,
    );
    const promise = handler.then();
    return [
      () => handler.get(),
      async () => {
        assert.deepEqual([handler.get(), await promise], [{ status: 'ok' }, { status: 'ok' }]);
        assert.ok(bytes.subarray(0, size - 1).equals(data.subarray(1, size)));
      },
    ];
  };
  function blocking() {
    const handler = submit(software, crc, data);
    const promise = handler.then();
    return [
      () => [handler.get(), ...Array.from({ length: 2 }, () => submit(software, crc, data).get())],
      async () =>
        assert.deepEqual([(await promise).crcValue, handler.get().crcValue], [expected, expected]),
    ];
  }
  function sequence() {
    const [calls, page] = [new dml.Sequence(2), dml.alloc(8)];
    calls.add(crc, data);
    dml.execute(software, dml.batch, calls);
    return [
      () => [submit(software, dml.batch, calls).get(), calls.add(dml.fill, PATTERN, page)],
      async () => {
        let result;
        await until(async () => {
          result = await submit(software, dml.batch, calls);
          if (result.status !== 'ok') assert.match(result.message, /still running/);
          return result.status === 'ok';
        });
        assert.equal(result.operationsCompleted, calls.length);
        assert.equal(calls.result(0).crcValue, expected);
        assert.equal(page.readBigUInt64LE(), calls.length === 2 ? PATTERN : 0n);
      },
    ];
  }
  return [awaited(64), awaited(data.length), runOnce(64), runOnce(data.length), blocking, sequence];
}

/** Interrupts each exercise at later and later points, beside other jobs, until one runs to its
 * end. Gives how often each was interrupted. */
async function sweep(dml, interrupt) {
  const interruptions = [];
  for (const prepare of exercises(dml)) {
    let point = 0;
    for (let wasInterrupted = true; wasInterrupted; point++) {
      assert.ok(point < 10_000, 'the exercise never runs to its end');
      // So many that the next submission collects those that have finished.
      const bystanders = Array.from({ length: 16 }, () =>
        dml.submit(dml.software, dml.crc, data).then(),
      );
      const [action, check] = prepare();
      try {
        interrupt(action, point);
        wasInterrupted = false;
      } catch (error) {
        assert.ok(error instanceof RangeError, error);
      }
      await check();
      for (const { crcValue } of await Promise.all(bystanders)) assert.equal(crcValue, expected);
    }
    interruptions.push(point - 1);
  }
  return interruptions;
}

const STATEMENT = /^(\t+)(?=(?:if|for) \(|(?:const |let |return\b|this\.|[\w$]+[.([]).*;$)/gm;

/** A copy of the package, and a way to call it so that only the first so many of its lines run. */
function interruptible() {
  let linesLeft = Infinity;
  globalThis.nextLine = () => {
    if (linesLeft-- <= 0) throw new RangeError('interrupted');
  };
  const interrupt = (action, point) => {
    linesLeft = point;
    try {
      action();
    } finally {
      linesLeft = Infinity;
    }
  };
  return [secondCopy((text) => text.replace(STATEMENT, '$1nextLine();')), interrupt];
}

const sentTo = (platform) => total(platform, 'inFlight') + total(platform, 'descriptors');

export default {
  async 'nothing is lost whichever line is the last to run'() {
    const interruptions = await sweep(...interruptible());
    assert.ok(Math.min(...interruptions) > 30, `only ${interruptions} lines were tried`);
    assert.ok(interruptions.reduce((sum, count) => sum + count) > 500);
  },

  async 'awaited work that an interrupted wait has started keeps the process alive'() {
    const [dml, interrupt] = interruptible();
    const platform = dml.Platform.emulate({ latencyUs: 2000 });
    const idle = new dml.ExecutionInterface({ executor() {} });
    let startedAndInterrupted = 0;
    for (let point = 0; point < 150; point++) {
      const handler = dml.submit(dml.hardware.on(platform), dml.nop, idle);
      const [promise, before] = [handler.then(), sentTo(platform)];
      try {
        interrupt(() => handler.get(), point);
      } catch {
        if (sentTo(platform) > before) startedAndInterrupted++;
        else handler.get();
      }
      assert.equal((await promise).status, 'ok');
    }
    assert.ok(startedAndInterrupted > 3, `only ${startedAndInterrupted} points were tried`);
  },

  async 'a task that is called with too little stack throws, or sees its work through'() {
    const [dml, interrupt] = interruptible();
    let refusals = 0;
    for (let point = 0; point < 60; point++) {
      let task;
      const custom = new dml.ExecutionInterface({ executor: (given) => void (task = given) });
      const handler = dml.submit(dml.software, dml.crc, data, custom);
      try {
        interrupt(task, point);
      } catch {
        refusals++;
        task();
      }
      assert.equal((await handler).crcValue, expected);
    }
    assert.ok(refusals > 0 && refusals < 60);
  },

  async 'a promise hook that asks about a job loses no result'() {
    const { ExecutionInterface, Platform, crc, hardware, software, submit } = highLevel;
    for (const hook of ['onInit', 'onSettled']) {
      for (const custom of [undefined, new ExecutionInterface({ executor() {} })]) {
        const platform = Platform.emulate();
        platform.pause();
        const bystander = submit(hardware.on(platform), crc, data).then();
        const handler = submit(software, crc, data, custom);
        let seen;
        const stop = promiseHooks[hook](() => (stop(), (seen = handler.get())));
        const promise = handler.then();
        if (hook === 'onSettled') handler.get();
        setTimeout(() => platform.resume(), 50).unref();
        for (const { crcValue } of [await promise, await bystander, seen])
          assert.equal(crcValue, expected);
      }
    }
  },

  async 'a promise hook that submits a job again does not hide that run'() {
    const { Job, Path, Platform, Status } = lowLevel;
    const platform = Platform.emulate({ latencyUs: 50_000 });
    const job = new Job(Path.Hardware, platform);
    job.submit();
    const settled = job.settled();
    const stop = promiseHooks.onSettled(() => (stop(), platform.pause(), job.submit()));
    job.wait();
    await settled;
    assert.equal(job.check(), Status.BeingProcessed);
  },

  async "a wait is fulfilled although the stack overflows in its promise's executor"() {
    const { ExecutionInterface, Platform, hardware, nop, submit } = highLevel;
    const [platform, RealPromise, tasks] = [Platform.emulate(), Promise, []];
    platform.pause();
    const job = new lowLevel.Job(lowLevel.Path.Hardware, platform);
    job.submit();
    const later = new ExecutionInterface({ executor: (task) => tasks.push(task) });
    const handlers = [undefined, later].map((custom) => submit(hardware.on(platform), nop, custom));
    // This is what comes of such an overflow.
    let overflows = 0;
    globalThis.Promise = function () {
      overflows++;
      return RealPromise.reject(new RangeError('Maximum call stack size exceeded'));
    };
    const promises = [job.settled(), ...handlers.map((handler) => handler.then())];
    globalThis.Promise = RealPromise;
    assert.equal(overflows, 3);
    await sleep(1);
    tasks[0]();
    platform.resume();
    const ok = { status: 'ok' };
    assert.deepEqual(await Promise.all(promises), [lowLevel.Status.Ok, ok, ok]);
  },

  async 'nothing is lost when the stack overflows'() {
    const interruptions = await sweep({ ...lowLevel, ...highLevel }, (action, point) => {
      let framesToSpare = point;
      let failure;
      const descend = () => {
        try {
          descend();
        } catch (overflow) {
          if (framesToSpare-- > 0) throw overflow;
          try {
            action();
          } catch (error) {
            failure = error;
          }
        }
      };
      descend();
      if (failure) throw failure;
    });
    assert.ok(Math.min(...interruptions) > 1, `only ${interruptions} overflows were tried`);
  },

  async 'an overflow while awaiting a job leaves no other job keeping the process alive'() {
    const { Job, Path, Platform, Status } = lowLevel;
    const [stuck, platform] = [Platform.emulate({ timeoutMs: 600_000 }), Platform.emulate()];
    const submitNop = (where) => {
      const job = new Job(Path.Hardware, where);
      assert.equal(job.submit(), Status.Ok);
      return job;
    };
    stuck.pause();
    submitNop(stuck);
    platform.pause();
    const [job, RealPromise] = [submitNop(platform), Promise];
    // A real overflow at that point would also have Node print a complaint of its own.
    globalThis.Promise = function () {
      throw new RangeError('Maximum call stack size exceeded');
    };
    for (let attempt = 0; attempt < 2; attempt++) assert.throws(() => job.settled(), RangeError);
    globalThis.Promise = RealPromise;
    platform.resume();
    assert.equal(await job.settled(), Status.Ok);
  },

  async 'jobs settle although a vm timeout ends a loop of other jobs'() {
    const { crc, software, submit } = highLevel;
    const loop = () => {
      for (;;) submit(software, crc, data).get();
    };
    const promises = [];
    for (let round = 0; round < 50; round++) {
      for (let job = 0; job < 100; job++) promises.push(submit(software, crc, data).then());
      assert.throws(() => runInNewContext('loop()', { loop }, { timeout: 2 }), /timed out/);
      await sleep(1);
    }
    assert.ok((await Promise.all(promises)).every(({ crcValue }) => crcValue === expected));
  },
};
