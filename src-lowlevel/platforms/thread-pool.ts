import { checkInteger, checkKeys } from '../checks.js';
import { cpusOfNode } from './numa.js';
import type { Platform } from './platform.js';
import { runtimeInfo, session } from '../native/session.js';

/** The size and place of a `ThreadPool`. */
export interface ThreadPoolOptions {
  /** The most threads, up to 1024; by default `runtimeInfo().threads`. */
  threads?: number | undefined;
  /** The NUMA node whose CPUs the threads stay on, within those that the process was given. */
  numaId?: number | undefined;
  /** Whose nodes `numaId` counts. An emulator's nodes are accepted, and nothing is bound. */
  platform?: Platform | undefined;
}

const MAX_THREADS = 1024;

export let poolHandle: (pool: ThreadPool) => number;

/**
 * Native threads for the jobs that name this pool. They start on first use, retire when idle, and
 * never keep the process alive.
 */
export class ThreadPool {
  /** The most threads that it starts. */
  readonly threads: number;
  /** The node that they stay on, or `null`. */
  readonly numaId: number | null;
  readonly #handle: number;

  static {
    poolHandle = (pool) => pool.#handle;
  }

  constructor(options: ThreadPoolOptions = {}) {
    checkKeys('options', options, ['threads', 'numaId', 'platform']);
    const { threads = runtimeInfo().threads, numaId, platform } = options;
    this.threads = checkInteger('threads', threads, 1, MAX_THREADS);
    this.numaId = numaId ?? null;
    const cpus = cpusOfNode(numaId, platform);
    if (cpus?.length === 0) throw new RangeError(`node ${numaId} has no CPUs; choose one that has`);
    this.#handle = session.createPool(this, threads, cpus ?? []);
  }

  /** Takes no more jobs, and ends its threads once those in flight have finished. */
  close(): void {
    session.closePool(this.#handle);
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }
}
