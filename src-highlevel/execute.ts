// The shortest way through a small call. Everything here is shaped by the benchmark: most of such a
// call's time is the call itself, so `execute` must be small enough for the engine to inline into its
// callers, and must make no array of its arguments. The plain way is `executeJob`.

import { DirectCall, type Job } from '../src-lowlevel/index.js';
import { loadBlocks } from './blocks.js';
import { load, resultOf } from './call.js';
import { type Op, type Plan, planOf } from './op.js';
import { type ExecutionPath, jobsOf } from './paths.js';
import type { AnyResult, Crc64Result, CrcResult, Result } from './results.js';

const { DECLINED } = DirectCall;

/**
 * Runs an operation and returns its result. A failure is a status with a `message`; only an argument
 * of the wrong type or range throws.
 */
export function execute<Args extends unknown[], Outcome extends Result>(
  path: ExecutionPath,
  op: Op<Args, Outcome>,
  ...args: NoInfer<Args>
): Outcome;
export function execute(
  path: ExecutionPath,
  op: Op,
  a?: unknown,
  b?: unknown,
  c?: unknown,
  d?: unknown,
): Result {
  const limit = jobsOf(path).cpuLimit();
  const plan = planOf(op);
  const result = arguments.length > 2 + plan.arity ? undefined : tryDirect(plan, limit, a, b, c);
  return result ?? executeJobOutOfLine(path, plan, a, b, c, d);
}

/** The call's result if it could be done with no job, within `limit` bytes. Otherwise nothing has changed. */
export function tryDirect(
  plan: Plan,
  limit: number,
  a: unknown,
  b: unknown,
  c: unknown,
): Result | undefined {
  const { direct, scalarAt, result } = plan;
  if (direct === undefined) return undefined;
  // A pattern comes before the views, and a seed after them.
  const scalar = scalarAt < 0 ? 0 : scalarAt === 0 ? a : scalarAt === 1 ? b : c;
  if (result === 'crc64') return tryCrc64(direct, limit, scalar, a, b);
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

function tryCrc64(
  direct: DirectCall,
  limit: number,
  seed: unknown = 0n,
  src: unknown,
  dst: unknown,
): Crc64Result | undefined {
  const crcValue = direct.runCrc64(limit, seed as bigint, src, dst);
  return crcValue === undefined ? undefined : { status: 'ok', crcValue };
}

function compared(offset: number): AnyResult {
  return { status: 'ok', result: offset < 0 ? 0 : 1, bytesCompleted: offset < 0 ? 0 : offset | 0 };
}

function executeJob({ jobs, numaId }: ExecutionPath, plan: Plan, ...args: unknown[]): Result {
  const job = jobs.borrow();
  job.numaId = numaId;
  const result = load(job, plan, args) ?? run(job, plan);
  jobs.giveBack(job);
  return result;
}

function run(job: Job, plan: Plan): Result {
  const blocks = loadBlocks(job, plan);
  return resultOf(plan, job.execute(), job, blocks);
}

// The engine inlines nothing through a proxy, which takes a fifth off a small call.
const executeJobOutOfLine = new Proxy(executeJob, {});
