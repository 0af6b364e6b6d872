// A patch is copied, checked and rehearsed before the first byte of the target is written.

import { type Bytes, crc64nvmeCombine, makeView } from '../../src-lowlevel/index.js';
import { DmlError, assertOk } from '../errors/error.js';
import { applyDelta, copyCrc64, crc64, memCopy } from '../operations/index.js';
import { giveWay } from '../background/pacing.js';
import { type ExecutionPath, software } from '../calls/paths.js';
import { submit } from '../background/submit.js';
import { CheckedSequence } from './checked-sequence.js';
import * as Format from './format.js';
import { Operand } from './operand.js';
import { checkPatchOptions, checkPath } from './options.js';
import { Lane, sweep } from './sweep.js';

/** The options of `applyPatch`. */
export interface ApplyPatchOptions {
  /** Where the patch is tried out; `automatic` by default. The CPU always does the writing. */
  path?: ExecutionPath | undefined;
}

interface Patch extends Format.Header {
  /** By their offsets, in rising order. */
  edits: Map<number, Format.Edit>;
}

const COPY_PIECE = 8 * Format.SPAN_BYTES;

/** The last call on each buffer. Two at once could both find their base, and then mix their edits. */
const lastCalls = new WeakMap<ArrayBufferLike, Promise<unknown>>();

/**
 * Turns `target` from the `before` of `createPatch` into its `after`, in place. If the patch is
 * damaged or `target` is not `before`, it rejects with a `DmlError` and changes nothing. Leave
 * `target` alone until the promise has settled.
 */
export async function applyPatch(
  target: Bytes,
  patch: Bytes,
  options: ApplyPatchOptions = {},
): Promise<void> {
  checkPatchOptions(options, ['path']);
  const path = checkPath(options.path);
  const data = new Operand('target', target);
  const opening = open(new Operand('patch', patch));
  const { buffer } = makeView(target, 0, 0);
  const applied = Promise.allSettled([opening, lastCalls.get(buffer)]).then(async () =>
    apply(data, await opening, path),
  );
  lastCalls.set(buffer, Promise.allSettled([applied]));
  return applied;
}

/** Works on a copy, which nobody can change, and which is aligned and apart from the target. */
async function open(patch: Operand): Promise<Patch> {
  const size = patch.length;
  // What is no patch at all is not worth copying.
  Format.readHeader(patch.part({ offset: 0, length: Math.min(size, Format.HEADER_BYTES) }), size);
  // A view of bytes could not be long enough on Node 20.
  const copy = new Float64Array(size / Format.WORD_BYTES);
  const end = size - Format.TRAILER_BYTES;
  makeView(copy, end).set(patch.part({ offset: end, length: Format.TRAILER_BYTES }));
  let sum = 0n;
  for (let offset = 0; offset < end; offset += COPY_PIECE) {
    const length = Math.min(COPY_PIECE, end - offset);
    const [from, to] = [patch.part({ offset, length }), makeView(copy, offset, length)];
    sum = assertOk(await submit(software, copyCrc64, from, to, sum)).crcValue;
  }
  const header = Format.readHeader(makeView(copy, 0, Format.HEADER_BYTES), size);
  if (sum !== Format.readTrailer(copy, header))
    throw Format.damaged('the patch is damaged: its bytes do not match its checksum');
  const edits = new Map<number, Format.Edit>();
  for (const edit of Format.readEdits(copy, header)) {
    edits.set(edit.offset, edit);
    await giveWay();
  }
  return { ...header, edits };
}

async function apply(target: Operand, patch: Patch, path: ExecutionPath): Promise<void> {
  target.checkIntact();
  if (target.length !== patch.length) {
    const message = `the patch is for ${patch.length} bytes, but target has ${target.length}; apply it to the data that it was made from`;
    throw new DmlError({ status: 'inconsistent_size', message });
  }
  const { base, result } = await rehearse(target, patch.edits, path);
  if (base !== patch.base) {
    const message =
      base === patch.result
        ? 'target already holds what the patch would make of it; do not apply it twice'
        : 'target is not the data that the patch was made from; apply the earlier patches first, in order';
    throw new DmlError({ status: 'false_predicate', message });
  }
  // A device may have got it wrong, and only the CPU's word condemns a patch.
  if (result !== patch.result && path !== software) return apply(target, patch, software);
  if (result !== patch.result)
    throw Format.damaged(
      'the patch would not give the result that it promises, as when data changes during createPatch() or applyPatch()',
    );
  if (patch.edits.size === 0) return;
  await write(target, patch.edits);
  await confirm(target, patch.result);
}

function addDelta(calls: CheckedSequence, { payload }: Format.Edit, destination: Uint8Array): void {
  calls.add(applyDelta, payload, destination, { result: 1, deltaRecordSize: payload.length });
}

/** The checksums of the target as it is, and as the edits would leave it. */
async function rehearse(
  target: Operand,
  edits: Patch['edits'],
  path: ExecutionPath,
): Promise<Pick<Patch, 'base' | 'result'>> {
  let [base, result] = [0n, 0n];
  await sweep({ operands: [target], path }, (span, { work, sums, lane }, position) => {
    const [old, edit] = [target.part(span), edits.get(span.offset)];
    let fresh = edit?.payload;
    if (edit?.kind === Format.Kind.Delta) {
      fresh = lane.scratch(position, span.length);
      work.add(memCopy, old, fresh);
      work.fence();
      addDelta(work, edit, fresh);
    }
    const oldSum = sums.add(crc64, old);
    const freshSum = fresh ? sums.add(crc64, fresh) : oldSum;
    return () => {
      base = crc64nvmeCombine(base, oldSum().crcValue, span.length);
      result = crc64nvmeCombine(result, freshSum().crcValue, span.length);
    };
  });
  return { base, result };
}

/**
 * All is written by one job on the CPU. That holds the memory until it has finished, runs its calls
 * in order, and cannot stop half way, as a device may.
 */
async function write(target: Operand, edits: Patch['edits']): Promise<void> {
  const calls = new CheckedSequence(3 * edits.size);
  const lane = new Lane();
  for (const edit of edits.values()) {
    const part = target.part(edit);
    if (edit.kind === Format.Kind.Plain) {
      calls.add(memCopy, edit.payload, part);
    } else if (target.isAligned) {
      addDelta(calls, edit, part);
    } else {
      const aligned = lane.scratch(0, edit.length);
      calls.add(memCopy, part, aligned);
      addDelta(calls, edit, aligned);
      calls.add(memCopy, aligned, part);
    }
    await giveWay();
  }
  target.checkIntact();
  await calls.run(software);
}

/** Someone else may have written to the target since the rehearsal, and that must not pass for success. */
async function confirm(target: Operand, expected: bigint): Promise<void> {
  try {
    const { base } = await rehearse(target, new Map(), software);
    if (base !== expected) throw target.disturbed('written to');
  } catch (error) {
    // If it has only been taken away, the edits went with it.
    if (target.isIntact) throw error;
  }
}
