// Workers that are terminated, and JavaScript that is interrupted, at random moments. ROUNDS says how
// many times.

import assert from 'node:assert/strict';
import { addAbortListener, once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { createContext, runInContext } from 'node:vm';
import { parentPort } from 'node:worker_threads';
import * as dml from 'dml-node';
import { KiB, MiB, PATTERN, detach } from '../support/data.js';
import { buildLibrary, loadAddon, startWorker } from '../support/scenario-tools.js';

const ROUNDS = Number(process.env.ROUNDS ?? 40);
const pick = (choices) => choices[Math.floor(Math.random() * choices.length)];

export async function churn({ addon }) {
  // A host under this load may not keep the speed, and would say so.
  process.removeAllListeners('warning');
  const platform = dml.Platform.emulate(pick([{}, { bytesPerSecond: 4e9, latencyUs: 100 }]));
  const makers = [
    (size) => Buffer.alloc(size),
    (size) => dml.alloc(size, { shared: true }),
    loadAddon(addon),
  ];
  const paths = [dml.software, dml.hardware.on(platform), dml.automatic.on(platform)];
  const pool = new dml.ThreadPool({ threads: 2 });
  const outstanding = [];

  function act() {
    const [make, controller] = [pick(makers), new AbortController()];
    const memory = make(pick([4 * KiB, 300 * KiB, 2 * MiB, 12 * MiB]));
    const sequence = new dml.Sequence(1);
    sequence.add(dml.fill, PATTERN, memory);
    const call = [
      pick(paths),
      ...pick([
        [dml.fill, PATTERN, memory],
        [dml.batch, sequence],
      ]),
    ];
    if (Math.random() < 0.2) return dml.execute(...call);
    const custom = new dml.ExecutionInterface({
      signal: controller.signal,
      executor: pick([undefined, pool]),
    });
    const handler = dml.submit(...call, custom);
    const verify = ({ status, message }) => {
      assert.ok(
        ['ok', 'queue_busy', controller.signal.aborted && 'execution_failed'].includes(status),
        message,
      );
      if (status === 'ok' && memory.length > 0)
        assert.equal(memory.readBigUInt64LE(memory.length - 8), PATTERN);
    };
    outstanding.push(handler.then(verify));
    const transfer = () => make === makers[0] && detach(memory.buffer).transfer(8);
    return pick([() => {}, () => handler.get(), () => controller.abort(), transfer])();
  }

  const actForEver = () => {
    for (;;) act();
  };
  // On Node 22, V8 prints a complaint if a worker is terminated while it makes a context.
  const context = createContext({ actForEver });
  // Node loads these on first use, and they stay broken if that is interrupted.
  const first = new AbortController();
  addAbortListener(first.signal, () => detach(new ArrayBuffer(8)));
  first.abort();
  parentPort.postMessage('started');
  for (; ; await nextTurn()) {
    if (Math.random() < 0.3)
      assert.throws(
        () => runInContext('actForEver()', context, { timeout: pick([1, 2, 5]) }),
        /timed out/,
      );
    else act();
    if (Math.random() < 0.2) {
      await Promise.all(outstanding.splice(0));
      parentPort.postMessage('all settled');
    }
    if (Math.random() < 0.01) process.exit(2);
  }
}

export default {
  async 'workers survive being interrupted, and the process their being terminated, at random'() {
    const addon = buildLibrary('mapped-buffer');
    for (let round = 0; round < ROUNDS; round++) {
      const worker = startWorker(import.meta.url, 'churn', { addon });
      const exited = once(worker, 'exit');
      await once(worker, 'message');
      // A lost job would keep this message from ever coming.
      if (round % 2) await Promise.race([once(worker, 'message'), exited]);
      await sleep(Math.random() * 20);
      await worker.terminate();
      assert.ok([1, 2].includes((await exited)[0]));
    }
  },
};
