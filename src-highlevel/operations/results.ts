// What calls return, and how a job's status and outputs become that.

import { DifResult as DifBits, type Report, Status } from '../../src-lowlevel/index.js';

/** The 19 statuses of Intel DML's C++ API, in the order of its numbers. */
export const statusNames = Object.freeze([
  'ok',
  'false_predicate',
  'partial_completion',
  'nullptr_error',
  'bad_size',
  'bad_length',
  'inconsistent_size',
  'dualcast_bad_padding',
  'bad_alignment',
  'buffers_overlapping',
  'delta_bad_size',
  'delta_delta_empty',
  'batch_overflow',
  'execution_failed',
  'unsupported_operation',
  'queue_busy',
  'error',
  'config_error',
  'not_supported_by_wqs',
] as const);

/** How a call ended. */
export type StatusName = (typeof statusNames)[number];

/** What every call returns. A refused call has 0 in its other fields. */
export interface Result {
  status: StatusName;
  /** Unless the status is `ok`: the cause, with the numbers involved, and the remedy. */
  message?: string;
  /** After `partial_completion`: how many bytes are done. */
  bytesCompleted?: number;
  /** On a `reporting()` path: where the work was done, and why. */
  report?: Report;
}

/** The result of `memMove` and `memCopy`. */
export interface MoveResult extends Result {
  /** After `partial_completion`: 1 if the move ran backward, so that the *last* bytes are done. */
  result?: number;
}

/** The result of `crc` and `copyCrc`. */
export interface CrcResult extends Result {
  /** The CRC, unsigned. As a seed, it continues the same CRC. */
  crcValue: number;
}

/** The result of `crc64` and `copyCrc64`. */
export interface Crc64Result extends Result {
  /** The CRC. As a seed, it continues the same CRC. */
  crcValue: bigint;
}

/** The result of an operation with `perBlock`. A bad block leaves the status `ok`. */
export interface BlocksResult<Entries = Uint8Array> extends Result {
  /** An entry for each block: its CRC, or else 0 for equal or sound. A call that failed has only those that it finished. */
  blocks: Entries;
}

/** The result of `compare` and `comparePattern`. */
export interface CompareResult extends Result {
  /** 0 for equal, 1 for different. */
  result: number;
  /** The offset of the first difference; `comparePattern` rounds it down to a whole word. */
  bytesCompleted: number;
}

/** The result of `createDelta`. */
export interface DeltaResult extends Result {
  /** 0 for equal, 1 for different, 2 if the differences did not all fit. */
  result: number;
  /** After an overflow, the offset of the first differing word that did not fit. */
  bytesCompleted: number;
  /** The bytes written to the record. */
  deltaRecordSize: number;
}

/** What was wrong with the first block that failed its check. */
export interface DifMismatch {
  guard: boolean;
  applicationTag: boolean;
  referenceTag: boolean;
  /** Its field was all ones, and `allOnes` was `'error'`. */
  allOnes: boolean;
}

/** The result of `difCheck`, `difStrip`, `difUpdate` and `dixCheck`. A bad block gives the status `error`. */
export interface DifCheckResult extends Result {
  /** The low level's `DifResult` bits for the bad block; 0 if there is none. */
  result: number;
  /** The source offset of the bad block. All before it are done. */
  bytesCompleted: number;
  /** The same as `result`, readably; `null` if no block is bad. */
  mismatch: DifMismatch | null;
}

/** The result of `batch`. */
export interface BatchResult extends Result {
  /** The tasks that ran, failed ones included. */
  operationsCompleted: number;
}

/** The result of any operation. */
export type AnyResult = Result & Partial<CrcResult & DeltaResult & DifCheckResult & BatchResult>;

/** Which fields an operation's result has. */
export type ResultKind = 'plain' | 'move' | 'crc' | 'crc64' | 'compare' | 'delta' | 'dif' | 'batch';

