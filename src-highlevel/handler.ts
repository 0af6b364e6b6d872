import type { Result } from './results.js';
import { Finished, type Work } from './work.js';

const EMPTY = 'this handler is empty; get one from submit()';

/**
 * Submitted work. Await it, or block on it with `get()`. It need not be kept: the work and its
 * buffers stay alive until it has finished.
 */
export class Handler<Outcome extends Result = Result> implements PromiseLike<Outcome> {
  readonly #work: Work;
  /** One for all waiting callbacks, so that they run in the order in which they were added. */
  #ended: Promise<unknown> | undefined;

  /** An empty handler: invalid, already finished, with the status `error`. */
  constructor();
  /** @internal */
  constructor(work: Work);
  constructor(work: Work = new Finished({ status: 'error', message: EMPTY }, false)) {
    this.#work = work;
  }

  /** Blocks until the work has finished, starting it if its executor has not, and gives the result. */
  get(): Outcome {
    return this.#work.wait() as Outcome;
  }

  /** Whether `get()` would return at once. It never blocks. */
  isFinished(): boolean {
    return this.#work.poll() !== undefined;
  }

  /** Whether the work was accepted. If not, the result says why. */
  valid(): boolean {
    return this.#work.accepted;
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
    return (this.#ended ??= this.#work.ended()).then(() => {
      // A loop that awaits this again and again must be paced afresh.
      this.#ended = undefined;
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
