import { type Job, Status, ThreadPool } from '../src-lowlevel/index.js';
import { load, rejectSurplus, resultOf, reworded, unload } from './call.js';
import { tryDirect } from './direct.js';
import { ExecutionInterface } from './execution-interface.js';
import { Handler } from './handler.js';
import { type Op, type Plan, planOf } from './op.js';
import { type ExecutionPath, jobsOf } from './paths.js';
import type { Result } from './results.js';
import { Deferred, Finished, type Work, start } from './work.js';

/** The most that the low level, too, would do before `submit` returns. */
const INLINE_BYTES = 64 * 1024;

/** An operation's arguments, with or without its optional last one, and then an interface. */
type WithInterface<Args extends unknown[]> =
  | Args
  | [...Args, executionInterface: ExecutionInterface | undefined]
  | (Required<Args> extends [...infer Leading, unknown]
      ? Leading extends Args
        ? [...Leading, executionInterface: ExecutionInterface]
        : never
      : never);

/**
 * Starts an operation without blocking, and returns a handler to await. It takes the arguments of
 * `execute`, and then an optional `ExecutionInterface`. Work of up to 64 KiB on the CPU is done at
 * once, since handing it over would cost more.
 */
export function submit<Args extends unknown[], Outcome extends Result>(
  path: ExecutionPath,
  op: Op<Args, Outcome>,
  ...args: NoInfer<WithInterface<Args>>
): Handler<Outcome>;
export function submit(path: ExecutionPath, op: Op, ...args: unknown[]): Handler {
  const jobs = jobsOf(path);
  const plan = planOf(op);
  const custom =
    args.at(-1) instanceof ExecutionInterface ? (args.pop() as ExecutionInterface) : undefined;
  rejectSurplus(plan, args);
  const direct = custom
    ? undefined
    : tryDirect(plan, Math.min(jobs.cpuLimit(), INLINE_BYTES), args[0], args[1], args[2]);
  return new Handler(direct ? new Finished(direct, true) : submitJob(path, plan, args, custom));
}

function submitJob(
  path: ExecutionPath,
  plan: Plan,
  args: unknown[],
  custom: ExecutionInterface | undefined,
): Work {
  const { jobs } = path;
  const job = custom ? jobs.create(custom.allocator) : jobs.borrow();
  let work: Work | undefined;
  try {
    const refusal = load(job, plan, args[0], args[1], args[2]);
    job.numaId = path.numaId;
    work = refusal ? new Finished(refusal, false) : dispatch(plan, job, custom?.executor);
    return work;
  } catch (error) {
    throw reworded(plan, error);
  } finally {
    if (!custom && (work === undefined || work instanceof Finished)) {
      unload(job);
      jobs.giveBack(job);
    }
  }
}

function dispatch(plan: Plan, job: Job, executor: ExecutionInterface['executor']): Work {
  if (executor instanceof ThreadPool) job.threadPool = executor;
  if (typeof executor !== 'function') return start(plan, job);
  const verdict = job.validate();
  return verdict === Status.Ok
    ? new Deferred(plan, job, executor)
    : new Finished(resultOf(plan, verdict, job), false);
}
