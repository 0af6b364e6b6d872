// Inputs that could crash the process if they were trusted.

import assert from 'node:assert/strict';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import * as dml from 'dml-node';
import { Batch, Job, Operation, Path, Status } from 'dml-node/lowlevel';
import { ROOT } from '../support/child.js';
import { KiB, MiB, PATTERN, VIEW_NAMES, detach, fillWithNoise, noise } from '../support/data.js';
import { residentMiB, startWorker } from '../support/scenario-tools.js';
import { spinUntil } from '../support/waiting.js';

const { Platform, Sequence, alloc, batch, execute, fill, hardware, software } = dml;

const LAYOUT = readFileSync(join(ROOT, 'src-lowlevel/generated/words.ts'), 'utf8');
const WORD = Object.fromEntries(
  [...LAYOUT.matchAll(/(\w+) = (\d+)/g)].map(([, name, at]) => [name, Number(at)]),
);

export function scribble({ shared }) {
  const bytes = Buffer.from(shared);
  for (let seed = 1; ; seed++) {
    for (let at = 0; at < bytes.length; at += 10)
      bytes.writeUInt16LE(seed % 3 ? at / 10 : (at * seed) & 0xffff, at);
  }
}

/** Views in the middle of an arena, whose margins must stay zero. */
function fenced(size) {
  const arena = alloc(MiB + size + MiB);
  const check = () =>
    assert.ok(
      [arena.subarray(0, MiB), arena.subarray(-MiB)].every((margin) =>
        margin.equals(Buffer.alloc(MiB)),
      ),
    );
  return [arena.subarray(MiB, MiB + size), check];
}

/** Mostly small numbers, so that many of the jobs get past their checks. */
function garble(memory, seed) {
  const words = new Uint32Array(
    fillWithNoise(memory, seed).buffer,
    memory.byteOffset,
    memory.length >> 2,
  );
  const masks = [0x1f, 0x2008_0182, 0x1ff8, 0, 0x1ff8, 0];
  if (seed % 4)
    words.forEach((word, at) => (words[at] = word & (masks[at % WORD.JOB_WORDS] ?? -1)));
}

export default {
  "a job's or a batch's fields can be overwritten with random bytes"() {
    const [inner, check] = fenced(16 * KiB);
    const views = Object.fromEntries(
      VIEW_NAMES.map((name, index) => [
        name,
        inner.subarray(index * 4 * KiB, (index + 1) * 4 * KiB),
      ]),
    );
    const [jobMemory, batchMemory, platform, seen] = [
      alloc(200),
      alloc(400),
      Platform.emulate(),
      new Set(),
    ];
    for (let seed = 1; seed <= 20_000; seed++) {
      const job = Object.assign(new Job(1 + (seed & 1), platform, () => jobMemory), views, {
        batch: new Batch(2, () => batchMemory),
      });
      job.batch.set(0, views);
      garble(jobMemory, Math.imul(seed, 0x9e3779b9));
      garble(batchMemory, Math.imul(seed, 0x85ebca6b));
      seen.add(job.execute()).add(job.batch.outcome(0).status && Status.Ok);
    }
    check();
    assert.ok(seen.size > 6 && !seen.has(Status.InternalError), [...seen].join());
  },

  async 'a delta record can change under the job that applies it'() {
    const [[dst, check], shared] = [fenced(8 * KiB), new SharedArrayBuffer(10 * KiB)];
    const worker = startWorker(import.meta.url, 'scribble', { shared });
    const [paths, seen] = [
      [software, hardware.on(Platform.emulate({ maxTransferSize: 8 * KiB }))],
      new Set(),
    ];
    let round = 0;
    spinUntil(() => {
      seen.add(
        execute(paths[round % 16 ? 0 : 1], dml.applyDelta, shared, dst, {
          result: 1,
          deltaRecordSize: 10 * KiB,
        }).status,
      );
      return ++round >= 3000 && seen.size >= 2;
    });
    await worker.terminate();
    check();
    assert.deepEqual(seen, new Set(['ok', 'error']));
  },

  'memory stays bounded in a synchronous loop'() {
    const data = alloc(257 * KiB);
    const bodies = {
      alloc: () => alloc(64 * KiB).fill(1),
      job: () => Object.assign(new Job(), { sourceFirst: data }).execute(),
      submit: (round) =>
        [dml.submit(software, dml.crc, data)].forEach((handler) => round % 64 || handler.get()),
      prepared(round) {
        if (round % 20) return;
        const sequence = new Sequence(1);
        sequence.add(fill, PATTERN, alloc(MiB));
        for (let run = 0; run < 3; run++) execute(software, batch, sequence);
      },
    };
    for (const [name, body] of Object.entries(bodies)) {
      for (let round = 0; round < 100_000; round++) body(round);
      assert.ok(residentMiB() < 600, `${name} left ${residentMiB()} MiB resident`);
    }
  },

  'the addon trusts nothing, even when it is called directly'() {
    const addon = { exports: {} };
    process.dlopen(
      addon,
      join(
        ROOT,
        'dist',
        readdirSync(join(ROOT, 'dist')).find((name) => name.endsWith('.node')),
      ),
    );
    const { Session } = addon.exports;
    for (const block of [new Uint32Array(64), new Uint32Array(new SharedArrayBuffer(16)), {}]) {
      assert.throws(() => new Session(block, () => {}, true, {}), /shared memory/);
    }
    const [block, calls] = [Buffer.from(new SharedArrayBuffer(512)), {}];
    // Jobs that junk has had awaited keep the process alive until they are collected.
    const awaitNothing = () => {
      const id = () => block.readUInt32LE(4 * WORD.SUBMISSION);
      for (calls.nextFinished(); id() !== WORD.NONE; calls.nextFinished()) {
        calls.lookUp();
        block.writeUInt32LE(id(), 4 * WORD.TAKEN_SUBMISSION);
      }
    };
    const session = new Session(new Uint32Array(block.buffer), awaitNothing, true, calls);
    const [inner, check] = fenced(8 * KiB);
    const trap = Object.defineProperty([noise(8 * KiB), null, inner], 3, {
      get: () => trap[0].length && detach(trap[0].buffer),
    });
    const values = [
      inner,
      new Float64Array(inner.buffer, inner.byteOffset, 512),
      new DataView(inner.buffer, inner.byteOffset, inner.length),
      trap,
      'text',
      1,
      null,
      {},
    ];
    for (let seed = 1; seed <= 20_000; seed++) {
      garble(block, Math.imul(seed, 0x9e3779b9));
      // The software path, and few enough ids that they meet.
      block
        .fill(Buffer.from([1, 0, 0, 0]), 4 * WORD.PATH, 4 * WORD.BATCH_LENGTH)
        .writeUInt32LE(seed % 5, 4 * WORD.SUBMISSION);
      const pick = (index) => values[block[400 + index] % values.length];
      for (const call of Object.values(calls)) call(pick(0) ?? 0, pick(1) ?? 0, pick(2), pick(3));
      session.wait(seed % 7, seed, 1);
    }
    awaitNothing();
    check();
    assert.equal(
      Object.assign(new Job(Path.Software), { operation: Operation.Nop }).execute(),
      Status.Ok,
    );
  },
};
