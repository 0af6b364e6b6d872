import { type Bytes, crc64nvmeCombine } from '../../src-lowlevel/index.js';
import { throwIfAborted } from '../background/abort.js';
import { checkSignal } from '../errors/checks.js';
import { crc64nvme } from '../checksums/sync.js';
import { DmlError, assertOk } from '../errors/error.js';
import { applyDelta, copyCrc64, crc64, createDelta, memCopy } from '../operations/index.js';
import { giveWay } from '../background/pacing.js';
import { execute } from '../calls/execute.js';
import { type ExecutionPath, software } from '../calls/paths.js';
import type { DeltaResult } from '../operations/results.js';
import { submit } from '../background/submit.js';
import * as Format from './format.js';
import { Operand } from './operand.js';
import { checkPatchOptions, checkPath } from './options.js';
import { type Lane, type Window, sweep } from './sweep.js';

/** The options of `createPatch`. */
export interface CreatePatchOptions {
  /** Where the differences are found; `automatic` by default. */
  path?: ExecutionPath | undefined;
  /** Aborting it stops the work. */
  signal?: AbortSignal | undefined;
}

/** A span that differs. */
interface Change {
  span: Format.Span;
  /** Its delta record, unless its new bytes are no larger. */
  record: Uint8Array | undefined;
  /** The checksum of its new bytes. */
  crc: bigint;
}

interface Differences {
  changes: Change[];
  base: bigint;
  result: bigint;
}

/** The least that `createDelta` takes. */
const SMALLEST_RECORD = 8 * Format.ENTRY_BYTES;
const [DIFFERENT, OVERFLOWED] = [1, 2];
/** Which of a lane's buffers holds what. A record for each span of the window follows. */
const Scratch = { before: 0, after: 1, records: 2 } as const;

/**
 * A patch that turns `before` into `after`, to store or send. The two may have any size and
 * alignment, but must have one length. Leave them alone until the promise has settled.
 */
export async function createPatch(
  before: Bytes,
  after: Bytes,
  options: CreatePatchOptions = {},
): Promise<Buffer> {
  checkPatchOptions(options, ['path', 'signal']);
  const [path, signal] = [checkPath(options.path), checkSignal(options.signal)];
  const [old, fresh] = [new Operand('before', before), new Operand('after', after)];
  if (old.length !== fresh.length) {
    const message = `createPatch needs views of the same length, but before has ${old.length} bytes and after has ${fresh.length}; pad the shorter one, or store after whole`;
    throw new DmlError({ status: 'inconsistent_size', message });
  }
  return assemble(await findDifferences(old, fresh, path, signal), fresh, signal);
}

async function findDifferences(
  before: Operand,
  after: Operand,
  path: ExecutionPath,
  signal: AbortSignal | undefined,
): Promise<Differences> {
  const found: Differences = { changes: [], base: 0n, result: 0n };
  await sweep({ operands: [before, after], path, signal }, (span, window, position) => {
    const [old, fresh] = [before.part(span), after.part(span)];
    const capacity = Math.max(span.length - (span.length % Format.ENTRY_BYTES), SMALLEST_RECORD);
    const record = window.lane.scratch(Scratch.records + position, capacity);
    const delta =
      span.length < Format.WORD_BYTES
        ? compareLeftOver(old, fresh)
        : addDelta(window, [old, fresh], [before.isAligned, after.isAligned], record);
    const [oldSum, freshSum] = [window.sums.add(crc64, old), window.sums.add(crc64, fresh)];
    return () => {
      const [oldCrc, crc] = [oldSum().crcValue, freshSum().crcValue];
      found.base = crc64nvmeCombine(found.base, oldCrc, span.length);
      found.result = crc64nvmeCombine(found.result, crc, span.length);
      const { result, deltaRecordSize: size } = delta();
      if (result === 0 && oldCrc === crc) return;
      const isSmaller = result === DIFFERENT && size < span.length;
      const kept = isSmaller ? new Uint8Array(record.subarray(0, size)) : undefined;
      // A device's mistake would show only when the patch is needed, and new bytes cannot be wrong.
      const isFromCpu = window.work === window.sums;
      const isSound = isFromCpu || (kept && crcAfter(kept, before.part(span), window.lane) === crc);
      found.changes.push({ span, record: isSound ? kept : undefined, crc });
    };
  });
  return found;
}

