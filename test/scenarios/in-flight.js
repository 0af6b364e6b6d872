// What JavaScript can do while a job is in flight.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { parentPort } from 'node:worker_threads';
import * as dml from 'dml-node';
import { Job, Operation, Path, Status } from 'dml-node/lowlevel';
import { MiB, PATTERN, detach, noise, slowCrc } from '../support/data.js';
import {
  buildLibrary,
  collect,
  loadAddon,
  residentMiB,
  startWorker,
} from '../support/scenario-tools.js';
import { spinUntil, until } from '../support/waiting.js';

const {
  Platform,
  Sequence,
  alloc,
  automatic,
  batch,
  crc,
  execute,
  fill,
  hardware,
  memMove,
  software,
  submit,
} = dml;
const LARGE = 128 * MiB;

const isFilled = (bytes) => execute(software, dml.comparePattern, PATTERN, bytes).result === 0;

/** Does `mischief` to a buffer while the CPU works on it, and while a paused device has yet to. */
async function onBothPaths(makeBuffer, mischief) {
  const platform = Platform.emulate();
  platform.pause();
  for (const path of [software, hardware.on(platform)]) {
    const holder = { buffer: makeBuffer() };
    const handler = submit(path, fill, PATTERN, new Uint8Array(holder.buffer));
    const survivor = mischief(holder);
    globalThis.gc();
    if (path !== software) await collect().then(() => platform.resume());
    assert.equal((await handler).status, 'ok');
    if (survivor) assert.ok(isFilled(survivor));
  }
}

export function keepBusy({ emulated }) {
  const path = emulated ? hardware.on(Platform.emulate()) : software;
  const sequence = new Sequence(1);
  sequence.add(fill, PATTERN, alloc(8 * MiB));
  const again = (...call) => submit(path, ...call).then(() => again(...call));
  again(memMove, alloc(16 * MiB), alloc(16 * MiB));
  again(batch, sequence);
  parentPort.postMessage('busy');
  return new Promise(() => {});
}

export function leaveOnExternalBuffer({ addon, stay }) {
  const memory = loadAddon(addon)(LARGE);
  // So much work that it is sure to be in flight when the thread ends.
  for (let job = 0; job < 100; job++) submit(software, fill, PATTERN, memory);
  if (stay) return new Promise(() => parentPort.once('message', () => {}).postMessage('busy'));
  return undefined;
}

export function leaveOnPausedDevice() {
  const platform = Platform.emulate();
  platform.pause();
  submit(hardware.on(platform), fill, PATTERN, alloc(LARGE).fill(1));
}

