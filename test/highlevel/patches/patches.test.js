import { readFileSync } from 'node:fs';
import { freemem } from 'node:os';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import {
  DmlError,
  Platform,
  applyPatch,
  automatic,
  createPatch,
  hardware,
  makeView,
  software,
} from 'dml-node';
import * as fc from 'fast-check';
import { GiB, KiB, MiB, detach, noise, total } from '../../support/data.js';
import { turnsDuring } from '../../support/event-loop.js';
import { SPAN, slowPatch } from '../../support/patches.js';
import { whereHeld } from '../../support/where.js';

/** A copy that starts this many bytes past a multiple of 8. */
function placed(data, misalignment = 0) {
  const copy = Buffer.from(new ArrayBuffer(misalignment + data.length), misalignment);
  copy.set(data);
  return copy;
}

/** A copy in which every byte of each range differs. */
function changed(data, ...ranges) {
  const copy = placed(data);
  for (const [start, length = 1] of ranges)
    for (let at = start; at < Math.min(start + length, data.length); at++) copy[at] = ~data[at];
  return copy;
}

/** Two versions with a delta, a plain span, an untouched span, and bytes left over. */
function versions(length = 3 * SPAN + 21) {
  const before = placed(noise(length));
  return [before, changed(before, [9], [SPAN, SPAN], [length - 1])];
}

test('a stored patch of version 1 still applies, and is still what createPatch writes', async (t) => {
  const patch = readFileSync(new URL('../../fixtures/version-1.patch', import.meta.url));
  const before = noise(3 * SPAN + 21);
  const after = changed(before, [0], [1000, 24], [SPAN - 1], [2 * SPAN + 8], [3 * SPAN, 21]);
  t.deepEqual(await createPatch(before, after), patch);
  await applyPatch(before, patch);
  t.true(before.equals(after));
});

