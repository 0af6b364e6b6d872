// Many workers on the small queues of one emulated host.

import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Platform, alloc, fill, hardware, submit } from 'dml-node';
import { total } from '../support/data.js';
import { inWorker } from '../support/scenario-tools.js';
import { until } from '../support/waiting.js';

export async function push({ count }) {
  const cells = alloc(8 * count);
  let next = 0;
  const lane = async () => {
    for (let index; (index = next++) < count;) {
      const cell = cells.subarray(8 * index, 8 * index + 8);
      let result;
      const isTaken = async () =>
        (result = await submit(hardware, fill, BigInt(index + 1), cell)).status !== 'queue_busy';
      await until(isTaken, nextTurn);
      assert.equal(result.status, 'ok', result.message);
    }
  };
  await Promise.all(Array.from({ length: 4 }, lane));
  return Array.from({ length: count }).filter(
    (_, index) => cells.readBigUInt64LE(8 * index) === BigInt(index + 1),
  ).length;
}

export default {
  async 'eight workers push 100,000 jobs through small queues and lose none'() {
    const done = await Promise.all(
      Array.from({ length: 8 }, () => inWorker(import.meta.url, 'push', { count: 12_500 })),
    );
    assert.deepEqual(done, Array(8).fill(12_500));
    const platform = Platform.host();
    assert.equal(total(platform, 'descriptors'), 100_000);
    assert.ok(
      platform.stats().queues.every((queue) => queue.descriptors > 0 && queue.refusals > 0),
    );
  },
};
