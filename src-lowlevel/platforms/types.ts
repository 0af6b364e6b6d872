// What platforms take and report.

import type { Operation } from '../generated/constants.js';
import type { REASONS } from '../generated/reasons.js';

/** The options of every platform. */
export interface PolicyOptions {
  /**
   * The automatic path keeps jobs of fewer bytes on the CPU, and gives devices all others. Left out,
   * it is 64 KiB, and from there the automatic path goes by the speeds that it observes.
   */
  offloadThreshold?: number | undefined;
  /** How long a device may leave a job unanswered before that fails; 30,000 by default. */
  timeoutMs?: number | undefined;
}

/** Where `Platform.open` looks. */
export interface OpenOptions extends PolicyOptions {
  /** `/sys` by default. */
  sysfsRoot?: string | undefined;
  /** `/dev` by default. */
  devRoot?: string | undefined;
  /**
   * The only queues to use, each as `'wq0.0'` or by the `name` in its configuration; by default those
   * of `DML_QUEUES`, or else all. The automatic path takes a dedicated queue only if it is named.
   */
  queues?: readonly string[] | undefined;
}

/** An emulated machine in which all devices are alike. */
export interface ShapeOptions {
  /** 1 by default. */
  sockets?: number | undefined;
  /** 1 by default. */
  nodesPerSocket?: number | undefined;
  /** 1 by default. The machine may have up to 256 devices. */
  devicesPerNode?: number | undefined;
  /** 1 by default. */
  queuesPerDevice?: number | undefined;
  /** 1 by default. Each is a thread while it has work. */
  enginesPerDevice?: number | undefined;
  /** The entries of each queue; 128 by default. */
  queueSize?: number | undefined;
  /** `'shared'` by default. */
  mode?: 'shared' | 'dedicated' | undefined;
  /** The most bytes in one descriptor; 2 MiB by default. */
  maxTransferSize?: number | undefined;
  /** The most members in one batch descriptor; 32 by default. */
  maxBatchSize?: number | undefined;
  /** Whether descriptors may wait out page faults; true by default. */
  blockOnFault?: boolean | undefined;
  /** What the devices offer, as members of `Operation` or their names; all but DixGenerate by default. */
  operations?: readonly (Operation | keyof typeof Operation)[] | undefined;
}

/** What `Platform.emulate` builds: a shape, or `config`, or `sysfsRoot`. */
export interface EmulateOptions extends PolicyOptions, ShapeOptions {
  /** The path of an accel-config file. Of the shape, only `nodesPerSocket` may go with it. */
  config?: string | undefined;
  /** The path of a copy of a machine's sysfs tree. */
  sysfsRoot?: string | undefined;
  /** The node that the calling thread counts as being on; 0 by default. */
  callerNode?: number | undefined;
  /** The chance, from 0 to 1, that a page faults when a descriptor reaches it; 0 by default. */
  faultRate?: number | undefined;
  /** Seeds the faults and the order of batch members; 0 by default. */
  seed?: number | undefined;
  /**
   * The stock machine to stand for: its operations, its speed and real page faults. It goes with a
   * shape or a file, and the other options override it.
   */
  model?: 'dsa-1.0' | 'dsa-2.0' | undefined;
  /**
   * With `'real'`, every page that the kernel has not mapped faults too, which needs Linux. It is
   * `'injected'` by default, and `'real'` with a model.
   */
  pageFaults?: 'injected' | 'real' | undefined;
  /** Each device's speed, which its queues share; the model's by default, or else no limit. */
  bytesPerSecond?: number | undefined;
  /** The microseconds by which each descriptor's answer is delayed. Delays overlap. */
  latencyUs?: number | undefined;
}

/** A NUMA node. */
export interface NodeInfo {
  readonly numaId: number;
  /** -1 if it cannot be told. */
  readonly socket: number;
  /** The numbers of its CPUs; none on an emulator. */
  readonly cpus: readonly number[];
}

