// Keeps the history of some data as one base and a patch for each change, and restores from that.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { applyPatch, createPatch } from 'dml-node';

const base = randomBytes(5_000_003);
const live = Buffer.from(base);
const saved = Buffer.from(base);
const patches = [];

for (const change of ['a few bytes', 'many more bytes'.repeat(100_000), '']) {
  live.write(change, 1001 * patches.length);
  const patch = await createPatch(saved, live);
  await applyPatch(saved, patch);
  patches.push(patch); // It is a Buffer: write it to a file, a database or a socket.
}

const restored = Buffer.from(base);
for (const patch of patches) await applyPatch(restored, patch);
assert.ok(restored.equals(live));
console.log(`Restored from patches of ${patches.map((patch) => patch.length).join(', ')} bytes`);
