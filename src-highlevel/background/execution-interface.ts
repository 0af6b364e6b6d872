import { type Allocator, type Executor, ThreadPool } from '../../src-lowlevel/index.js';
import { checkOptions, checkSignal, isSignal } from '../errors/checks.js';

/** The parts of an `ExecutionInterface`. */
export interface ExecutionInterfaceOptions {
  /** The threads that do the work, or a function that decides when it starts. */
  executor?: ThreadPool | Executor | undefined;
  /** Supplies the memory for each submitted job's fields. */
  allocator?: Allocator | undefined;
  /** Aborting it stops the work at its next piece, which then gives `execution_failed`. */
  signal?: AbortSignal | undefined;
}

const KEYS = ['executor', 'allocator', 'signal'];

/** Tells `submit`, as its last argument, where to run the work, where to keep its fields and when to stop. */
export class ExecutionInterface {
  readonly executor: ThreadPool | Executor | undefined;
  readonly allocator: Allocator | undefined;
  readonly signal: AbortSignal | undefined;

  constructor(options: ExecutionInterfaceOptions = {}) {
    checkOptions(options, KEYS);
    const { executor, allocator, signal } = options;
    if (
      executor !== undefined &&
      typeof executor !== 'function' &&
      !(executor instanceof ThreadPool)
    ) {
      throw new TypeError('executor must be a ThreadPool, or a function that is handed a task');
    }
    if (allocator !== undefined && typeof allocator !== 'function') {
      throw new TypeError('allocator must be a function that is handed a size in bytes');
    }
    this.executor = executor;
    this.allocator = allocator;
    this.signal = checkSignal(signal);
    Object.freeze(this);
  }
}

/** The error for a call that failed, which says more if its last argument was meant as an interface. */
export function explainPlainOptions(last: unknown, error: unknown): unknown {
  if (!(error instanceof TypeError) || typeof last !== 'object' || last === null) return error;
  const key = isSignal(last)
    ? 'signal'
    : last instanceof ThreadPool
      ? 'executor'
      : KEYS.find((each) => each in last);
  if (key === undefined) return error;
  const message = `submit() takes its ${key} in an ExecutionInterface; pass new ExecutionInterface({ ${key} }) as the last argument`;
  return new TypeError(message, { cause: error });
}
