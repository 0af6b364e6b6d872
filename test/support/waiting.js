// Bounds for loops that wait, so that a test fails by an assertion and not by hanging.

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

/** Far longer than anything takes, even under qemu on a busy machine. */
const PATIENCE_MS = 100_000;

/** Makes a blocking attempt again and again until it gives true. */
export function spinUntil(isSo) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!isSo()) assert.ok(performance.now() < deadline, `gave up on ${isSo}`);
}

/** The same, with a pause after each attempt, which may be asynchronous. */
export async function until(isSo, pause = () => sleep(2)) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await isSo())) {
    assert.ok(performance.now() < deadline, `gave up on ${isSo}`);
    await pause();
  }
}
