import { Path, Platform, type Report } from '../../src-lowlevel/index.js';
import { checkInteger } from '../errors/checks.js';
import { JobSource } from './jobs.js';

export let jobsOf: (path: ExecutionPath) => JobSource;
let pathOf: (kind: Path) => ExecutionPath;

/** Where calls run. It is immutable: each method returns a new path. Its results also have the fields of `Extra`. */
export class ExecutionPath<Extra = unknown> {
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
  onNode(numaId: number): ExecutionPath<Extra> {
    return new ExecutionPath(
      this.#jobs.with({ numaId: checkInteger('numaId', numaId, 0xffff_ffff) }),
    );
  }

  /**
   * The same, using the devices of the node that holds a call's first source, or else its
   * destination. Where that is unknown or has no device for the call, they are chosen as without this.
   */
  nearData(): ExecutionPath<Extra> {
    return new ExecutionPath(this.#jobs.with({ nearData: true }));
  }

  /** The same, using only the queue of this name, such as `'wq0.0'`, whatever node is asked for. */
  onQueue(name: string): ExecutionPath<Extra> {
    if (typeof name !== 'string') throw new TypeError("name must be a queue's, such as 'wq0.0'");
    return new ExecutionPath(this.#jobs.with({ onlyQueue: name }));
  }

  /** The same, but each result has a `report` of where its work was done, and why. */
  reporting(): ExecutionPath<{ report: Report }> {
    return new ExecutionPath(this.#jobs.with({ reports: true }));
  }

  /** The same, using this platform's devices. The default is `Platform.host()`. */
  on(platform: Platform): ExecutionPath<Extra> {
    if (!(platform instanceof Platform))
      throw new TypeError('platform must be a Platform, such as Platform.emulate()');
    return new ExecutionPath(this.#jobs.with({ platform }));
  }

  /**
   * The same, but the hardware path waits for room in a full queue, and after a page fault touches
   * the pages and sends the rest again. The other paths have no need of it, and do not change.
   */
  retrying(): ExecutionPath<Extra> {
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
