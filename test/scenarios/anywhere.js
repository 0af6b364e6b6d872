// What must hold on every platform, and conformance does not notice. The package is imported late,
// so that a worker can be the only thread that has loaded it.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { startWorker } from '../support/scenario-tools.js';

const SIZE = 32 * 2 ** 20;
const PATTERN = 0x0101_0101_0101_0101n;

async function assertAsynchronous(Memory) {
  const { Platform, fill, hardware, software, submit } = await import('dml-node');
  const platform = Platform.emulate();
  const bytes = new Uint8Array(new Memory(SIZE));
  platform.pause();
  const held = submit(hardware.on(platform), fill, PATTERN, bytes);
  await sleep(20);
  assert.deepEqual([held.isFinished(), bytes[0]], [false, 0]);
  platform.resume();
  assert.deepEqual([(await held).status, bytes.at(-1)], ['ok', 1]);

  // On a busy machine any one job may finish while this thread waits for a core, but not all of them.
  for (let round = 0; round < 100; round++) {
    const handler = submit(software, fill, PATTERN, bytes);
    const wasFinished = handler.isFinished();
    assert.equal((await handler).status, 'ok');
    if (!wasFinished) return;
  }
  assert.fail('every job on the CPU had finished when submit returned');
}

export async function leaveThreadsBusy() {
  const { crc, software, submit } = await import('dml-node');
  const bytes = new Uint8Array(new SharedArrayBuffer(SIZE));
  await submit(software, crc, bytes);
  for (let job = 0; job < 8; job++) submit(software, crc, bytes);
}

export default {
  async 'a thread and its memory can be placed on the node that it is on'() {
    const { Platform, alloc, execute, fill, software } = await import('dml-node');
    const platform = Platform.host();
    const numaId = platform.currentNode();
    platform.pinThread(numaId);
    for (const shared of [false, true]) {
      const memory = alloc(SIZE, { numaId, shared });
      assert.equal(execute(software, fill, PATTERN, memory).status, 'ok');
      assert.deepEqual([memory.at(-1), platform.nodeOf(memory)], [1, numaId]);
      const moved = structuredClone(memory, { transfer: shared ? [] : [memory.buffer] });
      assert.equal(moved.at(-1), 1);
    }
    platform.pinThread(null);
  },

  'submit works on shared memory in the background': () => assertAsynchronous(SharedArrayBuffer),

  async 'submit works on other memory in the background on Linux, and wherever it says that it does'() {
    const { crc, runtimeInfo, software, submit } = await import('dml-node');
    const { asynchronous } = runtimeInfo();
    if (process.platform === 'linux') assert.equal(asynchronous, 'all');
    if (asynchronous === 'all') await assertAsynchronous(ArrayBuffer);
    else assert.ok(submit(software, crc, new Uint8Array(SIZE)).isFinished());
  },

  async 'the addon stays loaded after the only thread that uses it has ended'() {
    for (let round = 0; round < 3; round++) {
      assert.deepEqual(await once(startWorker(import.meta.url, 'leaveThreadsBusy'), 'exit'), [0]);
      await sleep(50);
    }
    const { sharedObjects } = process.report.getReport();
    assert.ok(sharedObjects.some((path) => /dml-node\.[^/\\]+$/.test(path)));
  },
};
