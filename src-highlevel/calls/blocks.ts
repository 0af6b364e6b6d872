// The entries of an operation with `perBlock`.

import { type Job, Operation, makeView, runtimeInfo } from '../../src-lowlevel/index.js';
import type { Plan } from '../operations/op.js';
import type { AnyResult } from '../operations/results.js';

export type Blocks = Uint8Array | Uint32Array | BigUint64Array;

const FIELD_BYTES = 8;
const SMALLEST_DIF_BLOCK = 512;
const needsSharedMemory = runtimeInfo().asynchronous === 'shared';

function entriesFor({ declaration }: Plan, count: number, isShared: boolean): Blocks {
  const { result } = declaration;
  const Entries = result === 'crc' ? Uint32Array : result === 'crc64' ? BigUint64Array : Uint8Array;
  const size = count * Entries.BYTES_PER_ELEMENT;
  return isShared
    ? new Entries(new SharedArrayBuffer(size) as unknown as ArrayBuffer)
    : new Entries(count);
}

/** The bytes of source for each entry. */
function strideOf(job: Job, plan: Plan): number {
  const fieldBytes = plan.operation === Operation.DifCheck ? FIELD_BYTES : 0;
  // The job will refuse a smaller DIF block, which must not be counted by first.
  return plan.blockLength || Math.max(job.difConfig.blockSize, SMALLEST_DIF_BLOCK) + fieldBytes;
}

/** The entries that a job wrote before it stopped. The rest would pass for sound blocks. */
export function finishedBlocks(job: Job, plan: Plan, blocks: Blocks): Blocks {
  return blocks.subarray(0, Math.floor(job.bytesCompleted / strideOf(job, plan)));
}

/** Gives a loaded job the memory for its entries, if its operation has any. */
export function loadBlocks(job: Job, plan: Plan): Blocks | undefined {
  if (!plan.isBlockwise) return undefined;
  const stride = strideOf(job, plan);
  // One buffer that is not shared would keep the whole call on this thread.
  const isShared =
    needsSharedMemory &&
    job.sourceFirst !== null &&
    makeView(job.sourceFirst, 0, 0).buffer instanceof SharedArrayBuffer;
  job.blockLength = plan.blockLength;
  return (job.destinationFirst = entriesFor(plan, Math.ceil(job.sourceLength / stride), isShared));
}

/** Adds the entries to the result of an operation that has them. One that did not run has none. */
export function withBlocks(plan: Plan, result: AnyResult, blocks: Blocks | undefined): AnyResult {
  return plan.isBlockwise
    ? Object.assign(result, { blocks: blocks ?? entriesFor(plan, 0, false) })
    : result;
}
