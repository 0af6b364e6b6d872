// The states that submitted work can be found in.

import { type Job, Status } from '../src-lowlevel/index.js';
import { abortWith } from './abort.js';
import type { Blocks } from './blocks.js';
import { resultOf } from './call.js';
import type { JobSource } from './jobs.js';
import type { Plan } from './op.js';
import { giveWay, giveWayCheaply } from './pacing.js';
import type { Result } from './results.js';

export interface Work {
  /** False if it was refused. */
  readonly accepted: boolean;
  /** The result, if there is one yet. */
  poll(): Result | undefined;
  wait(): Result;
  /** Fulfilled once there is a result. Until the work has started, only one caller may wait. */
  ended(): Promise<unknown>;
  /** Stops it, unless it has a result. */
  abort(): void;
}

/** A call whose job is loaded. */
export interface Call {
  readonly plan: Plan;
  readonly job: Job;
  /** Where the job goes back to, if it was borrowed. */
  readonly lender: JobSource | undefined;
  blocks: Blocks | undefined;
}

export class Finished implements Work {
  readonly accepted: boolean;
  readonly #result: Result;
  readonly #wasSmall: boolean;

  constructor(result: Result, accepted: boolean, wasSmall = false) {
    this.#result = result;
    this.accepted = accepted;
    this.#wasSmall = wasSmall;
  }

  poll(): Result {
    return this.#result;
  }

  wait(): Result {
    return this.#result;
  }

  ended(): Promise<unknown> {
    return this.#wasSmall ? giveWayCheaply() : giveWay();
  }

  abort(): void {}
}

/** Any line here can be interrupted, so the result is stored before the job is let go. */
export class Running implements Work {
  // The call's own fields, as each job in flight would otherwise hold one more object.
  readonly #plan: Plan;
  readonly #lender: JobSource | undefined;
  readonly #blocks: Blocks | undefined;
  #job: Job | undefined;
  #result: Result | undefined;
  #signal: AbortSignal | undefined;
  /** Told once there is a result. */
  onEnded: (() => void) | undefined;

  constructor({ plan, job, lender, blocks }: Call) {
    this.#plan = plan;
    this.#lender = lender;
    this.#blocks = blocks;
    this.#job = job;
  }

  get accepted(): boolean {
    return true;
  }

  poll(): Result | undefined {
    const job = this.#job;
    if (job !== undefined) {
      const status = job.check();
      if (status === Status.BeingProcessed) return undefined;
      this.#result ??= resultOf(this.#plan, status, job, this.#blocks);
      this.#job = undefined;
      this.#lender?.giveBack(job);
    }
    this.onEnded?.();
    this.onEnded = this.#signal = undefined;
    return this.#result;
  }

  wait(): Result {
    // The caller may be a listener that came before ours.
    if (this.#signal?.aborted) this.abort();
    if (this.poll() === undefined) this.#job!.wait();
    return this.poll()!;
  }

  ended(): Promise<unknown> {
    return this.#job?.settled() ?? giveWay();
  }

  heed(signal: AbortSignal): void {
    if (this.poll() !== undefined) return;
    this.#signal = signal;
    // Even if nobody asks for the result, the listener must go, or Node keeps an `AbortSignal.any`.
    this.#job!.whenFinished(() => this.poll());
    abortWith(signal, this);
  }

  abort(): void {
    this.#job?.cancel();
  }
}

/** Work that was over before it began. */
export function refused({ job, lender }: Call, result: Result): Finished {
  lender?.giveBack(job);
  return new Finished(result, false);
}

export function start(call: Call): Finished | Running {
  const { plan, job } = call;
  const verdict = job.submit();
  return verdict === Status.Ok ? new Running(call) : refused(call, resultOf(plan, verdict, job));
}
