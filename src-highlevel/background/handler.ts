import { type Job, Status } from '../../src-lowlevel/index.js';
import type { Blocks } from '../calls/blocks.js';
import { refuse, resultOf } from '../calls/fields.js';
import type { JobSource } from '../calls/jobs.js';
import type { Plan } from '../operations/op.js';
import { giveWay } from './pacing.js';
import { type Result, nameOf } from '../operations/results.js';

const EMPTY = 'this handler is empty; get one from submit()';

/** A call whose job has been submitted. */
interface SubmittedCall {
  readonly plan: Plan;
  readonly job: Job;
  readonly blocks: Blocks | undefined;
  readonly jobs: JobSource;
  /** Whether the job goes back there. */
  readonly isBorrowed: boolean;
}

export let handlerOfCall: (call: SubmittedCall) => Handler;
export let handlerOfResult: (result: Result, isValid: boolean) => Handler;

/**
 * Submitted work. Await it, or block on it with `get()`. It need not be kept: the work and its
 * buffers stay alive until it has finished. `new Handler()` is an empty one: invalid, already
 * finished, with the status `error`.
 */
export class Handler<Outcome extends Result = Result> implements PromiseLike<Outcome> {
  /** Let go of once there is a result. */
  #call: SubmittedCall | undefined;
  #result: Result | undefined;
  #isValid = false;
  /** Its job, if a device still had that when the result came. */
  #overdue: Job | undefined;
  /** One for all waiting callbacks, so that they run in the order in which they were added. */
  #settled: Promise<unknown> | undefined;

  static {
    handlerOfCall = (call) => {
      const handler = new Handler();
      handler.#call = call;
      return handler;
    };
    handlerOfResult = (result, isValid) => {
      const handler = new Handler();
      handler.#result = result;
      handler.#isValid = isValid;
      return handler;
    };
  }

  /** Blocks until the work has finished, starting it if its executor has not, and gives the result. */
  get(): Outcome {
    return (this.#result ?? this.#wait()) as Outcome;
  }

  /** Whether `get()` would return at once. It never blocks. */
  isFinished(): boolean {
    if (this.#call) this.#take(this.#call.job.check());
    return this.#call === undefined;
  }

  /** Whether the work was accepted. If not, the result says why. */
  valid(): boolean {
    return !this.isFinished() || this.#isValid;
  }

  /**
   * Is fulfilled once no device can touch the call's buffers, which is later than its result only
   * after a timeout. The process stays alive until then.
   */
  async released(): Promise<void> {
    await this;
    await this.#overdue?.released();
  }

  #wait(): Result {
    if (this.#call) this.#take(this.#call.job.wait());
    return (this.#result ??= { status: 'error', message: EMPTY });
  }

  #take(status: Status): void {
    if (status === Status.BeingProcessed || this.#call === undefined) return;
    const { plan, job, blocks, jobs, isBorrowed } = this.#call;
    this.#isValid = !job.wasRefused;
    const result = this.#isValid
      ? resultOf(plan, status, job, blocks)
      : refuse(plan, nameOf(status), job.message);
    if (!job.isReleased) this.#overdue = job;
    this.#result = jobs.reported(result, job);
    this.#call = undefined;
    if (isBorrowed) jobs.giveBack(job);
  }

  /** Makes it awaitable. It is fulfilled with the result, whatever the status. */
  // oxlint-disable-next-line unicorn/no-thenable
  then<Fulfilled = Outcome, Rejected = never>(
    onFulfilled?: ((result: Outcome) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    const give =
      typeof onFulfilled === 'function'
        ? onFulfilled
        : (result: Outcome) => result as unknown as Fulfilled;
    return (this.#settled ??= this.#call?.job.settled() ?? giveWay()).then(() => {
      // A loop that awaits this again and again must be paced afresh.
      this.#settled = undefined;
      return give(this.get());
    }, onRejected);
  }

  /** As a promise's. A failure is a status, so `onRejected` is never called. */
  catch<Rejected = never>(
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Outcome | Rejected> {
    return this.then(undefined, onRejected);
  }

  /** As a promise's. */
  finally(onFinally?: (() => void) | null): Promise<Outcome> {
    // Directly on `then`, so that it keeps its place among the callbacks.
    if (typeof onFinally !== 'function') return this.then();
    return this.then((result) => Promise.resolve(onFinally()).then(() => result));
  }
}