/** What a job and a batch's task both report. */
export interface Outputs {
  readonly result: number;
  readonly bytesCompleted: number;
  readonly crc: number;
  readonly crc64?: bigint;
  readonly destinationLength: number;
}

export const NO_OUTPUTS: Outputs = { result: 0, bytesCompleted: 0, crc: 0, destinationLength: 0 };

const NAMES = new Map<Status, StatusName>([
  [Status.Ok, 'ok'],
  [Status.FalsePredicateOk, 'false_predicate'],
  [Status.PageFaultError, 'partial_completion'],
  [Status.NullPointerError, 'nullptr_error'],
  [Status.JobLengthError, 'bad_size'],
  [Status.DeltaInputSizeError, 'bad_size'],
  [Status.BatchSizeError, 'bad_length'],
  [Status.DualcastAlignError, 'dualcast_bad_padding'],
  [Status.DeltaAlignError, 'bad_alignment'],
  [Status.OverlappingBufferError, 'buffers_overlapping'],
  [Status.DeltaRecordSizeError, 'delta_bad_size'],
  [Status.BatchTaskIndexOverflow, 'batch_overflow'],
  [Status.Cancelled, 'execution_failed'],
  [Status.JobOperationError, 'unsupported_operation'],
  [Status.WorkQueueOverflowError, 'queue_busy'],
  [Status.JobFlagsError, 'config_error'],
  [Status.NotSupportedByWq, 'not_supported_by_wqs'],
]);

export function nameOf(status: Status): StatusName {
  return NAMES.get(status) ?? 'error';
}

/** Whether a job that failed with this status has written outputs for a result of this kind. */
export function hasOutputs(status: Status, kind: ResultKind): boolean {
  if (status === Status.BatchError || status === Status.Cancelled) return kind === 'batch';
  return (
    status === Status.FalsePredicateOk ||
    status === Status.PageFaultError ||
    status === Status.DifCheckError
  );
}

export function makeResult(kind: ResultKind, status: StatusName, outputs: Outputs): AnyResult {
  if (kind === 'plain' || kind === 'move') return { status };
  if (kind === 'crc') return { status, crcValue: outputs.crc };
  if (kind === 'compare')
    return { status, result: outputs.result, bytesCompleted: outputs.bytesCompleted };
  return makeRarerResult(kind, status, outputs);
}

/** Kept apart so that `makeResult` stays small enough to be inlined. */
function makeRarerResult(
  kind: 'crc64' | 'delta' | 'dif' | 'batch',
  status: StatusName,
  outputs: Outputs,
): AnyResult {
  // `AnyResult` was released with a number here.
  if (kind === 'crc64') return { status, crcValue: (outputs.crc64 ?? 0n) as unknown as number };
  const { result, bytesCompleted } = outputs;
  if (kind === 'batch') return { status, operationsCompleted: bytesCompleted };
  if (kind === 'delta')
    return { status, result, bytesCompleted, deltaRecordSize: outputs.destinationLength };
  return {
    status,
    result,
    bytesCompleted,
    mismatch: result === 0 ? null : describeMismatch(result),
  };
}

function describeMismatch(bits: number): DifMismatch {
  return {
    guard: (bits & DifBits.GuardMismatch) !== 0,
    applicationTag: (bits & DifBits.ApplicationTagMismatch) !== 0,
    referenceTag: (bits & DifBits.ReferenceTagMismatch) !== 0,
    allOnes: (bits & DifBits.AllBitsSetDetectError) !== 0,
  };
}

export function makeFailure(
  kind: ResultKind,
  status: StatusName,
  message: string,
  outputs = NO_OUTPUTS,
): AnyResult {
  const failure = makeResult(kind, status, outputs);
  if (status === 'partial_completion') {
    failure.bytesCompleted = outputs.bytesCompleted;
    if (kind === 'move') failure.result = outputs.result;
  }
  failure.message = message;
  return failure;
}
