// How the helpers, which throw, heed a signal.

import { Job, Path } from '../../src-lowlevel/index.js';
import { DmlError } from '../errors/error.js';

function abortError(signal: AbortSignal): DmlError {
  const message = 'the work was aborted by its signal; call it again with another signal';
  return new DmlError({ status: 'execution_failed', message }, { cause: signal.reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

/** Cuts short the waits for a source that may never answer, one at a time. Close it afterwards. */
export class AbortableWaits {
  readonly #signal: AbortSignal;
  /** A job that is never started ends only if it is cancelled, and shares its signal's one listener. */
  readonly #watcher = new Job(Path.Software);
  #reject: ((error: DmlError) => void) | undefined;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
    this.#watcher.submit({ signal, executor() {} });
    void this.#watcher.settled().then(() => signal.aborted && this.#reject?.(abortError(signal)));
  }

  /** Settles as `promise` does, or rejects once the signal is aborted. */
  for<Value>(promise: Value | Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      this.#reject = reject;
      Promise.resolve(promise).then(resolve, reject);
      throwIfAborted(this.#signal);
    });
  }

  close(): void {
    this.#watcher.cancel();
  }
}
