// Between a call and a job: arguments go into its fields, and its outputs become a result.

import { type Batch, type Bytes, type Job, Status, byteLength } from '../../src-lowlevel/index.js';
import { type Blocks, finishedBlocks, withBlocks } from './blocks.js';
import { checkInteger, checkObject } from '../errors/checks.js';
import { toDifConfig } from '../operations/dif-options.js';
import type { Plan, Role } from '../operations/op.js';
import {
  type AnyResult,
  NO_OUTPUTS,
  type Outputs,
  type StatusName,
  hasOutputs,
  makeFailure,
  makeResult,
  nameOf,
} from '../operations/results.js';

/** The batch behind each sequence. */
export const batches = new WeakMap<object, Batch>();

const NO_DELTA =
  'applyDelta needs a createDelta result whose result is 1; 0 means that there is nothing to apply, ' +
  'and 2 that the record overflowed, so copy the data or make a larger record';

/**
 * Fills an unloaded job from a call's arguments, and gives the result if the call is refused already.
 * This can run the caller's getters, so no other call may have the job.
 */
export function load(job: Job, plan: Plan, args: readonly unknown[]): AnyResult | undefined {
  rejectSurplus(plan, args);
  job.names = plan.names;
  job.operation = plan.operation;
  job.flags = plan.flags;
  job.expectedResult = plan.expectedResult;
  job.sourceLength = job.destinationLength = 0;
  let refusal: AnyResult | undefined;
  for (let position = 0; position < plan.roles.length; position++)
    refusal = loadArgument(job, plan, plan.roles[position]!, args[position]) ?? refusal;
  return refusal ?? (haveOneLength(plan, args) ? undefined : refuseLengths(plan, args));
}

function loadArgument(job: Job, plan: Plan, role: Role, argument: unknown): AnyResult | undefined {
  const view = argument as Bytes | null;
  switch (role) {
    case 'sourceFirst':
      job.sourceFirst = view;
      if (view !== null) job.sourceLength = byteLength(view);
      break;
    case 'sourceSecond':
      job.sourceSecond = view;
      break;
    case 'destinationFirst':
      job.destinationFirst = view;
      if (view !== null) job.destinationLength = byteLength(view);
      break;
    case 'destinationSecond':
      job.destinationSecond = view;
      break;
    case 'pattern':
      job.pattern = argument as bigint;
      break;
    case 'crc':
      job.crc = argument === undefined ? 0 : (argument as number);
      break;
    case 'crc64':
      job.crc64 = argument === undefined ? 0n : (argument as bigint);
      break;
    case 'difConfig':
      job.difConfig = toDifConfig(plan.declaration, argument);
      break;
    case 'batch':
      job.batch = batchOf(argument);
      break;
    case 'deltaResult':
      return loadDeltaResult(job, plan, argument);
  }
  return undefined;
}

function batchOf(sequence: unknown): Batch | null {
  const batch = sequence === null ? null : batches.get(sequence as object);
  if (batch === undefined) throw new TypeError('sequence must be a Sequence');
  return batch;
}

function loadDeltaResult(job: Job, plan: Plan, previous: unknown): AnyResult | undefined {
  const { result, deltaRecordSize } = checkObject('previous, the result of createDelta,', previous);
  job.sourceLength = checkInteger(
    'previous.deltaRecordSize',
    deltaRecordSize,
    Number.MAX_SAFE_INTEGER,
  );
  const hasDelta = checkInteger('previous.result', result, 0xff) === 1;
  return hasDelta ? undefined : refuse(plan, 'delta_delta_empty', NO_DELTA);
}

/** Ignoring a length, as `memcpy` would take one, would overwrite bytes that the caller meant to keep. */
function rejectSurplus(plan: Plan, args: readonly unknown[]): void {
  for (let position = plan.roles.length; position < args.length; position++) {
    if (args[position] === undefined) continue;
    const names = Object.keys(plan.declaration.parameters).join(', ');
    throw new TypeError(
      `${plan.name} takes only (${names}), and in submit() then an ExecutionInterface; for part of a view, use subarray()`,
    );
  }
}

/** A null view is for the job to refuse. */
function haveOneLength({ sameLength }: Plan, args: readonly unknown[]): boolean {
  let first: number | undefined;
  for (let index = 0; index < sameLength.length; index++) {
    const view = args[sameLength[index]!] as Bytes | null;
    if (view === null) continue;
    const length = byteLength(view);
    if (length !== (first ??= length)) return false;
  }
  return true;
}

function refuseLengths(plan: Plan, args: readonly unknown[]): AnyResult {
  const names = Object.keys(plan.declaration.parameters);
  const lengths = plan.sameLength
    .filter((position) => args[position] !== null)
    .map((position) => `${names[position]} has ${byteLength(args[position] as Bytes)} bytes`);
  const remedy = 'cut them to one length with subarray() or makeView()';
  return refuse(
    plan,
    'inconsistent_size',
    `${plan.name} needs views of the same length, but ${lengths.join(' and ')}; ${remedy}`,
  );
}

export function refuse(plan: Plan, status: StatusName, message: string): AnyResult {
  return withBlocks(plan, makeFailure(plan.result, status, message), undefined);
}

/** The result of a job, or of a batch's task, that ended with `status`. */
export function resultOf(
  plan: Plan,
  status: Status,
  source: Outputs & { readonly message: string },
  blocks?: Blocks,
): AnyResult {
  if (status === Status.Ok) return withBlocks(plan, makeResult(plan.result, 'ok', source), blocks);
  const isBegun = hasOutputs(status, plan.result);
  const failure = makeFailure(
    plan.result,
    nameOf(status),
    source.message,
    isBegun ? source : NO_OUTPUTS,
  );
  return withBlocks(
    plan,
    failure,
    isBegun && blocks ? finishedBlocks(source as Job, plan, blocks) : undefined,
  );
}
