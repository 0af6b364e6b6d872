import { Status } from '../src-lowlevel/index.js';
import { ABORTED, abortWith } from './abort.js';
import { refuse } from './call.js';
import type { Executor } from './execution-interface.js';
import { unload } from './jobs.js';
import type { Result } from './results.js';
import { type Call, Finished, Running, type Work, start } from './work.js';

/**
 * Work that starts when its executor says so, or when someone blocks on it. An executor may drop its
 * task, so the signal is given the work to keep only once that is awaited or about to start.
 */
export class Deferred implements Work {
  /** Let go of once there is work. Its job is never a borrowed one. */
  #call: Call | undefined;
  readonly #signal: AbortSignal | undefined;
  #work: Work | undefined;
  #wasTried = false;
  #wake: (() => void) | undefined;
  /** Told once there is a result. */
  onEnded: (() => void) | undefined;

  constructor(call: Call, executor: Executor, signal: AbortSignal | undefined) {
    this.#call = call;
    this.#signal = signal;
    // An executor that rejects will never call the task, and nobody must wait for that.
    Promise.resolve(executor(this.#task)).catch((error: unknown) => {
      this.#abandon(
        `the executor failed before it started the work (${causeOf(error)}); mend it and submit again`,
      );
      this.poll();
    });
  }

  get accepted(): boolean {
    return this.#current()?.accepted ?? true;
  }

  poll(): Result | undefined {
    const result = this.#current()?.poll();
    if (result !== undefined) this.onEnded?.();
    return result;
  }

  wait(): Result {
    if (this.#signal?.aborted) this.abort();
    this.#start().wait();
    return this.poll()!;
  }

  ended(): Promise<unknown> {
    this.#heedSignal();
    if (this.#work) return this.#work.ended();
    // A stack overflow can reject this promise, and a handler runs on a fresh stack.
    const again = (): Promise<unknown> => this.ended();
    return new Promise<void>((resolve) => (this.#work ? resolve() : (this.#wake = resolve))).then(
      again,
      again,
    );
  }

  abort(): void {
    this.#abandon(ABORTED).abort();
  }

  readonly #task = (): Promise<void> => {
    // This comes first, so that it carries on from a fresh stack if what follows is interrupted.
    const ended = Promise.resolve().then(() => this.#seeThrough());
    try {
      this.#start();
    } catch {
      // A stack overflow will not recur, and any other failure becomes the result.
    }
    return ended;
  };

  async #seeThrough(): Promise<void> {
    try {
      this.#start();
    } catch (error) {
      this.#fail(`the work could not be started (${causeOf(error)}); mend that and submit again`);
    }
    await this.ended();
    this.poll();
  }

  #current(): Work | undefined {
    if (this.#signal?.aborted) this.#heedSignal();
    return this.#work;
  }

  /** Aborts work that is still to start, now or when its signal says so. */
  #heedSignal(): void {
    if (this.#signal && !this.#work) abortWith(this.#signal, this);
  }

  #start(): Work {
    this.#heedSignal();
    return this.#startOnce();
  }

  /** If this is interrupted, calling it again carries on, and never runs the job twice. */
  #startOnce(): Work {
    if (this.#work) return this.#work;
    const hasStarted = this.#hasStarted();
    this.#wasTried = true;
    return this.#become(hasStarted ? new Running(this.#call!) : start(this.#call!));
  }

  #hasStarted(): boolean {
    return this.#work !== undefined || (this.#wasTried && wasSubmitted(this.#call!));
  }

  #abandon(message: string): Work {
    return this.#hasStarted() ? this.#startOnce() : this.#fail(message);
  }

  #fail(message: string): Work {
    return this.#become(new Finished(refuse(this.#call!.plan, 'execution_failed', message), false));
  }

  /** The waiter looks only later, so waking it first means that no interruption leaves it behind. */
  #become(work: Work): Work {
    this.#wake?.();
    this.#work ??= work;
    // The low level keeps the buffers for as long as the work needs them, and no longer.
    if (this.#call) unload(this.#call.job);
    this.#call = undefined;
    return this.#work;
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
