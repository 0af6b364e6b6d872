// A batch built by hand: fill a page, copy it with a CRC, and verify the copy.

import assert from 'node:assert/strict';
import { Batch, Flag, Job, Operation, Path, Status, alloc } from 'dml-node/lowlevel';

const [page, copy] = [alloc(4096), alloc(4096)];
const fromPage = { sourceFirst: page, sourceLength: page.length };
const tasks = [
  {
    operation: Operation.Fill,
    destinationFirst: page,
    destinationLength: page.length,
    pattern: 0xfeed_facen,
  },
  // A device may run tasks in any order, so each one that needs an earlier one has a fence.
  { operation: Operation.CopyCrc, ...fromPage, destinationFirst: copy, flags: Flag.Fence },
  {
    operation: Operation.Compare,
    ...fromPage,
    sourceSecond: copy,
    flags: Flag.Fence | Flag.CheckResult,
  },
];

const batch = new Batch(tasks.length);
tasks.forEach((task, index) => assert.equal(batch.set(index, task), Status.Ok, batch.message));

const job = new Job(Path.Auto);
job.operation = Operation.Batch;
job.batch = batch;
assert.equal(job.submit(), Status.Ok, job.message);
assert.equal(await job.settled(), Status.Ok, job.message);
console.log(`CRC ${batch.outcome(1).crc.toString(16)}, computed on ${job.queue ?? 'the CPU'}`);
