// For runtimes that have immutable ArrayBuffers.

import assert from 'node:assert/strict';
import * as dml from 'dml-node';
import { Job, Operation, addressOf, encodeDescriptor } from 'dml-node/lowlevel';

const { alloc, execute, software, submit } = dml;
const buffer = new ArrayBuffer(8).transferToImmutable();
const [view, data] = [new Uint8Array(buffer), alloc(8).fill(7)];

for (const fixed of [buffer, view, new DataView(buffer), new Uint32Array(buffer)]) {
  for (const call of [
    [dml.fill, 7n, fixed],
    [dml.memMove, data, fixed],
    [dml.dualcast, data, alloc(8), fixed],
  ]) {
    for (const run of [execute, submit, (_, ...task) => new dml.Sequence(1).add(...task)])
      assert.throws(() => run(software, ...call), {
        name: 'TypeError',
        message: /^dst2? must be writable/,
      });
  }
  assert.throws(() => (new Job().destinationFirst = fixed), TypeError);
  assert.equal(execute(software, dml.compare, data, fixed).result, 1);
}
assert.throws(
  () => new Job(undefined, undefined, (size) => new ArrayBuffer(size).transferToImmutable()),
  TypeError,
);
const fill = {
  operation: Operation.Fill,
  pattern: 7n,
  destinationFirst: addressOf(view),
  destinationLength: 8,
};
await assert.rejects(
  dml.Platform.emulate().send('wq0.0', encodeDescriptor(fill), [view]),
  RangeError,
);
assert.equal(execute(software, dml.fill, 7n, alloc(8, { shared: true })).status, 'ok');
assert.deepEqual([...view], Array(8).fill(0));
