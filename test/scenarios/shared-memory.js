// Work on shared memory is asynchronous on every runtime. This needs no test runner and no flags, so
// that all of them can run it.

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import * as dml from 'dml-node';
import { until } from '../support/waiting.js';

const { Platform, alloc, crc, crc32c, fill, hardware, software, submit } = dml;
const { asynchronous } = dml.runtimeInfo();
const MiB = 2 ** 20;

const platform = Platform.emulate();
platform.pause();
const shared = alloc(MiB, { shared: true });
const filling = submit(hardware.on(platform), fill, 7n, shared);
const plain = submit(hardware.on(platform), fill, 7n, alloc(MiB));
await sleep(10);
assert.deepEqual(
  [filling.isFinished(), shared[0], plain.isFinished()],
  [false, 0, asynchronous === 'shared'],
);
platform.resume();
assert.deepEqual([(await filling).status, shared[0]], ['ok', 7]);
await plain;

const large = alloc(256 * MiB, { shared: true });
const summing = submit(software, crc, large);
assert.equal(summing.isFinished(), false);
assert.equal((await summing).crcValue, crc32c(large));

let timerHasRun = false;
setTimeout(() => (timerHasRun = true), 1);
// oxlint-disable-next-line no-unmodified-loop-condition
await until(
  () => timerHasRun,
  () => submit(software, crc, shared.subarray(0, 64)),
);

// Nobody awaits these, so the process ends with them in flight.
platform.pause();
submit(hardware.on(platform), fill, 7n, shared);
submit(software, fill, 7n, large);
console.log(JSON.stringify({ asynchronous }));
