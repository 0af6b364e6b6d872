import { load, rejectSurplus, resultOf, reworded, unload } from './call.js';
import { tryDirect } from './direct.js';
import { type Op, type Plan, planOf } from './op.js';
import { type ExecutionPath, jobsOf } from './paths.js';
import type { Result } from './results.js';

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

function executeJob(
  path: ExecutionPath,
  plan: Plan,
  a: unknown,
  b: unknown,
  c: unknown,
  d: unknown,
): Result {
  rejectSurplus(plan, [a, b, c, d]);
  const job = path.jobs.shared();
  try {
    const refusal = load(job, plan, a, b, c);
    if (refusal) return refusal;
    job.numaId = path.numaId;
    return resultOf(plan, job.execute(), job);
  } catch (error) {
    throw reworded(plan, error);
  } finally {
    unload(job);
  }
}

// The engine inlines nothing through a proxy. That keeps `execute` small enough to be inlined into
// its callers, where most of it folds away, which takes a fifth off a small call.
const executeJobOutOfLine = new Proxy(executeJob, {});
