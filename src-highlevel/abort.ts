// Stopping work when a signal is aborted. A signal gets one listener however much work it governs,
// since Node warns of more than ten.

import { DmlError } from './error.js';

export const ABORTED =
  'the work was aborted before it began, and changed nothing; submit it again with another signal';

/** On Node 20, only the main context has this symbol under its usual name. */
const DISPOSE: typeof Symbol.dispose = Symbol.dispose ?? Symbol.for('nodejs.dispose');

/** What a signal needs of the work that it governs. */
interface Work {
  abort(): void;
  /** To be called once it has ended. */
  onEnded: (() => void) | undefined;
}

/** The unfinished work of one signal. */
class Group {
  readonly #signal: AbortSignal;
  readonly #members = new Set<Work>();
  #listener: Disposable | undefined;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  add(work: Work): void {
    // Unlike a plain listener, this one cannot be silenced by an earlier one.
    if (this.#members.size === 0)
      this.#listener = process
        .getBuiltinModule('node:events')
        .addAbortListener(this.#signal, this.#abort);
    this.#members.add(work);
  }

  remove(work: Work): void {
    this.#members.delete(work);
    if (this.#members.size === 0) this.#listener?.[DISPOSE]();
  }

  readonly #abort = (): void => {
    // A signal calls only once, so this carries on from a fresh stack if what follows is interrupted.
    Promise.resolve().then(() => this.#abortMembers());
    this.#abortMembers();
  };

  #abortMembers(): void {
    for (const work of this.#members) {
      work.abort();
      this.remove(work);
    }
  }
}

const groups = new WeakMap<AbortSignal, Group>();

export function abortWith(signal: AbortSignal, work: Work): void {
  // An allocator, a getter or an executor may have aborted it during the call.
  if (signal.aborted) return work.abort();
  const group = groups.get(signal) ?? new Group(signal);
  groups.set(signal, group);
  work.onEnded = () => group.remove(work);
  group.add(work);
}

/** What a helper rejects with once its signal is aborted. */
function abortError(signal: AbortSignal): DmlError {
  const message = 'the work was aborted by its signal; call it again with another signal';
  return new DmlError({ status: 'execution_failed', message }, { cause: signal.reason });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

/** Settles as `promise` does, or rejects as soon as the signal is aborted. */
export function unlessAborted<Value>(
  promise: Promise<Value>,
  signal: AbortSignal | undefined,
): Promise<Value> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    const wait: Work = { abort: () => reject(abortError(signal)), onEnded: undefined };
    abortWith(signal, wait);
    promise.finally(() => wait.onEnded?.()).then(resolve, reject);
  });
}
