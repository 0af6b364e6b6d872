import { checkInteger, wrongType } from '../checks.js';
import { DESCRIPTOR_BYTES, RECORD_BYTES } from '../descriptors/bytes.js';
import { MODELS } from '../emulator/defaults.js';
import { send } from './send.js';
import { emulatorSpec, openSpec } from './specs.js';
import type {
  EmulateOptions,
  Exchange,
  NodeInfo,
  OpenOptions,
  PlatformSpec,
  PlatformStats,
  QueueInfo,
} from './types.js';
import { session } from '../native/session.js';
import { type Bytes, asView } from '../memory/views.js';

const MOST_EXCHANGES = 2 ** 22;
const SILENT = 0;

let host: Platform | undefined;

function emulatorSetting(): string | undefined {
  const setting = process.env.DML_EMULATOR;
  return setting === '' || setting === '0' ? undefined : setting;
}

export function hostIsEmulated(): boolean {
  return host?.emulated ?? emulatorSetting() !== undefined;
}

function queuesSetting(): string[] | undefined {
  const names = process.env.DML_QUEUES?.split(',').map((name) => name.trim());
  return names?.some(Boolean) ? names.filter(Boolean) : undefined;
}

function hostSpec(): PlatformSpec {
  const setting = emulatorSetting();
  if (setting === undefined) return { sharedAs: '', sysfsRoot: '/sys', devRoot: '/dev' };
  const model = MODELS.find((name) => name === setting);
  const options = setting === '1' || model ? { model } : { config: setting };
  try {
    return { sharedAs: setting, ...emulatorSpec(options) };
  } catch (cause) {
    const message = `DML_EMULATOR, unless it is 1, names an accel-config file: ${(cause as Error).message} (or else a model: ${MODELS.join(' or ')})`;
    throw new Error(message, { cause });
  }
}

export let platformHandle: (platform: Platform) => number;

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
  /** The names of the queues that the automatic path may use. */
  readonly automaticQueues: readonly string[];
  /** Whether, from `offloadThreshold` up, the automatic path goes by the speeds that it observes. */
  readonly adaptive: boolean;
  readonly #handle: number;

  static {
    platformHandle = (platform) => platform.#handle;
  }

  private constructor(spec: PlatformSpec) {
    if (spec === undefined)
      throw new TypeError('use Platform.host(), Platform.open() or Platform.emulate()');
    this.#handle = session.openPlatform(this, spec);
    const { emulated, offloadThreshold, adaptive, automaticQueues, nodes, queues } =
      session.platformInfo(this.#handle);
    this.adaptive = adaptive;
    this.automaticQueues = Object.freeze(automaticQueues);
    this.emulated = emulated;
    this.offloadThreshold = offloadThreshold;
    this.nodes = Object.freeze(nodes.map((node) => Object.freeze(node)));
    this.queues = Object.freeze(
      queues.map((queue) =>
        Object.freeze({
          ...queue,
          operations: Object.freeze(queue.operations),
          reason: spec.objections?.get(queue.name) ?? queue.reason,
        }),
      ),
    );
  }

  /**
   * This machine, discovered on first use and shared by all of the process's threads. With
   * `DML_EMULATOR` set to 1, a model or the path of an accel-config file, it is an emulator.
   */
  static host(): Platform {
    return (host ??= new Platform({ ...hostSpec(), queues: queuesSetting() }));
  }

  /** Discovers and opens real devices, under other roots if given. */
  static open(options: OpenOptions = {}): Platform {
    const spec = openSpec(options);
    return new Platform({ ...spec, queues: spec.queues ?? queuesSetting() });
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
    return session.platformStats(this.#handle);
  }

  /**
   * Takes no more jobs, and gives up the queues once those in flight have finished. An emulator
   * that is paused, silent or slow finishes them at once. Nothing needs closing for the process to exit.
   */
  close(): void {
    session.closePlatform(this.#handle);
    if (this === host) host = undefined;
  }

  /** The same as `close`, for `using`. */
  [Symbol.dispose](): void {
    this.close();
  }

  /**
   * Sends a copy of a descriptor as it is, but for the address of its record and the two flags that
   * ask for one, and gives the 32 bytes that the device wrote there. A full queue is waited out.
   *
   * @param queue A name such as `'wq0.0'`.
   * @param views All the memory that it uses. If it could reach any other byte, nothing is sent and
   * the promise is rejected with a `RangeError`.
   */
  send(queue: string, descriptor: Bytes, views: readonly Bytes[] = []): Promise<Buffer> {
    return send(this.#handle, this.queues, queue, descriptor, views);
  }

  /** Starts afresh to keep the newest `limit` exchanges with its devices; 65,536 by default. */
  startTrace(limit?: number): void {
    session.startTrace(
      this.#handle,
      limit === undefined ? limit : checkInteger('limit', limit, 1, MOST_EXCHANGES),
    );
  }

  /** Ends the trace, and gives its exchanges in order of submission. */
  stopTrace(): Exchange[] {
    const { queues, bytes } = session.stopTrace(this.#handle);
    return queues.map((queue, index) => {
      const start = index * (DESCRIPTOR_BYTES + RECORD_BYTES);
      const descriptor = bytes.subarray(start, start + DESCRIPTOR_BYTES);
      const record = bytes.subarray(
        start + DESCRIPTOR_BYTES,
        start + DESCRIPTOR_BYTES + RECORD_BYTES,
      );
      return { queue, descriptor, record: record[0] === 0 ? null : record };
    });
  }

  /**
   * Emulator only: breaks or mends a device.
   *
   * @param device A name such as `'dsa0'`.
   * @param how With `'silent'`, it takes descriptors and answers none. With a device's status code,
   * it answers each with that, having done nothing. With `null`, it works again and answers what it held.
   */
  fail(device: string, how: 'silent' | number | null): void {
    if (typeof device !== 'string') throw wrongType('device', "a name such as 'dsa0'", device);
    if (how !== null && how !== 'silent' && typeof how !== 'number')
      throw wrongType('how', "'silent', a status code or null", how);
    const status =
      typeof how === 'number' ? checkInteger('a status code', how, 1, 0xff) : how && SILENT;
    const devices = [...new Set(this.queues.map((queue) => queue.device))];
    if (this.emulated && !devices.includes(device)) {
      const remedy =
        devices.length > 0 ? `choose one of ${devices.join(', ')}` : 'this platform has none';
      throw new RangeError(`there is no device ${JSON.stringify(device)} with a queue; ${remedy}`);
    }
    session.fail(this.#handle, device, status);
  }

  /** Emulator only: the pages of `view` fault, until `restore()`, a block-on-fault descriptor or a retry reaches them. */
  evict(view: Bytes): void {
    session.evict(this.#handle, asView('view', view));
  }

  /** Emulator only: makes every evicted page present again. */
  restore(): void {
    session.restore(this.#handle);
  }

  /** Emulator only: stops the engines, while the queues go on filling. */
  pause(): void {
    session.setPaused(this.#handle, true);
  }

  /** Emulator only: lets the engines go on. */
  resume(): void {
    session.setPaused(this.#handle, false);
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
    session.exportSysfs(this.#handle, folder);
  }
}
