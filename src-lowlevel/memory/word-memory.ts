// The memory in which jobs and batches keep their fields.

import { wrongType } from '../checks.js';
import { type Bytes, asDestination, bufferOf, byteLength, offsetOf } from './views.js';

/** Supplies at least `size` bytes, which belong to the job or batch from then on. */
export type Allocator = (size: number) => Bytes;

/** An ArrayBuffer of its own would be most of the cost of a new job, so small blocks share one. */
const SLAB_BYTES = 4096;
let slab = new ArrayBuffer(0);
let slabUsed = 0;
/** What each allocator returned. An addon may free a buffer's bytes along with its object. */
const supplied = new WeakMap<Uint32Array, Bytes>();

/** `count` zeroed words, from the allocator if there is one. */
export function allocateWords(count: number, allocator: Allocator | undefined): Uint32Array {
  if (allocator !== undefined) return fromAllocator(count, allocator);
  const size = 4 * count;
  if (size > SLAB_BYTES / 4) return new Uint32Array(count);
  if (slabUsed + size > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    slabUsed = 0;
  }
  slabUsed += size;
  return new Uint32Array(slab, slabUsed - size, count);
}

function fromAllocator(count: number, allocator: Allocator): Uint32Array {
  if (typeof allocator !== 'function') throw wrongType('allocator', 'a function', allocator);
  // A word more leaves room to align whatever comes back.
  const size = 4 * (count + 1);
  const memory = asDestination("the allocator's result", allocator(size));
  const given = byteLength(memory);
  if (given < size) {
    throw new RangeError(
      `the allocator was asked for ${size} bytes and returned ${given}; return at least as many as asked`,
    );
  }
  const words = new Uint32Array(bufferOf(memory), 4 * Math.ceil(offsetOf(memory) / 4), count);
  supplied.set(words, memory);
  return words.fill(0);
}
