// Where calls get their jobs.

import { type Allocator, Job, Path, Platform, Status } from '../../src-lowlevel/index.js';
import type { Result } from '../operations/results.js';

/** Above any size that runs in one go, and small enough to be an integer to the engine. */
const NO_LIMIT = 2 ** 30 - 1;
const MOST_SPARES = 64;

/** Lets go of a call's buffers, which its job would otherwise keep alive. */
export function unload(job: Job): void {
  job.sourceFirst = job.sourceSecond = job.destinationFirst = job.destinationSecond = null;
  job.batch = job.threadPool = null;
}

function cpuLimitOf({ automaticQueues, offloadThreshold }: Platform = Platform.host()): number {
  return automaticQueues.length > 0 ? Math.max(offloadThreshold - 1, 0) : NO_LIMIT;
}

/** Where a path's jobs run. */
interface Route {
  readonly kind: Path;
  readonly platform?: Platform;
  readonly numaId?: number;
  readonly onlyQueue?: string;
  readonly nearData?: boolean;
  readonly retry?: boolean;
  readonly reports?: boolean;
}

/** The jobs of one path. They are reused, so most calls allocate none. */
export class JobSource {
  readonly #limit: number | Platform | undefined;
  readonly #route: Route;
  readonly #spares: Job[];

  constructor(route: Route, spares: Job[] = []) {
    const { kind, platform, reports } = route;
    // Only a job has a report.
    const needsJob = reports || kind === Path.Hardware;
    this.#limit = needsJob ? 0 : kind === Path.Auto ? platform : NO_LIMIT;
    this.#route = route;
    this.#spares = spares;
  }

  /** A path is often derived anew for each call, so it shares its jobs unless its platform differs. */
  with(changes: Partial<Route>): JobSource {
    return new JobSource({ ...this.#route, ...changes }, changes.platform ? [] : this.#spares);
  }

  get isAutomatic(): boolean {
    return this.#route.kind === Path.Auto;
  }

  /** The `limit` of a blocking `DirectCall`. */
  blockingLimit(): number | Platform {
    return this.#limit ?? Platform.host();
  }

  /** The most bytes that are sure to run on the CPU, however they are called. */
  cpuLimit(): number {
    const limit = this.#limit;
    return typeof limit === 'number' ? limit : cpuLimitOf(limit);
  }

  create(allocator?: Allocator): Job {
    return this.#routed(new Job(this.#route.kind, this.#route.platform, allocator));
  }

  /** A job for the caller alone. One that is never given back, as after an error, is just collected. */
  borrow(): Job {
    const spare = this.#spares.pop();
    return spare ? this.#routed(spare) : this.create();
  }

  #routed(job: Job): Job {
    if (this.#route.kind === Path.Software) return job;
    job.numaId = this.#route.numaId;
    job.onlyQueue = this.#route.onlyQueue ?? null;
    job.nearData = this.#route.nearData ?? false;
    job.retry = this.#route.retry ?? false;
    return job;
  }

  /** A call's result, with the report if this path gives them. With no job, its lengths were refused. */
  reported(result: Result, job?: Job): Result {
    if (!this.#route.reports) return result;
    const status = Status.JobLengthError;
    result.report = job?.report() ?? {
      cpuBytes: 0,
      queues: [],
      reasons: [],
      status,
      deviceStatus: null,
    };
    return result;
  }

  /** Takes back a borrowed job that is not running. One that a device still has is not used again. */
  giveBack(job: Job): void {
    unload(job);
    if (this.#spares.length < MOST_SPARES && job.isReleased) this.#spares.push(job);
  }
}
