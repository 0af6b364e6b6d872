// Where calls get their jobs.

import { type Allocator, Job, Path, Platform } from '../src-lowlevel/index.js';

/** Above any size that runs in one go, and small enough to be an integer to the engine. */
const NO_LIMIT = 2 ** 30 - 1;
const MOST_SPARES = 64;

/** Lets go of a call's buffers, which its job would otherwise keep alive. */
export function unload(job: Job): void {
  job.sourceFirst = job.sourceSecond = job.destinationFirst = job.destinationSecond = null;
  job.batch = job.threadPool = null;
}

/** Where a path's jobs run. */
interface Route {
  readonly kind: Path;
  readonly platform?: Platform;
  readonly numaId?: number;
  readonly retry?: boolean;
}

/** The jobs of one path. They are reused, so most calls allocate none. */
export class JobSource {
  readonly #kind: Path;
  readonly #route: Route;
  readonly #spares: Job[];

  constructor(route: Route, spares: Job[] = []) {
    this.#kind = route.kind;
    this.#route = route;
    this.#spares = spares;
  }

  /** A path is often derived anew for each call, so it shares its jobs unless its platform differs. */
  with(changes: Partial<Route>): JobSource {
    return new JobSource({ ...this.#route, ...changes }, changes.platform ? [] : this.#spares);
  }

  /** The `limit` of a blocking `DirectCall`. */
  blockingLimit(): number | Platform {
    return this.#kind === Path.Software ? NO_LIMIT : this.#offloadingLimit();
  }

  #offloadingLimit(): number | Platform {
    return this.#kind === Path.Hardware ? 0 : (this.#route.platform ?? Platform.host());
  }

  /** The most bytes that are sure to run on the CPU, however they are called. */
  cpuLimit(): number {
    const limit = this.blockingLimit();
    if (typeof limit === 'number') return limit;
    return limit.automaticQueues.length > 0 ? Math.max(limit.offloadThreshold - 1, 0) : NO_LIMIT;
  }

  create(allocator?: Allocator): Job {
    return this.#routed(new Job(this.#kind, this.#route.platform, allocator));
  }

  /** A job for the caller alone. One that is never given back, as after an error, is just collected. */
  borrow(): Job {
    const spare = this.#spares.pop();
    return spare ? this.#routed(spare) : this.create();
  }

  #routed(job: Job): Job {
    if (this.#kind === Path.Software) return job;
    job.numaId = this.#route.numaId;
    job.retry = this.#route.retry ?? false;
    return job;
  }

  /** Takes back a borrowed job that is not running. */
  giveBack(job: Job): void {
    unload(job);
    if (this.#spares.length < MOST_SPARES) this.#spares.push(job);
  }
}
