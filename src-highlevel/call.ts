// Between a call and a job: arguments go into its fields, and its outputs become a result.

import { type Batch, type Bytes, type Job, Status, byteLength } from '../src-lowlevel/index.js';
import { checkInteger, checkObject } from './checks.js';
import { toDifConfig } from './dif-options.js';
import { ABSENT, type Plan } from './op.js';
import {
  type AnyResult,
  NO_OUTPUTS,
  type Outputs,
  type StatusName,
  hasOutputs,
  makeFailure,
  makeResult,
  nameOf,
} from './results.js';

/** The batch behind each sequence. */
export const batches = new WeakMap<object, Batch>();

const NO_LENGTH = -1;
const { Ok } = Status;

function pick(position: number, a: unknown, b: unknown, c: unknown): unknown {
  return position === 0 ? a : position === 1 ? b : c;
}

function lengthOf(view: unknown): number {
  return view === null ? NO_LENGTH : byteLength(view as Bytes);
}

function differ(one: number, other: number): boolean {
  return one !== other && one !== NO_LENGTH && other !== NO_LENGTH;
}

/**
 * Fills an unloaded job from a call's arguments, and gives the result if the call is refused already.
 *
 * The job may be shared with calls made from inside the caller's getters. So the one argument that
 * can have getters is read to its end before any field is assigned.
 */
export function load(
  job: Job,
  plan: Plan,
  a: unknown,
  b: unknown,
  c: unknown,
): AnyResult | undefined {
  let recordSize: number | undefined;
  if (plan.extra === 'seed') {
    const seed = pick(plan.extraAt, a, b, c);
    job.crc = seed === undefined ? 0 : (seed as number);
  } else if (plan.extra !== undefined) {
    recordSize = loadExtra(job, plan, pick(plan.extraAt, a, b, c));
  }
  job.operation = plan.operation;
  job.flags = plan.flags;
  job.expectedResult = plan.expectedResult;

  let source = NO_LENGTH;
  let destination = NO_LENGTH;
  let second = NO_LENGTH;
  if (plan.sourceFirst !== ABSENT) {
    source = lengthOf((job.sourceFirst = pick(plan.sourceFirst, a, b, c) as Bytes));
  }
  if (plan.destinationFirst !== ABSENT) {
    destination = lengthOf((job.destinationFirst = pick(plan.destinationFirst, a, b, c) as Bytes));
  }
  if (plan.sourceSecond !== ABSENT) {
    second = lengthOf((job.sourceSecond = pick(plan.sourceSecond, a, b, c) as Bytes));
  } else if (plan.destinationSecond !== ABSENT) {
    second = lengthOf((job.destinationSecond = pick(plan.destinationSecond, a, b, c) as Bytes));
  }
  if (
    differ(source, second) ||
    (plan.sameLength && (differ(source, destination) || differ(destination, second)))
  ) {
    return refuseLengths(plan, [a, b, c]);
  }
  if (recordSize === NO_LENGTH) return refuse(plan, 'delta_delta_empty', NO_DELTA);
  job.sourceLength = recordSize ?? Math.max(source, 0);
  job.destinationLength = Math.max(destination, 0);
  return undefined;
}

/** Ignoring a length, as `memcpy` would take one, would overwrite bytes that the caller meant to keep. */
export function rejectSurplus(plan: Plan, args: readonly unknown[]): void {
  let position = plan.arity;
  while (position < args.length && args[position] === undefined) position++;
  if (position >= args.length) return;
  const names = Object.keys(plan.declaration.parameters).join(', ');
  throw new TypeError(
    `${plan.name} takes only (${names}), and in submit() then an ExecutionInterface; for part of a view, use subarray()`,
  );
}

/** Lets go of a call's buffers, which a shared job would otherwise keep alive. */
export function unload(job: Job): void {
  job.sourceFirst =
    job.sourceSecond =
    job.destinationFirst =
    job.destinationSecond =
    job.batch =
      null;
}