test('any size and alignment gives the bytes of the specification, and comes back', async (t) => {
  const lengths = fc.oneof(
    fc.nat(200),
    fc.tuple(fc.constantFrom(1, 2, 9), fc.nat(40)).map(([spans, more]) => spans * SPAN - 20 + more),
  );
  const cases = lengths.chain((length) =>
    fc.tuple(
      fc.constant(length),
      fc.array(fc.tuple(fc.nat(length), fc.oneof(fc.nat(20), fc.nat(length))), { maxLength: 4 }),
      fc.array(fc.constantFrom(0, 0, 1, 4, 7), { minLength: 4, maxLength: 4 }),
    ),
  );
  const property = fc.asyncProperty(cases, async ([length, ranges, shifts]) => {
    const before = placed(noise(length), shifts[0]);
    const after = placed(changed(before, ...ranges), shifts[1]);
    const patch = await createPatch(before, after);
    t.true(patch.equals(slowPatch(before, after)));
    const target = placed(before, shifts[2]);
    await applyPatch(target, placed(patch, shifts[3]));
    t.true(target.equals(after));
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a record is kept only while it is smaller than its span', async (t) => {
  for (const [length, words, kind] of [
    [80, 7, 1],
    [80, 8, 2],
    [SPAN, 52_428, 1],
    [SPAN, 52_429, 2],
  ]) {
    const before = noise(length);
    const patch = await createPatch(before, changed(before, [0, 8 * words]));
    t.is(patch.readUInt32LE(56), kind);
  }
  for (const length of [16 * KiB + 1, 5 * MiB + 1]) {
    const { length: size } = await createPatch(noise(length, 1), noise(length, 2));
    t.true(size > length && size <= 1.01 * length);
  }
});

test('every kind of view will do, even where they overlap', async (t) => {
  const [before, after] = versions(3 * SPAN + 24);
  const expected = slowPatch(before, after);
  const shared = (data) => Buffer.from(new SharedArrayBuffer(data.length)).fill(data).buffer;
  for (const as of [
    (data) => placed(data).buffer,
    (data) => new DataView(placed(data, 3).buffer, 3),
    (data) => new Float32Array(placed(data, 4).buffer, 4),
    shared,
  ]) {
    t.true(expected.equals(await createPatch(as(before), as(after))));
    const target = as(before);
    await applyPatch(target, as(expected));
    t.true(after.equals(makeView(target)));
  }

  const [early, late] = [before.subarray(0, -3), before.subarray(3)];
  t.true(slowPatch(early, late).equals(await createPatch(early, late)));
  t.is((await createPatch(before, before)).length, 56);

  // No patch can lie in its own base, but it must be refused like any other.
  expected.copy(before, 8);
  const kept = Buffer.from(before);
  await t.throwsAsync(applyPatch(before, before.subarray(8, 8 + expected.length)), {
    code: 'false_predicate',
  });
  t.true(before.equals(kept));
});

whereHeld('devices give the same patch, whatever their limits and faults', async (t) => {
  const [before, after] = versions(20 * SPAN + 21);
  const expected = slowPatch(before, after);
  for (const [kind, options] of [
    [hardware, {}],
    [hardware, { maxTransferSize: 64 * KiB, maxBatchSize: 4, mode: 'dedicated', queueSize: 1 }],
    [hardware, { faultRate: 0.01 }],
    [automatic, { faultRate: 0.01 }],
    [automatic, { model: 'dsa-1.0' }],
  ]) {
    const platform = Platform.emulate(options);
    const path = kind.on(platform);
    t.true(expected.equals(await createPatch(placed(before, 1), after, { path })));
    const target = placed(before, 5);
    await applyPatch(target, expected, { path });
    t.true(target.equals(after));
    t.true(total(platform, 'descriptors') > 0);
  }
});

test('a path that cannot do the work changes nothing', async (t) => {
  const [before, after] = versions();
  const path = hardware.on(Platform.emulate({ operations: ['Nop', 'Batch', 'MemMove'] }));
  const refusal = { instanceOf: DmlError, code: 'not_supported_by_wqs' };
  await t.throwsAsync(createPatch(before, after, { path }), refusal);
  const target = placed(before);
  await t.throwsAsync(applyPatch(target, slowPatch(before, after), { path }), refusal);
  t.true(target.equals(before));
});

test('the wrong target is refused and left as it was', async (t) => {
  const [before, after] = versions();
  const patch = await createPatch(before, after);
  for (const [target, code, message] of [
    [changed(before, [2 * SPAN + 5]), 'false_predicate', /not the data that the patch was made/],
    [changed(before, [SPAN + 5]), 'false_predicate', /not the data that the patch was made/],
    [after, 'false_predicate', /do not apply it twice/],
    [before.subarray(1), 'inconsistent_size', /is for 1572885 bytes, but target has 1572884/],
  ]) {
    const kept = Buffer.from(target);
    await t.throwsAsync(applyPatch(target, patch), { instanceOf: DmlError, code, message });
    t.true(target.equals(kept));
  }
});

test('wrong arguments reject, and name what is wrong', async (t) => {
  const data = noise(8);
  for (const [promise, instanceOf, message] of [
    [createPatch(data, noise(9)), DmlError, /before has 8 bytes and after has 9/],
    [createPatch(data, 'text'), TypeError, /^after must be a Buffer/],
    [createPatch(data, data, { path: 'software' }), TypeError, /^path must be/],
    [createPatch(data, data, { signal: {} }), TypeError, /^signal must be/],
    [applyPatch(null, data), TypeError, /^target must be/],
    [applyPatch(data, data, { signal: undefined }), TypeError, /no key "signal"/],
  ])
    await t.throwsAsync(promise, { instanceOf, message });
});

test('a signal stops createPatch, before it starts or on its way', async (t) => {
  const [before, after] = versions(32 * MiB);
  const controller = new AbortController();
  const { signal } = controller;
  const pending = createPatch(before, after, { signal });
  controller.abort('enough');
  for (const promise of [pending, createPatch(noise(0), noise(0), { signal })]) {
    const error = await t.throwsAsync(promise, { instanceOf: DmlError, code: 'execution_failed' });
    t.is(error.cause, 'enough');
  }
});

test('calls on one buffer take turns', async (t) => {
  const [first, second] = versions();
  const [third, rival] = [changed(second, [77]), changed(first, [2 * SPAN])];
  const patches = [slowPatch(first, second), slowPatch(first, rival), slowPatch(second, third)];
  const outcomes = await Promise.allSettled(patches.map((patch) => applyPatch(first, patch)));
  t.deepEqual(
    outcomes.map(({ reason }) => reason?.code),
    [undefined, 'false_predicate', undefined],
  );
  t.true(first.equals(third));
});

whereHeld(
  'a write to a part of the target that has been verified does not pass for success',
  async (t) => {
    const before = placed(noise(16 * SPAN));
    const patch = await createPatch(before, changed(before, [15 * SPAN]));
    const platform = Platform.emulate();
    platform.pause();
    const pending = applyPatch(before, patch, { path: hardware.on(platform) });
    // Only the last span needs the device. On a slow machine, the write is found by the first check.
    await sleep(300);
    before[0] ^= 1;
    platform.resume();
    await t.throwsAsync(pending, { message: /^target (was written to|is not the data)/ });
  },
);

/** Each spoils a view, and gives where its bytes are now. */
const DISTURBANCES = {
  transferred: (view) => Buffer.from(detach(view.buffer)),
  shrunk: (view) => (view.buffer.resize(view.length - 8), Buffer.from(view.buffer)),
  'written to': (view) => view.fill(7, 2 * SPAN, 2 * SPAN + 9),
};

for (const [how, disturb] of Object.entries(DISTURBANCES)) {
  test.serial(`a view that is ${how} during a call never leads to wrong data`, async (t) => {
    const [before, after] = versions(24 * MiB);
    after.fill(1, 10 * MiB, 20 * MiB);
    const patch = await createPatch(before, after);
    const copy = (data) => {
      const options = how === 'shrunk' ? { maxByteLength: data.length } : undefined;
      return Buffer.from(new ArrayBuffer(data.length, options), 0, data.length).fill(data);
    };
    /** Whether the call went through, and the disturbed bytes. */
    async function race(promise, view, turns) {
      const outcome = promise.then(
        (value) => ({ value, ok: true }),
        (error) => (t.true(error instanceof DmlError, error.stack), { ok: false }),
      );
      for (let turn = 0; turn < turns; turn++) await nextTurn();
      const bytes = disturb(view);
      return { ...(await outcome), bytes };
    }
    const startsWith = (whole, bytes) => whole.subarray(0, bytes.length).equals(bytes);

    for (const turns of [0, 1, 3, 10, 100, 1000]) {
      const target = copy(before);
      const { ok, bytes } = await race(applyPatch(target, patch), target, turns);
      if (how !== 'written to') t.true(startsWith(ok ? after : before, bytes));
      if (turns === 0) t.false(ok);

      const [other, fragile] = [placed(before), copy(patch)];
      const applied = await race(applyPatch(other, fragile), fragile, turns);
      t.true(other.equals(applied.ok ? after : before));

      const source = copy(after);
      const created = await race(createPatch(before, source), source, turns);
      const restored = placed(before);
      if (!created.ok) continue;
      const outcome = await Promise.allSettled([applyPatch(restored, created.value)]);
      if (outcome[0].status === 'rejected') t.true(how === 'written to' && restored.equals(before));
      else t.true(restored.subarray(3 * SPAN).equals(after.subarray(3 * SPAN)));
    }
  });
}

test.serial(
  'the event loop turns during both calls, even on memory that cannot be lent',
  async (t) => {
    const length = 128 * MiB;
    for (const options of [undefined, { maxByteLength: length }]) {
      const [before, after] = [1, 2].map((byte) =>
        Buffer.from(new ArrayBuffer(length, options)).fill(byte),
      );
      let patch;
      t.true((await turnsDuring(async () => (patch = await createPatch(before, after)))) >= 3);
      t.true((await turnsDuring(() => applyPatch(before, patch, { path: software }))) >= 3);
      t.true(before.equals(after));
    }
  },
);

// Pages that are only read take no memory.
(process.platform === 'linux' && freemem() > GiB ? test.serial : test.skip)(
  'views above 4 GiB are patched beyond that mark',
  async (t) => {
    const [before, after] = [0, 1].map(() => new Float64Array((4 * GiB + MiB) / 8));
    const marks = [5, 2 * GiB + 1, 4 * GiB - 1, 4 * GiB + SPAN + 3];
    for (const mark of marks) makeView(after, mark, 1)[0] = 9;
    const patch = await createPatch(before, after);
    t.is(patch.length, 56 + 32 * marks.length);
    await applyPatch(before, patch);
    t.deepEqual(
      marks.map((mark) => makeView(before, mark, 1)[0]),
      [9, 9, 9, 9],
    );
  },
);

test('a signal or a path in place of the options is refused', async (t) => {
  const data = Buffer.alloc(8);
  await t.throwsAsync(createPatch(data, data, AbortSignal.abort()), { message: /{ signal }/ });
  await t.throwsAsync(createPatch(data, data, software), { message: /{ path }/ });
});
