import { wrongType } from '../checks.js';
import { emulatorSpec, openSpec } from '../emulator/options.js';
import type {
  EmulateOptions,
  NodeInfo,
  OpenOptions,
  PlatformSpec,
  PlatformStats,
  QueueInfo,
} from './types.js';
import { owners, session } from '../native/session.js';
import { type Bytes, asTypedArray } from '../memory/views.js';

let host: Platform | undefined;

function emulatorSetting(): string | undefined {
  const setting = process.env.DML_EMULATOR;
  return setting === '' || setting === '0' ? undefined : setting;
}

export function hostIsEmulated(): boolean {
  return host?.emulated ?? emulatorSetting() !== undefined;
}

function hostSpec(): PlatformSpec {
  const setting = emulatorSetting();
  if (setting === undefined) return { sharedAs: '', sysfsRoot: '/sys', devRoot: '/dev' };
  try {
    return { sharedAs: setting, ...emulatorSpec(setting === '1' ? {} : { config: setting }) };
  } catch (cause) {
    const message = `DML_EMULATOR, unless it is 1, names an accel-config file: ${(cause as Error).message}`;
    throw new Error(message, { cause });
  }
}

/** A set of DSA devices, real or emulated. Several can be in use side by side. */
export class Platform {
  /** Whether its devices are emulated. */
  readonly emulated: boolean;
  /** The automatic path keeps jobs of fewer bytes on the CPU. */
  readonly offloadThreshold: number;
  /** Its NUMA nodes; none on a system without NUMA support. */
  readonly nodes: readonly NodeInfo[];
  /** Every queue found, usable or not. */
  readonly queues: readonly QueueInfo[];
  /** @internal */
  readonly handle: number;

  private constructor(spec: PlatformSpec) {
    if (spec === undefined)
      throw new TypeError('use Platform.host(), Platform.open() or Platform.emulate()');
    this.handle = session.openPlatform(this, spec);
    owners.register(this, this.handle);
    const { emulated, offloadThreshold, nodes, queues } = session.platformInfo(this.handle);
    this.emulated = emulated;
    this.offloadThreshold = offloadThreshold;
    this.nodes = Object.freeze(nodes.map((node) => Object.freeze(node)));
    this.queues = Object.freeze(
      queues.map((queue) =>
        Object.freeze({ ...queue, operations: Object.freeze(queue.operations) }),
      ),
    );
  }

  /**
   * This machine, discovered on first use and shared by all of the process's threads. With
   * `DML_EMULATOR` set to 1 or to the path of an accel-config file, it is an emulator.
   */
  static host(): Platform {
    return (host ??= new Platform(hostSpec()));
  }

  /** Discovers and opens real devices, under other roots if given. */
  static open(options: OpenOptions = {}): Platform {
    return new Platform(openSpec(options));
  }

  /** Makes emulated devices that really move data, and fault, reorder and refuse as real ones may. */
  static emulate(options: EmulateOptions = {}): Platform {
    const spec = emulatorSpec(options);
    const platform = new Platform(spec);
    const known = platform.nodes.map((node) => node.numaId);
    if (spec.callerNode && !known.includes(spec.callerNode)) {
      throw new RangeError(
        `callerNode must be one of the nodes (${known.join(', ')}), but it is ${spec.callerNode}`,
      );
    }
    return platform;
  }

  /** What each queue has done, and what fell back to the CPU. */
  stats(): PlatformStats {
    return session.platformStats(this.handle);
  }

  /**
   * Takes no more jobs, and gives up the queues once those in flight have finished. A paused
   * emulator resumes. Nothing needs closing for the process to exit.
   */
  close(): void {
    session.closePlatform(this.handle);
    if (this === host) host = undefined;
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** Emulator only: the pages of `view` fault, until `restore()` or until a block-on-fault descriptor reaches them. */
  evict(view: Bytes): void {
    session.evict(this.handle, asTypedArray('view', view));
  }

  /** Emulator only: makes every evicted page present again. */
  restore(): void {
    session.restore(this.handle);
  }

  /** Emulator only: stops the engines, while the queues go on filling. */
  pause(): void {
    session.setPaused(this.handle, true);
  }

  /** Emulator only: lets the engines go on. */
  resume(): void {
    session.setPaused(this.handle, false);
  }

  /** Emulator only: writes its sysfs tree into a new or empty folder. */
  exportSysfs(folder: string): void {
    if (typeof folder !== 'string') throw wrongType('folder', 'a path', folder);
    const { existsSync, readdirSync } = process.getBuiltinModule('node:fs');
    if (
      this.emulated &&
      (folder === '' || (existsSync(folder) && readdirSync(folder).length > 0))
    ) {
      throw new Error(
        `${JSON.stringify(folder)} is not a new or empty folder, and nothing in it will be overwritten; name another`,
      );
    }
    session.exportSysfs(this.handle, folder);
  }
}
