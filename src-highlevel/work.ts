// The three states that submitted work can be found in.

import { type Job, Status } from '../src-lowlevel/index.js';
import { refuse, resultOf } from './call.js';
import type { Executor } from './execution-interface.js';
import type { Plan } from './op.js';
import type { Result } from './results.js';

export interface Work {
  /** False if it was refused. */
  readonly accepted: boolean;
  /** The result, if there is one yet. */
  poll(): Result | undefined;
  wait(): Result;
  settled(): Promise<Result>;
}

export class Finished implements Work {
  readonly accepted: boolean;
  readonly #result: Result;

  constructor(result: Result, accepted: boolean) {
    this.#result = result;
    this.accepted = accepted;
  }

  poll(): Result {
    return this.#result;
  }

  wait(): Result {
    return this.#result;
  }

  settled(): Promise<Result> {
    return Promise.resolve(this.#result);
  }
}

class Running implements Work {
  readonly accepted = true;
  readonly #plan: Plan;
  /** Dropped with its buffers as soon as there is a result. */
  #job: Job | undefined;
  #result: Result | undefined;

  constructor(plan: Plan, job: Job) {
    this.#plan = plan;
    this.#job = job;
  }

  poll(): Result | undefined {
    const status = this.#job?.check();
    if (status !== undefined && status !== Status.BeingProcessed) {
      this.#result = resultOf(this.#plan, status, this.#job!);
      this.#job = undefined;
    }
    return this.#result;
  }

  wait(): Result {
    this.#job?.wait();
    return this.poll()!;
  }

  async settled(): Promise<Result> {
    await this.#job?.settled();
    return this.poll()!;
  }
}

/** Submits a loaded job, which belongs to the work from then on unless that is `Finished`. */
export function start(plan: Plan, job: Job): Work {
  const verdict = job.submit();
  if (verdict !== Status.Ok) return new Finished(resultOf(plan, verdict, job), false);
  const status = job.check();
  return status === Status.BeingProcessed
    ? new Running(plan, job)
    : new Finished(resultOf(plan, status, job), true);
}

/** Work that starts when its executor says so, or when someone blocks on it. */
export class Deferred implements Work {
  #start: (() => Work) | undefined;
  #work: Work | undefined;
  #announce!: (work: Work) => void;
  readonly #started = new Promise<Work>((resolve) => (this.#announce = resolve));

  constructor(plan: Plan, job: Job, executor: Executor) {
    this.#start = start.bind(undefined, plan, job);
    const scheduled = executor(this.#task);
    // An executor that fails will never call the task, and whoever awaits must not wait for ever.
    Promise.resolve(scheduled).catch(this.#abandon.bind(this, plan));
  }

  get accepted(): boolean {
    return this.#work?.accepted ?? true;
  }

  poll(): Result | undefined {
    return this.#work?.poll();
  }

  wait(): Result {
    return this.#begin().wait();
  }

  async settled(): Promise<Result> {
    return (await this.#started).settled();
  }

  readonly #task = async (): Promise<void> => {
    await this.#begin().settled();
  };

  #abandon(plan: Plan, error: unknown): void {
    const cause = error instanceof Error ? error.message : 'it gave no Error';
    const message = `the executor failed before it started the work (${cause}); mend it and submit again`;
    this.#start = () => new Finished(refuse(plan, 'execution_failed', message), false);
    this.#begin();
  }

  #begin(): Work {
    if (this.#work === undefined) this.#announce((this.#work = this.#start!()));
    this.#start = undefined;
    return this.#work;
  }
}
