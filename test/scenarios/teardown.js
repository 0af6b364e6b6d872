// Threads that end, or are ended, while work is under way.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { parentPort } from 'node:worker_threads';
import { Platform, alloc, crc, execute, fill, hardware, software, submit } from 'dml-node';
import { Job, Operation, Path, WaitMode } from 'dml-node/lowlevel';
import { MiB, PATTERN } from '../support/data.js';
import { buildLibrary, loadAddon, startWorker } from '../support/scenario-tools.js';

const HOUR_MS = 3_600_000;

export async function submitForEver({ addon, flag }) {
  const map = loadAddon(addon);
  Atomics.store(flag, 0, 1);
  Atomics.notify(flag, 0);
  for (; ; await nextTurn()) submit(software, fill, PATTERN, map(256 * MiB));
}

export function leaveAfterManySubmissions({ addon }) {
  const data = alloc(512 * 1024);
  for (let job = 0; job < 5000; job++) submit(software, crc, data).get();
  submit(software, fill, PATTERN, loadAddon(addon)(256 * MiB));
  process.exit();
}

export function leaveOnSlowDevice({ addon }) {
  const platform = Platform.emulate({ maxTransferSize: 1024 * MiB });
  const memory = loadAddon(addon)(1024 * MiB);
  for (let job = 0; job < 20; job++) submit(hardware.on(platform), fill, PATTERN, memory);
}

const WAYS_TO_BLOCK = {
  get: (platform, data) => submit(hardware.on(platform), crc, data).get(),
  execute: (platform, data) => execute(hardware.on(platform), crc, data),
  wait(platform) {
    const job = Object.assign(new Job(Path.Hardware, platform), { operation: Operation.Nop });
    return job.submit() || job.wait(WaitMode.BusyPoll);
  },
  drain(platform, data) {
    submit(hardware.on(platform), crc, data);
    return Object.assign(new Job(Path.Auto, platform), { operation: Operation.Drain }).execute();
  },
};

export function block({ way, shared }) {
  const platform = Platform.emulate({ timeoutMs: HOUR_MS });
  platform.fail('dsa0', 'silent');
  parentPort.postMessage('blocking');
  return WAYS_TO_BLOCK[way](platform, alloc(4096, { shared }));
}

export default {
  async "a worker can be terminated inside a submission on another addon's buffer"() {
    const addon = buildLibrary('mapped-buffer');
    for (let round = 0; round < 60; round++) {
      const flag = new Int32Array(new SharedArrayBuffer(4));
      const worker = startWorker(import.meta.url, 'submitForEver', { addon, flag });
      Atomics.wait(flag, 0, 0);
      Atomics.wait(flag, 0, 1, round / 20);
      assert.equal(await worker.terminate(), 1);
    }
  },

  async "a worker can end on another addon's buffer after thousands of submissions in one turn"() {
    const worker = startWorker(import.meta.url, 'leaveAfterManySubmissions', {
      addon: buildLibrary('mapped-buffer'),
    });
    assert.deepEqual(await once(worker, 'exit'), [0]);
  },

  async "a worker can end while a device takes long over another addon's buffer"() {
    const worker = startWorker(import.meta.url, 'leaveOnSlowDevice', {
      addon: buildLibrary('mapped-buffer'),
    });
    assert.deepEqual(await once(worker, 'exit'), [0]);
    await sleep(300);
  },

  // Its device would keep it for an hour.
  async 'a worker can be terminated however it is blocked'() {
    for (const way of Object.keys(WAYS_TO_BLOCK)) {
      for (const shared of [false, true]) {
        const worker = startWorker(import.meta.url, 'block', { way, shared });
        await once(worker, 'message');
        await sleep(30);
        assert.equal(await worker.terminate(), 1);
      }
    }
  },

  async 'the process can exit while a worker is blocked'() {
    await once(startWorker(import.meta.url, 'block', { way: 'execute' }), 'message');
    await sleep(30);
    return 'exit';
  },
};
