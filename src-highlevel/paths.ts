import { Path, Platform } from '../src-lowlevel/index.js';
import { checkInteger } from './checks.js';
import { JobSource } from './jobs.js';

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

  /**
   * The same, but the hardware path waits for room in a full queue, and after a page fault touches
   * the pages and sends the rest again. The other paths have no need of it, and do not change.
   */
  retrying(): ExecutionPath {
    return new ExecutionPath(this.jobs.retrying(), this.numaId);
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
