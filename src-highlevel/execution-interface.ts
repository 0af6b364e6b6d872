import { type Allocator, ThreadPool } from '../src-lowlevel/index.js';
import { checkOptions } from './checks.js';

/**
 * Is handed a task, and calls it when it likes. The task starts the work and returns a promise that
 * is fulfilled when that has finished, so a limiter such as `p-limit` is an executor as it is.
 */
export type Executor = (task: () => Promise<void>) => unknown;

/** The parts of an `ExecutionInterface`. */
export interface ExecutionInterfaceOptions {
  /** The threads that do the work, or a function that decides when it starts. */
  executor?: ThreadPool | Executor | undefined;
  /** Supplies the memory for each submitted job's fields. */
  allocator?: Allocator | undefined;
}

const KEYS = ['executor', 'allocator'];

/** Tells `submit`, as its last argument, where to run the work and where to keep its fields. */
export class ExecutionInterface {
  readonly executor: ThreadPool | Executor | undefined;
  readonly allocator: Allocator | undefined;

  constructor(options: ExecutionInterfaceOptions = {}) {
    checkOptions(options, KEYS);
    const { executor, allocator } = options;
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
    Object.freeze(this);
  }
}
