import { ThreadPool, byteLength } from '../../src-lowlevel/index.js';
import { loadBlocks } from '../calls/blocks.js';
import { load } from '../calls/fields.js';
import { tryDirect, tryOtherDirect } from '../calls/execute.js';
import { ExecutionInterface, explainPlainOptions } from './execution-interface.js';
import { HAND_OVER_BYTES } from '../generated/limits.js';
import { type Handler, handlerOfCall, handlerOfResult } from './handler.js';
import { type JobSource, unload } from '../calls/jobs.js';
import { type Op, type Plan, planOf } from '../operations/op.js';
import { type ExecutionPath, jobsOf } from '../calls/paths.js';
import type { Result } from '../operations/results.js';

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
export function submit<Args extends unknown[], Outcome extends Result, Extra = unknown>(
  path: ExecutionPath<Extra>,
  op: Op<Args, Outcome>,
  ...args: NoInfer<WithInterface<Args>>
): Handler<Outcome & Extra>;
export function submit(path: ExecutionPath, op: Op, ...args: unknown[]): Handler {
  const jobs = jobsOf(path);
  const plan = planOf(op);
  const last = args[args.length - 1];
  if (last instanceof ExecutionInterface) return submitJob(jobs, plan, args.slice(0, -1), last);
  try {
    const size = sizeOf(args[plan.scalarAt === 0 ? 1 : 0]);
    const limit = jobs.blockingLimit();
    const result =
      args.length > plan.arity || size > HAND_OVER_BYTES || size > jobs.cpuLimit()
        ? undefined
        : (tryDirect(plan, limit, args[0], args[1], args[2]) ??
          tryOtherDirect(plan, limit, args[0], args[1], args[2]));
    return result ? handlerOfResult(result, true) : submitJob(jobs, plan, args, PLAIN);
  } catch (error) {
    throw explainPlainOptions(last, error);
  }
}

/** Anything else is for a job to run or refuse. */
function sizeOf(view: unknown): number {
  return ArrayBuffer.isView(view) || view instanceof ArrayBuffer ? byteLength(view) : Infinity;
}

function submitJob(
  jobs: JobSource,
  plan: Plan,
  args: unknown[],
  { executor, allocator, signal }: ExecutionInterface,
): Handler {
  const isBorrowed = !allocator;
  const job = isBorrowed ? jobs.borrow() : jobs.create(allocator);
  const refusal = load(job, plan, args);
  if (refusal) {
    if (isBorrowed) jobs.giveBack(job);
    return handlerOfResult(jobs.reported(refusal), false);
  }
  const blocks = loadBlocks(job, plan);
  if (executor instanceof ThreadPool) job.threadPool = executor;
  const starter = typeof executor === 'function' ? executor : undefined;
  job.submit(starter || signal ? { executor: starter, signal } : undefined);
  // The low level keeps the buffers for as long as the work needs them, and no longer.
  unload(job);
  return handlerOfCall({ plan, job, blocks, jobs, isBorrowed });
}
