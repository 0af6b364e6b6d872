import { Status, ThreadPool, byteLength } from '../src-lowlevel/index.js';
import { ABORTED } from './abort.js';
import { loadBlocks } from './blocks.js';
import { load, refuse, resultOf } from './call.js';
import { Deferred } from './deferred.js';
import { tryDirect, tryOtherDirect } from './execute.js';
import { ExecutionInterface } from './execution-interface.js';
import { HAND_OVER_BYTES } from './generated/limits.js';
import { Handler } from './handler.js';
import { unload } from './jobs.js';
import { type Op, type Plan, planOf } from './op.js';
import { type ExecutionPath, jobsOf } from './paths.js';
import type { Result } from './results.js';
import { type Call, Finished, Running, type Work, refused, start } from './work.js';

const PLAIN = new ExecutionInterface();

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
 * `execute`, and then an optional `ExecutionInterface`. Work of up to 256 KiB on the CPU is done at
 * once, since handing it over would cost more.
 */
export function submit<Args extends unknown[], Outcome extends Result>(
  path: ExecutionPath,
  op: Op<Args, Outcome>,
  ...args: NoInfer<WithInterface<Args>>
): Handler<Outcome>;
export function submit(path: ExecutionPath, op: Op, ...args: unknown[]): Handler {
  const limit = Math.min(jobsOf(path).cpuLimit(), HAND_OVER_BYTES);
  const plan = planOf(op);
  const last = args[args.length - 1];
  if (last instanceof ExecutionInterface)
    return new Handler(submitJob(path, plan, args.slice(0, -1), last));
  const result =
    args.length > plan.arity || isBeyond(limit, args[plan.scalarAt === 0 ? 1 : 0])
      ? undefined
      : (tryDirect(plan, limit, args[0], args[1], args[2]) ??
        tryOtherDirect(plan, limit, args[0], args[1], args[2]));
  return new Handler(
    result ? new Finished(result, true, true) : submitJob(path, plan, args, PLAIN),
  );
}

/** Saves large work a native call that would only decline it. */
function isBeyond(limit: number, view: unknown): boolean {
  return ArrayBuffer.isView(view) && byteLength(view) > limit;
}

function submitJob(
  { jobs, numaId }: ExecutionPath,
  plan: Plan,
  args: unknown[],
  { executor, allocator, signal }: ExecutionInterface,
): Work {
  const lender = allocator || typeof executor === 'function' ? undefined : jobs;
  const call: Call = {
    plan,
    job: lender?.borrow() ?? jobs.create(allocator),
    lender,
    blocks: undefined,
  };
  call.job.numaId = numaId;
  const refusal =
    load(call.job, plan, args) ??
    (signal?.aborted ? refuse(plan, 'execution_failed', ABORTED) : undefined);
  const work = refusal ? refused(call, refusal) : dispatch(call, executor, signal);
  if (work instanceof Running) {
    // The low level keeps the buffers for as long as the work needs them, and no longer.
    unload(call.job);
    if (signal) work.heed(signal);
  }
  return work;
}

function dispatch(
  call: Call,
  executor: ExecutionInterface['executor'],
  signal: AbortSignal | undefined,
): Work {
  const { plan, job } = call;
  call.blocks = loadBlocks(job, plan);
  if (executor instanceof ThreadPool) job.threadPool = executor;
  if (typeof executor !== 'function') return start(call);
  const verdict = job.validate();
  // A sequence that is still running may have ended by the time that the task is called.
  return verdict === Status.Ok || verdict === Status.BeingProcessed
    ? new Deferred(call, executor, signal)
    : refused(call, resultOf(plan, verdict, job));
}
