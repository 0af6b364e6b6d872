// Patches that are damaged or forged. SEED and RUNS vary the fuzzing.

import test from 'ava';
import { DmlError, applyPatch } from 'dml-node';
import * as fc from 'fast-check';
import { noise, slowCrc64 } from '../../support/data.js';
import { SPAN, edit, patchOf, resealed, slowApply, slowPatch } from '../../support/patches.js';

const SETTINGS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 3000) };

function sample(length, ...offsets) {
  const before = noise(length);
  const after = Buffer.from(before);
  for (const offset of offsets) after[offset] ^= 0xff;
  return { before, after, patch: slowPatch(before, after) };
}

const SMALL = sample(203, 3, 50, 190, 202);

async function refuses(t, { before }, patch, expectation = {}) {
  const target = Buffer.from(before);
  await t.throwsAsync(applyPatch(target, patch), { instanceOf: DmlError, ...expectation });
  t.true(target.equals(before));
}

test('every cut, every added byte and every flipped bit is refused', async (t) => {
  const { patch } = SMALL;
  for (let length = 0; length < patch.length; length++)
    await refuses(t, SMALL, patch.subarray(0, length), { code: 'delta_bad_size', message: /cut/ });
  await refuses(t, SMALL, Buffer.concat([patch, Buffer.of(0)]), { message: /after its end/ });
  for (let bit = 0; bit < 8 * patch.length; bit++) {
    const flipped = Buffer.from(patch);
    flipped[bit >> 3] ^= 1 << (bit & 7);
    const isVersion = bit >= 64 && bit < 96;
    await refuses(t, SMALL, flipped, {
      code: isVersion ? 'unsupported_operation' : 'delta_bad_size',
    });
  }
});

test('each rule of the format is held, even where all three checksums are right', async (t) => {
  const { before } = SMALL;
  const entry = (word) => Buffer.from([word, 0, ...before.subarray(8 * word, 8 * word + 8)]);
  const entries = (...words) => Buffer.concat(words.map(entry));
  const sound = edit(0, 1, entry(1));
  await t.notThrowsAsync(applyPatch(Buffer.from(before), patchOf(before, before, [sound])));
  for (const [edits, message] of [
    [[sound, sound], /out of place/],
    [[edit(8, 1, entry(1))], /out of place/],
    [[edit(SPAN, 1, entry(1))], /out of place/],
    [[edit(2n ** 64n - 8n, 1, entry(1))], /out of place/],
    [[edit(0, 3, entry(1))], /no known kind/],
    [[edit(0, 2, before.subarray(0, 192))], /wrong size/],
    [[edit(0, 1, entries(...Array(20).keys()))], /wrong size/],
    [[edit(0, 1, entries())], /malformed/],
    [[edit(0, 1, entry(1).subarray(0, 9))], /malformed/],
    [[edit(0, 1, entries(2, 2))], /malformed/],
    [[edit(0, 1, Buffer.from([25, 0, ...Buffer.alloc(8)]))], /malformed/],
    [[Buffer.from(sound).fill(1, 31)], /not padded with zeros/],
    [[sound.subarray(0, 24)], /past the end/],
    [[sound, Buffer.alloc(8)], /past the end/],
  ])
    await refuses(t, SMALL, patchOf(before, before, edits), { code: 'delta_bad_size', message });
  await refuses(t, SMALL, patchOf(before, SMALL.after, [sound]), { message: /it promises/ });
});

test('a length that is only claimed is neither allocated nor walked', async (t) => {
  for (const length of [2n ** 40n, 2n ** 53n + 1n, 2n ** 64n - 1n]) {
    const patch = patchOf(SMALL.before, SMALL.before, [edit(2n ** 39n, 1, Buffer.alloc(10))]);
    patch.writeBigUInt64LE(length, 24);
    await refuses(t, SMALL, resealed(patch), { code: 'inconsistent_size' });
  }
});

const place = fc.nat(1000);
const telling = fc.oneof(
  fc.nat(40),
  fc.constantFrom(200, SPAN - 8, SPAN, SPAN + 16, 2 * SPAN, 2 ** 31, 2 ** 32 - 1),
);
const mutation = fc.oneof(
  fc.tuple(place, fc.nat(255)).map(
    ([at, byte]) =>
      (patch) =>
        patch.fill(byte, at % patch.length, (at % patch.length) + 1),
  ),
  fc.tuple(place, telling).map(([at, value]) => (patch) => {
    if (patch.length >= 4) patch.writeUInt32LE(value, (at % (patch.length - 3)) & ~3);
    return patch;
  }),
  // Takes whole words out, and puts others from the same patch in.
  fc.tuple(place, fc.nat(6), place, fc.nat(6)).map(([to, removed, from, added]) => (patch) => {
    const [at, source] = [to, from].map((each) => (each % patch.length) & ~7);
    const inserted = patch.subarray(source, source + 8 * added);
    return Buffer.concat([
      patch.subarray(0, Math.max(at, 8)),
      inserted,
      patch.subarray(at + 8 * removed),
    ]);
  }),
);

/** The checksum that a patch's edits would give, if they are read without any check. */
function withResultMended(patch, before) {
  if (patch.length < 56) return patch;
  const result = Buffer.from(before);
  for (let at = 48; at + 24 <= patch.length;) {
    const [start, kind, size] = [0, 8, 12].map((field) => patch.readUInt32LE(at + field));
    const payload = patch.subarray(at + 16, at + 16 + size);
    if (kind === 2) payload.copy(result, start);
    else
      for (let entry = 0; entry + 10 <= payload.length; entry += 10)
        payload.copy(result, start + 8 * payload.readUInt16LE(entry), entry + 2, entry + 10);
    at += 16 + 8 * Math.ceil(size / 8);
  }
  patch.writeBigUInt64LE(slowCrc64(result), 40);
  return patch;
}

test('a mutated patch does exactly what the specification says, or nothing', async (t) => {
  const samples = fc.oneof(
    {
      weight: 60,
      arbitrary: fc.constantFrom(SMALL, sample(24, 0, 8, 16), sample(0), sample(5, 4)),
    },
    { weight: 1, arbitrary: fc.constant(sample(SPAN + 21, 0, SPAN - 1, SPAN, SPAN + 20)) },
  );
  const outcomes = { applied: 0, refused: 0 };
  const mutations = fc.array(mutation, { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(samples, mutations, fc.nat(3), async (chosen, steps, care) => {
    const { before } = chosen;
    let patch = steps.reduce((bytes, step) => step(bytes), Buffer.from(chosen.patch));
    if (care > 1) patch = withResultMended(patch, before);
    if (care > 0) patch = resealed(patch);
    const [target, expected] = [Buffer.from(before), slowApply(before, patch)];
    const error = await applyPatch(target, patch).catch((reason) => reason);
    outcomes[expected ? 'applied' : 'refused']++;
    return (expected ? !error : error instanceof DmlError) && target.equals(expected ?? before);
  });
  await fc.assert(property, SETTINGS);
  t.log(outcomes);
  t.true(Math.min(outcomes.applied, outcomes.refused) > SETTINGS.numRuns / 20);
});