const NO_DELTA =
  'applyDelta needs a createDelta result whose result is 1; 0 means that there is nothing to apply, ' +
  'and 2 that the record overflowed, so copy the data or make a larger record';

/** Gives the size of the delta record if the argument states one, or `NO_LENGTH` if there is none. */
function loadExtra(job: Job, plan: Plan, argument: unknown): number | undefined {
  if (plan.extra === 'pattern') {
    job.pattern = argument as bigint;
  } else if (plan.extra === 'difOptions') {
    job.difConfig = toDifConfig(plan.operation, argument);
  } else if (plan.extra === 'previous') {
    const { result, deltaRecordSize } = checkObject(
      'previous, the result of createDelta,',
      argument,
    );
    const size = checkInteger('previous.deltaRecordSize', deltaRecordSize, Number.MAX_SAFE_INTEGER);
    return checkInteger('previous.result', result, 0xff) === 1 ? size : NO_LENGTH;
  } else {
    const batch = argument === null ? null : batches.get(argument as object);
    if (batch === undefined) throw new TypeError('sequence must be a Sequence');
    job.batch = batch;
  }
  return undefined;
}

export function refuse(plan: Plan, status: StatusName, message: string): AnyResult {
  return makeFailure(plan.result, status, message);
}

function refuseLengths(plan: Plan, args: unknown[]): AnyResult {
  const lengths = Object.entries(plan.declaration.parameters)
    .map(([name, role], position) => ({ name, role, view: args[position] }))
    .filter(
      ({ role, view }) =>
        view !== null &&
        (role.startsWith('source') || (plan.sameLength && role.startsWith('destination'))),
    )
    .map(({ name, view }) => `${name} has ${lengthOf(view)} bytes`);
  const remedy = 'cut them to one length with subarray() or makeView()';
  return refuse(
    plan,
    'inconsistent_size',
    `${plan.name} needs views of the same length, but ${lengths.join(' and ')}; ${remedy}`,
  );
}

/** The result of a job, or of a batch's task, that ended with `status`. */
export function resultOf(
  plan: Plan,
  status: Status,
  source: Outputs & { readonly message: string },
): AnyResult {
  return status === Ok ? makeResult(plan.result, 'ok', source) : failureOf(plan, status, source);
}

function failureOf(
  plan: Plan,
  status: Status,
  source: Outputs & { readonly message: string },
): AnyResult {
  const outputs = hasOutputs(status, plan.result) ? source : NO_OUTPUTS;
  return makeFailure(plan.result, nameOf(status), inCallersWords(plan, source.message), outputs);
}

const JOB_WORDS = /^[A-Z]\w+|\b(?:(?:source|destination)(?:First|Second|Length)|crc(?= must))\b/g;

/** A low-level message, with the call's names for the operation and its arguments. */
export function inCallersWords(plan: Plan, message: string): string {
  if (plan.extra === 'sequence') return message;
  const nameFor = (role: string): string | undefined =>
    Object.entries(plan.declaration.parameters).find((parameter) => parameter[1] === role)?.[0];
  return message.replace(JOB_WORDS, (word) => {
    if (word === 'crc') return 'seed';
    if (word === 'sourceLength' && plan.extra === 'previous') return 'previous.deltaRecordSize';
    if (word.endsWith('Length')) return `the length of ${nameFor(word.replace('Length', 'First'))}`;
    return nameFor(word) ?? plan.name;
  });
}

/** An error from loading a job, reworded likewise. */
export function reworded(plan: Plan, error: unknown): unknown {
  const isOurs = error instanceof TypeError || error instanceof RangeError;
  if (isOurs && /^(?:source|destination|crc)\w* (?:must|is longer)/.test(error.message)) {
    return new (error instanceof TypeError ? TypeError : RangeError)(
      inCallersWords(plan, error.message),
    );
  }
  return error;
}
