import { Status } from '../src-lowlevel/index.js';
import { ABORTED } from './abort.js';
import { refuse } from './call.js';
import type { Executor } from './execution-interface.js';
import type { Result } from './results.js';
import { type Call, Finished, Running, type Work, start } from './work.js';

/** Work that starts when its executor says so, or when someone blocks on it. */
export class Deferred implements Work {
  /** Let go of once there is work. Its job is never a borrowed one. */
  #call: Call | undefined;
  #work: Work | undefined;
  #wasTried = false;
  readonly #waiting: (() => void)[] = [];
  /** Told once there is a result. */
  onEnded: (() => void) | undefined;

  constructor(call: Call) {
    this.#call = call;
  }

  /** Hands its task to an executor. One that rejects will never call it, and nobody must wait for that. */
  schedule(executor: Executor): void {
    Promise.resolve(executor(this.#task)).catch((error: unknown) => {
      this.#abandon(
        `the executor failed before it started the work (${causeOf(error)}); mend it and submit again`,
      );
      this.poll();
    });
  }

  get accepted(): boolean {
    return this.#work?.accepted ?? true;
  }

  poll(): Result | undefined {
    const result = this.#work?.poll();
    if (result !== undefined) this.onEnded?.();
    return result;
  }

  wait(): Result {
    this.#begin().wait();
    return this.poll()!;
  }

  ended(): Promise<unknown> {
    if (this.#work) return this.#work.ended();
    // A stack overflow can reject this promise, and a handler runs on a fresh stack.
    const again = (): Promise<unknown> => this.ended();
    return new Promise<void>((resolve) => this.#waiting.push(resolve)).then(again, again);
  }

  abort(): void {
    this.#abandon(ABORTED).abort();
  }

  readonly #task = (): Promise<void> => {
    // This comes first, so that it carries on from a fresh stack if what follows is interrupted.
    const ended = Promise.resolve().then(() => this.#seeThrough());
    try {
      this.#begin();
    } catch {
      // A stack overflow will not recur, and any other failure becomes the result.
    }
    return ended;
  };

  async #seeThrough(): Promise<void> {
    try {
      this.#begin();
    } catch (error) {
      this.#fail(`the work could not be started (${causeOf(error)}); mend that and submit again`);
    }
    await this.ended();
    this.poll();
  }

  /** If this is interrupted, calling it again carries on, and never runs the job twice. */
  #begin(): Work {
    if (this.#work) return this.#work;
    const hasStarted = this.#hasStarted();
    this.#wasTried = true;
    return this.#become(hasStarted ? new Running(this.#call!) : start(this.#call!));
  }

  #hasStarted(): boolean {
    return this.#work !== undefined || (this.#wasTried && wasSubmitted(this.#call!));
  }

  #abandon(message: string): Work {
    return this.#hasStarted() ? this.#begin() : this.#fail(message);
  }

  #fail(message: string): Work {
    return this.#become(new Finished(refuse(this.#call!.plan, 'execution_failed', message), false));
  }

  /** Waiters look only later, so waking them first means that no interruption leaves one behind. */
  #become(work: Work): Work {
    for (const wake of this.#waiting) wake();
    this.#work = work;
    this.#call = undefined;
    this.#waiting.length = 0;
    return work;
  }
}

function causeOf(error: unknown): string {
  try {
    return error instanceof Error ? `${error.message}` : 'it gave no Error';
  } catch {
    return 'its message could not be read';
  }
}

/** Whether a job that was new has been submitted. */
function wasSubmitted({ job }: Call): boolean {
  if (job.check() !== Status.Ok) return true;
  try {
    return job.completionRecord()[0] !== 0;
  } catch (error) {
    const isOverflow = error instanceof RangeError;
    if (isOverflow) throw error;
    // It has lost a buffer, so there is no telling, and submitting it gives the refusal.
    return false;
  }
}