/** The checksum of what a record makes of some bytes, if it can be applied. */
function crcAfter(record: Uint8Array, old: Uint8Array, lane: Lane): bigint | undefined {
  const copy = lane.scratch(Scratch.before, old.length);
  copy.set(old);
  const previous = { result: DIFFERENT, deltaRecordSize: record.length };
  const { status } = execute(software, applyDelta, record, copy, previous);
  return status === 'ok' ? crc64nvme(copy) : undefined;
}

type Delta = () => Pick<DeltaResult, 'result' | 'deltaRecordSize'>;

/** No record can hold less than a word. */
function compareLeftOver(old: Uint8Array, fresh: Uint8Array): Delta {
  const result = Buffer.compare(old, fresh) === 0 ? 0 : OVERFLOWED;
  return () => ({ result, deltaRecordSize: 0 });
}

/** A source that is not aligned is first copied to a buffer that is, which every span reuses. */
function addDelta(
  { work, lane }: Window,
  sources: [Uint8Array, Uint8Array],
  areAligned: [boolean, boolean],
  record: Uint8Array,
): Delta {
  if (!areAligned.includes(false)) return work.add(createDelta, ...sources, record);
  const aligned = (index: 0 | 1): Uint8Array => {
    if (areAligned[index]) return sources[index];
    const copy = lane.scratch(index, sources[index].length);
    work.add(memCopy, sources[index], copy);
    return copy;
  };
  const [old, fresh] = [aligned(Scratch.before), aligned(Scratch.after)];
  work.fence();
  const delta = work.add(createDelta, old, fresh, record);
  work.fence();
  return delta;
}

function allocate(size: number): Buffer {
  try {
    return Buffer.alloc(size);
  } catch (cause) {
    const message = `the patch needs ${size} bytes, which could not be allocated; make a patch for each part of the data`;
    throw new DmlError({ status: 'bad_size', message }, { cause });
  }
}

async function assemble(
  { changes, base, result }: Differences,
  after: Operand,
  signal: AbortSignal | undefined,
): Promise<Buffer> {
  const size = changes.reduce(
    (sum, { span, record }) =>
      sum + Format.EDIT_HEAD_BYTES + Format.padded((record ?? span).length),
    Format.HEADER_BYTES + Format.TRAILER_BYTES,
  );
  const patch = allocate(size);
  Format.writeHeader(patch, { size, length: after.length, base, result });

  // The checksum of the patch up to `summed`.
  let [sum, summed] = [0n, 0];
  const sumUpTo = (end: number): void => {
    sum = crc64nvme(patch.subarray(summed, end), sum);
    summed = end;
  };
  let at = Format.HEADER_BYTES;
  for (const { span, record, crc } of changes) {
    const payload = record ?? after.part(span);
    const kind = record ? Format.Kind.Delta : Format.Kind.Plain;
    const start = Format.writeEditHead(patch, at, { ...span, kind, payload });
    const place = patch.subarray(start, start + payload.length);
    at = start + Format.padded(place.length);
    if (record) {
      place.set(record);
      sumUpTo(at);
      await giveWay();
    } else {
      sumUpTo(start);
      // These bytes are read long after they were summed, and a patch that disagrees with itself is useless.
      const { crcValue } = assertOk(await submit(software, copyCrc64, payload, place));
      if (crcValue !== crc) throw after.disturbed('changed');
      sum = crc64nvmeCombine(sum, crc, place.length);
      summed += place.length;
    }
    throwIfAborted(signal);
  }
  sumUpTo(at);
  patch.writeBigUInt64LE(sum, at);
  return patch;
}
