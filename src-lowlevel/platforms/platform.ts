import { checkInteger, wrongType } from '../checks.js';
import { DESCRIPTOR_BYTES, RECORD_BYTES } from '../descriptors/bytes.js';
import { failureSpec } from '../emulator/failure.js';
import { REASONS } from '../generated/reasons.js';
import { emulatorSetting, hostSpec, queuesSetting } from './environment.js';
import { findNode } from './nodes.js';
import { send } from './send.js';
import { emulatorSpec, openSpec } from './specs.js';
import type {
  EmulateOptions,
  Exchange,
  FailOptions,
  NodeInfo,
  OpenOptions,
  PlatformSpec,
  PlatformStats,
  QueueInfo,
  SharedPlatform,
} from './types.js';
import { session } from '../native/session.js';
import { type Bytes, asView } from '../memory/views.js';

const MOST_EXCHANGES = 2 ** 22;

let host: Platform | undefined;
/** Those that a worker may be about to attach, which must not be collected meanwhile. */
const shared = new Set<Platform>();

export function hostIsEmulated(): boolean {
  return host?.emulated ?? emulatorSetting() !== undefined;
}

/** Apart from `host`, which every small automatic call inlines. */
let openHost: () => Platform;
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
  /** The names of the queues whose CRC operations can also be CRC-64. */
  readonly crc64Queues: readonly string[];
  /** Whether, from `offloadThreshold` up, the automatic path goes by the speeds that it observes. */
  readonly adaptive: boolean;
  readonly #handle: number;
  readonly #objections: PlatformSpec['objections'];

  static {
    openHost = () => (host = new Platform(hostSpec()));
    platformHandle = (platform) => platform.#handle;
  }

  private constructor(spec: PlatformSpec) {
    if (spec === undefined)
      throw new TypeError('use Platform.host(), Platform.open() or Platform.emulate()');
    this.#handle = session.openPlatform(this, spec);
    const { emulated, offloadThreshold, adaptive, automaticQueues, nodes, queues } =
      session.platformInfo(this.#handle);
    if (spec.callerNode && !nodes.some((node) => node.numaId === spec.callerNode)) {
      const known = nodes.map((node) => node.numaId).join(', ');
      throw new RangeError(
        `callerNode must be one of the nodes (${known}), but it is ${spec.callerNode}`,
      );
    }
    this.#objections = spec.objections;
    this.adaptive = adaptive;
    this.automaticQueues = Object.freeze(automaticQueues);
    this.crc64Queues = Object.freeze(queues.filter((each) => each.crc64).map(({ name }) => name));
    this.emulated = emulated;
    this.offloadThreshold = offloadThreshold;
    this.nodes = Object.freeze(
      nodes.map((node) => Object.freeze({ ...node, cpus: Object.freeze(node.cpus) })),
    );
    this.queues = Object.freeze(
      queues.map(({ crc64: _crc64, ...queue }) =>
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
   * `DML_EMULATOR` set, it is an emulator: to 1 or a model, with any options after it as in
   * `dsa-1.0,sockets=2`, or to the path of an accel-config file.
   */
  static host(): Platform {
    return host ?? openHost();
  }

  /** Discovers and opens real devices, under other roots if given. */
  static open(options: OpenOptions = {}): Platform {
    const spec = openSpec(options);
    return new Platform({ ...spec, queues: spec.queues ?? queuesSetting() });
  }

  /** Makes emulated devices that really move data, and fault, reorder and refuse as real ones may. */
  static emulate(options: EmulateOptions = {}): Platform {
    return new Platform(emulatorSpec(options));
  }

  /** A handle, in any thread of this process, on the queues, statistics and health of a shared platform. */
  static attach(given: SharedPlatform): Platform {
    const { token, objections } = (given ?? {}) as SharedPlatform & PlatformSpec;
    if (typeof token !== 'string') throw wrongType('shared', 'what platform.share() gave', given);
    return new Platform(objections ? { token, objections: new Map(objections) } : { token });
  }

  /** A value for `Platform.attach`, which is good for as long as any handle on this platform is open. */
  share(): SharedPlatform {
    const token = session.sharePlatform(this.#handle);
    if (token === null) throw new Error('this platform is closed; share one that is open');
    shared.add(this);
    return { token, objections: [...(this.#objections ?? [])] } as SharedPlatform;
  }

  /** The node that the calling thread is on. */
  currentNode(): number {
    return session.currentNode(this.#handle);
  }

  /**
   * Keeps the calling thread on a node's CPUs, within those that the process was given; `null` undoes
   * that. On an emulator the thread only counts as being there.
   */
  pinThread(numaId: number | null): void {
    const node = numaId === null ? null : findNode(numaId, this.nodes).numaId;
    if (session.pinThread(this.#handle, node)) return;
    throw new RangeError(
      `node ${node} has none of the CPUs that this process may use; choose another node, or give the process some of that one's`,
    );
  }

  /**
   * The node that holds the view's first byte; `null` if it has none yet or that cannot be told. On
   * an emulator, it is the node that `alloc` was given.
   */
  nodeOf(view: Bytes): number | null {
    return session.nodeOf(this.#handle, asView('view', view));
  }

  /** What each queue has done, and what fell back to the CPU. */
  stats(): PlatformStats {
    const stats = session.platformStats(this.#handle);
    const byReason = REASONS.map((reason, number) => [reason, stats.fallbacks[number]]);
    return { ...stats, fallbacks: Object.fromEntries(byReason) as PlatformStats['fallbacks'] };
  }

  /**
   * Takes no more jobs, and gives up the queues once those in flight have finished. An emulator
   * that is paused, silent or slow finishes them at once. Other handles on a shared platform go on,
   * and the last to close does this. Nothing needs closing for the process to exit.
   */
  close(): void {
    session.closePlatform(this.#handle);
    shared.delete(this);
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
   * @param how With `'silent'`, it takes descriptors and answers none. With a member of
   * `DeviceStatus`, it answers each with that, having done nothing. With `'corrupt'`, it reports
   * success, and one bit of what it wrote or computed is wrong. With `null`, it works again and
   * answers what it held.
   */
  fail(device: string, how: 'silent' | 'corrupt' | number | null, options: FailOptions = {}): void {
    session.fail(this.#handle, this.#checkDevice(device), failureSpec(how, options));
  }

  /** Emulator only: the pages of `view` fault, until `restore()`, a block-on-fault descriptor or a retry reaches them. */
  evict(view: Bytes): void {
    session.evict(this.#handle, asView('view', view));
  }

  /** Emulator only: makes every evicted page present again. */
  restore(): void {
    session.restore(this.#handle);
  }

  /** Emulator only: stops the engines of one device or of all, while the queues go on filling. */
  pause(device?: string): void {
    this.#setPaused(device, true);
  }

  /** Emulator only: lets the engines of one device, or of all, go on. */
  resume(device?: string): void {
    this.#setPaused(device, false);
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

  #setPaused(device: unknown, isPaused: boolean): void {
    // A bound `resume` may be a callback, and be given a status. To `pause`, a number means a device.
    const isNamed = typeof device === 'string' || (isPaused && typeof device === 'number');
    const name = isNamed ? this.#checkDevice(device) : null;
    session.setPaused(this.#handle, name, isPaused);
  }

  #checkDevice(device: unknown): string {
    if (typeof device !== 'string') throw wrongType('device', "a name such as 'dsa0'", device);
    const devices = [...new Set(this.queues.map((queue) => queue.device))];
    if (!this.emulated || devices.includes(device)) return device;
    const remedy =
      devices.length > 0 ? `choose one of ${devices.join(', ')}` : 'this platform has none';
    throw new RangeError(`there is no device ${JSON.stringify(device)} with a queue; ${remedy}`);
  }
}
