import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';

/** Starts a worker that calls the export `name` of the module at `url`. */
export function startWorker(url, name, data) {
  return new Worker(new URL('run-scenario.js', import.meta.url), {
    workerData: { url, name, data },
  });
}

export async function inWorker(url, name, data) {
  const [result] = await once(startWorker(url, name, data), 'message');
  return result;
}

/** Collects garbage, and lets finalizers and the sweeping of buffers run. */
export async function collect() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc();
    await sleep(10);
  }
}

export const residentMiB = () => process.memoryUsage.rss() / 2 ** 20;
