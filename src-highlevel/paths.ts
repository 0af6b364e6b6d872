import { type Allocator, Job, Path, Platform } from '../src-lowlevel/index.js';
import { checkInteger } from './checks.js';

/** The jobs of one kind of path on one platform. Small calls share a job, and so allocate nothing. */
export class JobSource {
  readonly #kind: Path;
  readonly #platform: Platform | undefined;
  #shared: Job | undefined;
  #spare: Job | undefined;

  constructor(kind: Path, platform?: Platform) {
    this.#kind = kind;
    this.#platform = platform;
  }

  on(platform: Platform): JobSource {
    return new JobSource(this.#kind, platform);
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
