// Where calls get their jobs.

import { type Allocator, Job, Path, Platform } from '../src-lowlevel/index.js';

const UNKNOWN = -1;
/** Above any size that runs in one go, and small enough to be an integer to the engine. */
const NO_LIMIT = 2 ** 30 - 1;
const MOST_SPARES = 64;

/** Lets go of a call's buffers, which its job would otherwise keep alive. */
export function unload(job: Job): void {
  job.sourceFirst = job.sourceSecond = job.destinationFirst = job.destinationSecond = null;
  job.batch = job.threadPool = null;
}

/** The jobs of one kind of path on one platform. They are reused, so most calls allocate none. */
export class JobSource {
  readonly #kind: Path;
  readonly #platform: Platform | undefined;
  readonly #spares: Job[] = [];
  #cpuLimit = UNKNOWN;

  constructor(kind: Path, platform?: Platform) {
    this.#kind = kind;
    this.#platform = platform;
  }

  on(platform: Platform): JobSource {
    return new JobSource(this.#kind, platform);
  }

  /** The most bytes that are sure to run on the CPU. */
  cpuLimit(): number {
    return this.#cpuLimit === UNKNOWN ? (this.#cpuLimit = this.#findCpuLimit()) : this.#cpuLimit;
  }

  #findCpuLimit(): number {
    if (this.#kind !== Path.Auto) return this.#kind === Path.Software ? NO_LIMIT : 0;
    const { queues, offloadThreshold } = this.#platform ?? Platform.host();
    const offloads = queues.some((queue) => queue.usable);
    return offloads ? Math.min(Math.max(offloadThreshold - 1, 0), NO_LIMIT) : NO_LIMIT;
  }

  create(allocator?: Allocator): Job {
    return new Job(this.#kind, this.#platform, allocator);
  }

  /** A job for the caller alone. One that is never given back, as after an error, is just collected. */
  borrow(): Job {
    return this.#spares.pop() ?? this.create();
  }

  /** Takes back a borrowed job that is not running. */
  giveBack(job: Job): void {
    unload(job);
    if (this.#spares.length < MOST_SPARES) this.#spares.push(job);
  }
}
