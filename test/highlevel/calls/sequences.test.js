// Threads share a sequence's calls only where nobody could tell.

import test from 'ava';
import {
  Platform,
  Sequence,
  batch,
  crc,
  crc32c,
  crc64,
  execute,
  hardware,
  software,
  submit,
} from 'dml-node';
import { evaluate } from '../../support/child.js';
import { whereHeld } from '../../support/where.js';

/** Random sequences over an arena, against the same calls made one by one. */
const PROGRAM = `
  import assert from 'node:assert/strict';
  import * as dml from 'dml-node';
  import { noise } from './test/support/data.js';
  const { execute, software } = dml;
  const [SLOT, SLOTS] = [40_000, 64];
  let state = 1;
  const below = (limit) => (state = (state * 48_271) % 0x7fff_ffff) % limit;
  for (let round = 0; round < 120; round++) {
    const arenas = [noise(SLOT * (SLOTS + 1), round + 1), noise(SLOT * (SLOTS + 1), round + 1)];
    const sequence = new dml.Sequence(30);
    const expected = [];
    let [hasFailed, isAbandoned] = [false, false];
    for (let index = 0; index < 30; index++) {
      // Most calls keep to slots of their own, so that many sequences have no clash at all.
      const starts = [0, 1].map((side) => (below(40) ? (2 * index + side) * SLOT : below(SLOTS * SLOT)));
      const [kind, size] = [below(25), 1 + below(SLOT)];
      const [ours, theirs] = arenas.map((arena) => {
        const [a, b] = starts.map((start) => arena.subarray(start, start + size));
        if (kind < 2) return kind ? [dml.nop] : [dml.compare.expectEqual(), a, b];
        return [[dml.memMove, a, b], [dml.crc, a], [dml.fill, BigInt(index), b]][kind % 3];
      });
      assert.equal(sequence.add(...ours), 'ok');
      isAbandoned ||= hasFailed && kind === 1;
      if (!isAbandoned) hasFailed = expected[expected.push(execute(software, ...theirs)) - 1].status !== 'ok' || hasFailed;
    }
    const result = await (round % 2 ? execute : dml.submit)(software, dml.batch, sequence);
    assert.deepEqual([result.status, result.operationsCompleted], [hasFailed ? 'error' : 'ok', expected.length]);
    assert.deepEqual(expected.map((_, index) => sequence.result(index)), expected);
    assert.ok(arenas[0].equals(arenas[1]));
  }`;

test('a sequence that threads may share does what its calls would in order', async (t) => {
  t.deepEqual(await evaluate(PROGRAM, { env: { DML_PARALLEL_THRESHOLD: '65536' } }), {
    code: 0,
    stdout: '',
    stderr: '',
  });
});

test("a result that is asked for by its operation is that operation's", (t) => {
  const sequence = new Sequence(1);
  sequence.add(crc64.blockOnFault(), Buffer.from('123456789'));
  execute(software, batch, sequence);
  t.is(sequence.result(0, crc64).crcValue, 0xae8b14860a799888n);
  for (const other of [crc, crc64.perBlock(4)])
    t.throws(() => sequence.result(0, other), { instanceOf: TypeError, message: /is of crc64/ });
});

whereHeld('a sequence can be cleared and filled again, but not while it runs', async (t) => {
  const platform = Platform.emulate();
  const sequence = new Sequence(3);
  for (const texts of [['a', 'b', 'c'], ['d'], ['e', 'f', 'g']]) {
    for (const text of texts) t.is(sequence.add(crc, Buffer.from(text)), 'ok');
    t.is(sequence.result(0).status, 'error');
    // The second run keeps it ready in native code.
    for (let run = 0; run < 2; run++) execute(software, batch, sequence);
    t.deepEqual(
      texts.map((_, index) => sequence.result(index).crcValue),
      texts.map((text) => crc32c(text)),
    );
    platform.pause();
    const handler = submit(hardware.on(platform), batch, sequence);
    t.throws(() => sequence.clear(), { message: /still running/ });
    platform.resume();
    t.like(await handler, { status: 'ok', operationsCompleted: texts.length });
    sequence.clear();
    t.is(sequence.length, 0);
  }
});