export default {
  async 'a dropped handler is collected, and its work still gets done'() {
    const dst = alloc(LARGE);
    const handler = new WeakRef(submit(software, fill, PATTERN, dst));
    await collect();
    assert.equal(handler.deref(), undefined);
    assert.equal(
      Object.assign(new Job(Path.Software), { operation: Operation.Drain }).execute(),
      Status.Ok,
    );
    assert.ok(isFilled(dst));
  },

  'a buffer can be dropped in flight': () =>
    onBothPaths(
      () => new ArrayBuffer(LARGE),
      (holder) => void delete holder.buffer,
    ),

  'a buffer can be transferred and dropped in flight': () =>
    onBothPaths(
      () => new ArrayBuffer(LARGE),
      (holder) => void detach(holder.buffer),
    ),

  'a buffer transferred in flight gets the result': () =>
    onBothPaths(
      () => new ArrayBuffer(LARGE),
      (holder) => detach(holder.buffer),
    ),

  'a buffer can be transferred to a new length in flight': () =>
    onBothPaths(
      () => new ArrayBuffer(LARGE),
      (holder) => void holder.buffer.transfer(8).transfer(2 * LARGE),
    ),

  async "a thread can end in flight on another addon's external buffer"() {
    const addon = buildLibrary('mapped-buffer');
    assert.deepEqual(
      await once(startWorker(import.meta.url, 'leaveOnExternalBuffer', { addon }), 'exit'),
      [0],
    );
    const worker = startWorker(import.meta.url, 'leaveOnExternalBuffer', { addon, stay: true });
    await once(worker, 'message');
    await worker.terminate();
    leaveOnExternalBuffer({ addon });
  },

  async 'WebAssembly memory can grow in flight'() {
    let memory;
    await onBothPaths(
      () => (memory = new WebAssembly.Memory({ initial: 1024 })).buffer,
      () => new Uint8Array(memory.grow(1024) && memory.buffer, 0, 64 * MiB),
    );
  },

  async 'a resizable buffer is done with before submit returns, so it can shrink'() {
    const platform = Platform.emulate();
    const sequence = new Sequence(1);
    const buffer = new ArrayBuffer(0, { maxByteLength: LARGE });
    const view = new Uint8Array(buffer);
    for (const path of [software, hardware.on(platform), software]) {
      buffer.resize(LARGE);
      if (sequence.length === 0) sequence.add(fill, PATTERN, view);
      const handlers = [submit(path, fill, PATTERN, view), submit(path, batch, sequence)];
      assert.ok(
        handlers.every((handler) => handler.isFinished() && handler.get().status === 'ok') &&
          isFilled(view),
      );
      buffer.resize(8);
      assert.equal(execute(path, batch, sequence).status, 'bad_size');
    }
    buffer.resize(MiB);
    platform.pause();
    assert.match(submit(hardware.on(platform), crc, view).get().message, /paused.*resizable/);
    assert.equal(submit(automatic.on(platform), crc, view).get().crcValue, slowCrc(view));
  },

  async "a job's fields can change in flight"() {
    const dst = alloc(LARGE);
    const job = Object.assign(new Job(Path.Software), {
      operation: Operation.Fill,
      destinationFirst: dst,
      destinationLength: LARGE,
      pattern: PATTERN,
    });
    job.submit();
    Object.assign(job, {
      operation: Operation.Batch,
      destinationFirst: alloc(1),
      destinationLength: 2 ** 40,
      pattern: 0n,
      batch: null,
    });
    await collect();
    assert.equal(await job.settled(), Status.Ok);
    assert.ok(isFilled(dst));
  },

  async 'a prepared batch whose buffer is transferred between runs is refused, and writes nothing'() {
    const [buffer, sequence] = [new ArrayBuffer(16 * MiB), new Sequence(1)];
    sequence.add(fill, PATTERN, buffer);
    for (let run = 0; run < 3; run++)
      assert.equal((await submit(software, batch, sequence)).status, 'ok');
    const moved = new Uint8Array(detach(buffer)).fill(0);
    await collect();
    for (const result of [
      execute(software, batch, sequence),
      await submit(software, batch, sequence),
    ]) {
      assert.match(result.message, /^task 0: .*transferred/);
    }
    assert.ok(moved.every((byte) => byte === 0));
  },

  async 'a finished job lets go of its buffers'() {
    const emulated = hardware.on(Platform.emulate());
    const prepare = (buffer) => {
      const sequence = new Sequence(1);
      sequence.add(fill, PATTERN, buffer);
      for (let run = 0; run < 3; run++) execute(software, batch, sequence);
    };
    const uses = [
      (buffer) => execute(software, fill, PATTERN, buffer),
      (buffer) => execute(emulated, fill, PATTERN, buffer),
      async (buffer) =>
        [submit(software, fill, PATTERN, buffer)].map((handler) => (handler.get(), handler)),
      async (buffer) => [await submit(emulated, fill, PATTERN, buffer), detach(buffer).byteLength],
      prepare,
    ];
    const [kept, before] = [[], residentMiB()];
    for (const use of uses) {
      kept.push(await use(new ArrayBuffer(LARGE)));
      await collect();
      assert.ok(residentMiB() < before + 64, `${use} left ${residentMiB() - before} MiB`);
    }
  },

  async 'a worker can be terminated in flight, over and over'() {
    for (let round = 0; round < Number(process.env.TERMINATIONS ?? 100); round++) {
      const worker = startWorker(import.meta.url, 'keepBusy', { emulated: round % 2 });
      await once(worker, 'message');
      await sleep(round % 7);
      await worker.terminate();
    }
    await collect();
    assert.ok(residentMiB() < 500, `${residentMiB()} MiB are resident`);
  },

  async 'a worker can end while a paused device has its job'() {
    for (let round = 0; round < 4; round++) {
      assert.deepEqual(
        await once(startWorker(import.meta.url, 'leaveOnPausedDevice'), 'exit'),
        [0],
      );
    }
    assert.ok(residentMiB() < 300, `${residentMiB()} MiB are resident`);
  },

  async 'the process can exit in flight'() {
    await once(startWorker(import.meta.url, 'keepBusy', { emulated: true }), 'message');
    leaveOnPausedDevice();
    submit(software, memMove, alloc(4 * LARGE), alloc(4 * LARGE)).then(assert.fail);
    return 'exit';
  },

  'work that nobody awaits does not keep the process alive'() {
    leaveOnPausedDevice();
    submit(software, fill, PATTERN, alloc(4 * LARGE));
  },

  async 'nor does it once hundreds of other jobs have been awaited in every way'() {
    const platform = Platform.emulate({ queueSize: 512, timeoutMs: 600_000 });
    platform.pause();
    const data = noise(MiB);
    const stuck = Array.from({ length: 300 }, () => submit(hardware.on(platform), crc, data));
    const ways = [
      (handler) => handler,
      (handler) => Promise.race([handler.then(), handler.then()]),
      (handler) => Promise.race([handler.then(), handler.get()]),
    ];
    for (const way of ways) {
      const parts = Array.from({ length: 600 }, (_, start) => data.subarray(start));
      const results = await Promise.all(parts.map((part) => way(submit(software, crc, part))));
      assert.deepEqual(
        results.map((result) => result.crcValue),
        parts.map((part) => execute(software, crc, part).crcValue),
      );
    }
    assert.ok(!stuck.some((handler) => handler.isFinished()));
  },

  async 'closing a paused platform finishes its jobs and takes no more'() {
    const [platform, data] = [
      Platform.emulate({ mode: 'dedicated', maxTransferSize: 4096 }),
      noise(MiB),
    ];
    platform.pause();
    const handlers = Array.from({ length: 20 }, () => submit(hardware.on(platform), crc, data));
    platform.close();
    platform.pause();
    assert.deepEqual(
      new Set((await Promise.all(handlers)).map((result) => result.crcValue)),
      new Set([slowCrc(data)]),
    );
    assert.match(execute(hardware.on(platform), crc, data).message, /closed/);
    assert.equal(execute(automatic.on(platform), crc, data).crcValue, slowCrc(data));
  },

  async 'memory stays held after a timeout, until the device has answered'() {
    const platform = Platform.emulate({ timeoutMs: 30, mode: 'dedicated', queueSize: 2 });
    const path = hardware.on(platform);
    platform.pause();
    for (const run of [execute, submit]) {
      const buffer = new ArrayBuffer(LARGE);
      assert.match(
        (await run(path, fill, PATTERN, buffer)).message,
        /wq0.0 did not answer within 30 ms/,
      );
      detach(buffer);
    }
    assert.equal(execute(path, dml.nop).status, 'queue_busy');
    await collect();
    platform.resume();
    await until(() => execute(path, dml.nop).status === 'ok');
  },

  async "a timed-out job's views are kept until its own device answers, and no longer"() {
    const timesOut = (run) => async (call) =>
      assert.match((await run(...call)).message, /did not answer/);
    const interrupted = (call, platform) => {
      const context = { run: () => execute(...call) };
      // On a slow machine the interruption can come before the job has been sent.
      spinUntil(() => {
        assert.throws(
          () => runInNewContext('for (;;) run()', context, { timeout: 5 }),
          /timed out/,
        );
        return !platform.stats().queues[0].healthy;
      });
    };
    const inSequence = (earlierRuns) => (view) => {
      const sequence = new Sequence(1);
      sequence.add(fill, PATTERN, view);
      for (let run = 0; run < earlierRuns; run++) execute(software, batch, sequence);
      return [batch, sequence];
    };
    const cases = [timesOut(execute), timesOut(submit), interrupted].flatMap((run) =>
      [(view) => [fill, PATTERN, view], inSequence(0), inSequence(3)].map((make) => ({
        run,
        make,
      })),
    );
    for (const each of cases) {
      each.platform = Platform.emulate({ timeoutMs: 50 });
      each.platform.pause();
      each.view = new WeakRef(new Uint8Array(4096));
      await each.run([hardware.on(each.platform), ...each.make(each.view.deref())], each.platform);
    }
    const kept = async () => (await collect(), cases.filter(({ view }) => view.deref()).length);
    for (const [answered, { platform }] of cases.entries()) {
      assert.equal(await kept(), cases.length - answered);
      platform.resume();
      await until(async () => (await kept()) < cases.length - answered);
    }
  },

  async "an allocator's buffer is kept as long as its job, and a patch's as long as a late device"() {
    const views = [];
    const watched = (size) => views[views.push(new WeakRef(new Uint8Array(size))) - 1].deref();
    const owners = [new Job(Path.Software, undefined, watched), new Sequence(1, watched)];
    const platform = Platform.emulate({ timeoutMs: 10 });
    platform.pause();
    await assert.rejects(
      dml.createPatch(watched(4096), watched(4096), { path: hardware.on(platform) }),
      { message: /did not answer/ },
    );
    await collect();
    assert.equal(views.filter((view) => view.deref()).length, owners.length + 2);
  },

  async 'child processes can be started in flight'() {
    const data = noise(32 * MiB);
    const paths = [software, hardware.on(Platform.emulate({ maxTransferSize: 4096 }))];
    const handlers = paths.map((path) => submit(path, crc, data));
    for (let child = 0; child < 3; child++)
      assert.equal(String(execFileSync(process.execPath, ['-p', '6 * 7'])), '42\n');
    assert.deepEqual(
      (await Promise.all(handlers)).map((result) => result.crcValue),
      [slowCrc(data), slowCrc(data)],
    );
  },
};
