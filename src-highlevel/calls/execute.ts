// The shortest way through a small call. Everything here is shaped by the benchmark: most of such a
// call's time is the call itself, so `execute` must be small enough for the engine to inline into its
// callers, and must make no array of its arguments. The plain way is `executeJob`.

import { type Batch, DirectCall, type Job, type Platform } from '../../src-lowlevel/index.js';
import { loadBlocks } from './blocks.js';
import { load, resultOf } from './fields.js';
import { toDifConfig } from '../operations/dif-options.js';
import type { JobSource } from './jobs.js';
import { type Op, type Plan, planOf } from '../operations/op.js';
import { type ExecutionPath, jobsOf } from './paths.js';
import type {
  AnyResult,
  Crc64Result,
  CrcResult,
  DifCheckResult,
  Result,
} from '../operations/results.js';

const { DECLINED } = DirectCall;

/**
 * Runs an operation and returns its result. A failure is a status with a `message`; only an argument
 * of the wrong type or range throws.
 */
export function execute<Args extends unknown[], Outcome extends Result, Extra = unknown>(
  path: ExecutionPath<Extra>,
  op: Op<Args, Outcome>,
  ...args: NoInfer<Args>
): Outcome & Extra;
export function execute(
  path: ExecutionPath,
  op: Op,
  a?: unknown,
  b?: unknown,
  c?: unknown,
  d?: unknown,
): Result {
  const limit = jobsOf(path).blockingLimit();
  const plan = planOf(op);
  const result = arguments.length > 2 + plan.arity ? undefined : tryDirect(plan, limit, a, b, c);
  return result ?? executeOutOfLine(path, plan, a, b, c, d);
}

/** The call's result if it could be done with no job, within `limit` bytes. Otherwise nothing has changed. */
export function tryDirect(
  plan: Plan,
  limit: number | Platform,
  a: unknown,
  b: unknown,
  c: unknown,
): Result | undefined {
  const { direct, scalarAt, result } = plan;
  if (direct === undefined) return undefined;
  // A pattern comes before the views, and a seed after them.
  const scalar = scalarAt < 0 ? 0 : scalarAt === 0 ? a : scalarAt === 1 ? b : c;
  const value = direct.run(
    limit,
    scalar === undefined ? 0 : (scalar as number),
    scalarAt === 0 ? b : a,
    b,
    c,
  );
  if (value === DECLINED) return undefined;
  if (result === 'crc') return { status: 'ok', crcValue: value } as CrcResult;
  return result === 'compare' ? compared(value) : { status: 'ok' };
}

/** Whether the call could be put in a batch's slot with no job. Otherwise nothing has changed. */
export function tryStore(
  { direct, scalarAt }: Plan,
  batch: Batch,
  a: unknown,
  b: unknown,
): boolean {
  if (direct === undefined) return false;
  const scalar = scalarAt < 0 ? 0 : scalarAt === 0 ? a : b;
  return direct.store(
    batch,
    batch.length,
    scalar === undefined ? 0 : (scalar as number),
    scalarAt === 0 ? b : a,
    b,
  );
}

/** Like `tryDirect`, for the calls that `execute` has no room for. */
export function tryOtherDirect(
  plan: Plan,
  limit: number | Platform,
  a: unknown,
  b: unknown,
  c: unknown,
): Result | undefined {
  const direct = plan.otherDirect;
  if (direct === undefined) return undefined;
  if (plan.result === 'dif') {
    if (direct.run(limit, toDifConfig(plan.declaration, b), a) === DECLINED) return undefined;
    return { status: 'ok', result: 0, bytesCompleted: 0, mismatch: null } as DifCheckResult;
  }
  const seed = plan.scalarAt === 1 ? b : c;
  const crcValue = direct.runCrc64(limit, seed === undefined ? 0n : (seed as bigint), a, b);
  return crcValue === undefined ? undefined : ({ status: 'ok', crcValue } as Crc64Result);
}

function compared(offset: number): AnyResult {
  return { status: 'ok', result: offset < 0 ? 0 : 1, bytesCompleted: offset < 0 ? 0 : offset | 0 };
}

function executeSlowly(
  path: ExecutionPath,
  plan: Plan,
  a: unknown,
  b: unknown,
  c: unknown,
  d: unknown,
): Result {
  const jobs = jobsOf(path);
  const isSurplus = d !== undefined || (plan.arity < 3 && c !== undefined);
  const result = isSurplus ? undefined : tryOtherDirect(plan, jobs.blockingLimit(), a, b, c);
  return result ?? executeJob(jobs, plan, [a, b, c, d]);
}

function executeJob(jobs: JobSource, plan: Plan, args: unknown[]): Result {
  const job = jobs.borrow();
  const refusal = load(job, plan, args);
  const result = refusal ? jobs.reported(refusal) : jobs.reported(run(job, plan), job);
  jobs.giveBack(job);
  return result;
}

function run(job: Job, plan: Plan): Result {
  const blocks = loadBlocks(job, plan);
  return resultOf(plan, job.execute(), job, blocks);
}

// The engine inlines nothing through a proxy, which takes a fifth off a small call.
const executeOutOfLine = new Proxy(executeSlowly, {});
