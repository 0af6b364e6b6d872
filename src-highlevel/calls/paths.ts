import { Path, Platform } from '../../src-lowlevel/index.js';
import { checkInteger } from '../errors/checks.js';
import { JobSource } from './jobs.js';

export let jobsOf: (path: ExecutionPath) => JobSource;
let pathOf: (kind: Path) => ExecutionPath;

/** Where calls run. It is immutable: each method returns a new path. */
export class ExecutionPath {
  readonly #jobs: JobSource;

  static {
    jobsOf = (path) => (path instanceof ExecutionPath ? path.#jobs : refusePath());
    pathOf = (kind) => new ExecutionPath(new JobSource({ kind }));
  }

  private constructor(jobs: JobSource) {
    this.#jobs = jobs;
    Object.freeze(this);
  }

  /** The same, using only the devices of this NUMA node. The default is the calling thread's socket. */
  onNode(numaId: number): ExecutionPath {
    return new ExecutionPath(
      this.#jobs.with({ numaId: checkInteger('numaId', numaId, 0xffff_ffff) }),
    );
  }

  /** The same, using this platform's devices. The default is `Platform.host()`. */
  on(platform: Platform): ExecutionPath {
    if (!(platform instanceof Platform))
      throw new TypeError('platform must be a Platform, such as Platform.emulate()');
    return new ExecutionPath(this.#jobs.with({ platform }));
  }

  /**
   * The same, but the hardware path waits for room in a full queue, and after a page fault touches
   * the pages and sends the rest again. The other paths have no need of it, and do not change.
   */
  retrying(): ExecutionPath {
    return new ExecutionPath(this.#jobs.with({ retry: true }));
  }
}

function refusePath(): never {
  throw new TypeError('the first argument must be a path: software, hardware or automatic');
}

/** Runs on the CPU. */
export const software: ExecutionPath = pathOf(Path.Software);
/** Runs on a DSA device, and fails if none can do the work. */
export const hardware: ExecutionPath = pathOf(Path.Hardware);
/** Runs on a DSA device where that pays and works, and otherwise on the CPU. */
export const automatic: ExecutionPath = pathOf(Path.Auto);
