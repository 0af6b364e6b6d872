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
  readonly #retries: boolean;
  readonly #spares: Job[] = [];
  #cpuLimit = UNKNOWN;
  #blockingLimit = UNKNOWN;

  constructor(kind: Path, platform?: Platform, retries = false) {
    this.#kind = kind;
    this.#platform = platform;
    this.#retries = retries;
  }

  on(platform: Platform): JobSource {
    return new JobSource(this.#kind, platform, this.#retries);
  }

  retrying(): JobSource {
    return new JobSource(this.#kind, this.#platform, true);
  }

  /** The most bytes that are sure to run on the CPU. */
  cpuLimit(): number {
    return this.#cpuLimit === UNKNOWN ? (this.#cpuLimit = this.#findCpuLimit()) : this.#cpuLimit;
  }

  #findCpuLimit(): number {
    if (this.#kind !== Path.Auto) return this.#kind === Path.Software ? NO_LIMIT : 0;
    const { automaticQueues, offloadThreshold } = this.#platform ?? Platform.host();
    const offloads = automaticQueues.length > 0;
    return offloads ? Math.min(Math.max(offloadThreshold - 1, 0), NO_LIMIT) : NO_LIMIT;
  }

  /**
   * Like `cpuLimit`, for the direct call that a blocking call is about to make. A platform that learns
   * sets no limit, and judges that one call itself.
   */
  blockingLimit(): number {
    return this.#blockingLimit === UNKNOWN ? this.#findBlockingLimit() : this.#blockingLimit;
  }

  #findBlockingLimit(): number {
    const limit = this.cpuLimit();
    const mayOffload = this.#kind === Path.Auto && limit < NO_LIMIT;
    const platform = mayOffload ? (this.#platform ?? Platform.host()) : undefined;
    if (!platform?.learns) return (this.#blockingLimit = limit);
    platform.vetNextDirectCall();
    return NO_LIMIT;
  }

  create(allocator?: Allocator): Job {
    const job = new Job(this.#kind, this.#platform, allocator);
    job.retry = this.#retries;
    return job;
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