/** A work queue. */
export interface QueueInfo {
  /** Such as `'wq0.0'`. */
  readonly name: string;
  /** Such as `'dsa0'`. */
  readonly device: string;
  /** Its device's node; -1 if the platform names none, and then it matches every request. */
  readonly numaId: number;
  /** -1 if it cannot be told. */
  readonly socket: number;
  readonly mode: 'shared' | 'dedicated';
  /** Its entries. */
  readonly size: number;
  readonly maxTransferSize: number;
  readonly maxBatchSize: number;
  readonly blockOnFault: boolean;
  readonly operations: readonly Operation[];
  readonly usable: boolean;
  /** Why it is not usable, and what to do; `null` if it is. */
  readonly reason: string | null;
}

/** What one queue has been asked to do. */
export interface QueueStats {
  name: string;
  /** Descriptors that it answered. A batch descriptor counts as one. */
  descriptors: number;
  /** Bytes that it worked through. */
  bytes: number;
  /** Times that it was found full. */
  refusals: number;
  /** Operations that stopped at a page fault. */
  faults: number;
  /** Answers that were errors, other than page faults and failed checks. */
  errors: number;
  /** Descriptors that it has been given and has not answered yet. */
  inFlight: number;
  /** The time in which it had work. On an emulator with a speed, that is the modelled time. */
  busyMs: number;
  /** The bytes of its work whose data lay on another node; `null` on a real device. */
  remoteBytes: number | null;
  /** False while it is out of use, for having missed its timeout or for its device's errors. */
  healthy: boolean;
}

/** Why the CPU did work that a device could have been given. */
export type Reason = (typeof REASONS)[number];

/** What a platform has done since it was made. */
export interface PlatformStats {
  /** In the order of `platform.queues`. */
  queues: QueueStats[];
  /** Bytes that were offered to its devices and done by the CPU. */
  fallbackBytes: number;
  /** All the bytes that the CPU did of the automatic path's work, by reason. */
  fallbacks: Record<Reason, number>;
}

/** When a failure of an emulated device begins and ends. */
export interface FailOptions {
  /** The descriptors to let pass first; 0 by default. */
  after?: number | undefined;
  /** The descriptors to fail before the device works again; by default all. */
  times?: number | undefined;
}

/** Stands for a platform in any thread of this process. `postMessage` and `workerData` can carry it. */
export interface SharedPlatform {
  /** For `Platform.attach` alone. */
  readonly token: string;
}

/** A descriptor that went to a queue, and what came back. */
export interface Exchange {
  /** Such as `'wq0.0'`. */
  queue: string;
  /** Its 64 bytes. */
  descriptor: Buffer;
  /** The 32 bytes of its completion record; `null` if there was no answer. */
  record: Buffer | null;
}

export interface PlatformInfo {
  emulated: boolean;
  offloadThreshold: number;
  adaptive: boolean;
  automaticQueues: string[];
  nodes: NodeInfo[];
  queues: (QueueInfo & { crc64: boolean })[];
}

/** See `crates/node/src/platforms/mod.rs`. */
export interface PlatformSpec
  extends
    OpenOptions,
    Pick<
      EmulateOptions,
      'callerNode' | 'faultRate' | 'seed' | 'model' | 'pageFaults' | 'bytesPerSecond' | 'latencyUs'
    > {
  operations?: string | undefined;
  sharedAs?: string;
  token?: string;
  /** Why a configuration file's values rule a queue out, by its name. Native code sees it as disabled. */
  objections?: ReadonlyMap<string, string>;
  blueprint?: Blueprint;
}

/** See `crates/node/src/platforms/blueprint.rs`. */
export interface Blueprint {
  sockets: number[];
  devices: DeviceBlueprint[];
}

export interface DeviceBlueprint {
  name: string;
  state: string;
  version: string;
  node: number;
  pasid: boolean;
  capabilities: string;
  operations: string;
  engineGroups: number[];
  queues: QueueBlueprint[];
}

export interface QueueBlueprint {
  name: string;
  label: string;
  group: number;
  enabled: boolean;
  owner: string;
  dedicated: boolean;
  size: number;
  threshold: number;
  blockOnFault: boolean;
  maxTransferSize: number;
  maxBatchSize: number;
  operations: string;
  atsDisabled: boolean;
  prsDisabled: boolean;
}
