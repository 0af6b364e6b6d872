import { type Allocator, Job, Path, Platform } from '../src-lowlevel/index.js';
import { checkInteger } from './checks.js';

const UNKNOWN = -1;
/** Above any size that runs in one go, and small enough to be an integer to the engine. */
const NO_LIMIT = 2 ** 30 - 1;

/** The jobs of one kind of path on one platform. Small calls share a job, and so allocate nothing. */
export class JobSource {
  readonly #kind: Path;
  readonly #platform: Platform | undefined;
  #shared: Job | undefined;
  #spare: Job | undefined;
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

  /** The job for a call that is done with it before any other code runs. */
  shared(): Job {
    return (this.#shared ??= this.create());
  }

  /** A job for a call that may keep it. */
  borrow(): Job {
    const job = this.#spare ?? this.create();
    this.#spare = undefined;
    return job;
  }

  giveBack(job: Job): void {
    this.#spare = job;
  }
}

/** Where calls run. It is immutable: each method returns a new path. */
export class ExecutionPath {
  /** @internal */
  readonly jobs: JobSource;
  /** @internal */
  readonly numaId: number | null;

  /** @internal */
  constructor(jobs: JobSource, numaId: number | null) {
    this.jobs = jobs;
    this.numaId = numaId;
    Object.freeze(this);
  }

  /** The same, using only the devices of this NUMA node. The default is the calling thread's socket. */
  onNode(numaId: number): ExecutionPath {
    return new ExecutionPath(this.jobs, checkInteger('numaId', numaId, 0xffff_ffff));
  }

  /** The same, using this platform's devices. The default is `Platform.host()`. */
  on(platform: Platform): ExecutionPath {
    if (!(platform instanceof Platform))
      throw new TypeError('platform must be a Platform, such as Platform.emulate()');
    return new ExecutionPath(this.jobs.on(platform), this.numaId);
  }
}

export function jobsOf(path: ExecutionPath): JobSource {
  if (path instanceof ExecutionPath) return path.jobs;
  throw new TypeError('the first argument must be a path: software, hardware or automatic');
}

/** Runs on the CPU. */
export const software: ExecutionPath = new ExecutionPath(new JobSource(Path.Software), null);
/** Runs on a DSA device, and fails if none can do the work. */
export const hardware: ExecutionPath = new ExecutionPath(new JobSource(Path.Hardware), null);
/** Runs on a DSA device where that pays and works, and otherwise on the CPU. */
export const automatic: ExecutionPath = new ExecutionPath(new JobSource(Path.Auto), null);
