// A machine from an accel-config file.

import type { DeviceBlueprint, PlatformSpec, QueueBlueprint } from '../platforms/types.js';
import { readDevices } from './config-dialects.js';
import { Faults, isUsed, parseDevice, queuesOf } from './config-faults.js';
import { checkNames, checkQueue, numberOf, rule } from './config-rules.js';
import type { DeviceEntry, EngineEntry, QueueEntry } from './config-schema.js';
import * as Defaults from './defaults.js';
import { printable } from './schema.js';

/** A file for `load-config` names no nodes. Intel's own assume eight device numbers to a socket. */
const DEVICE_NUMBERS_PER_SOCKET = 8;

const NO_QUEUE = 'no work queue was recognised in it';

export function machineOfConfig(
  path: string,
  nodesPerSocket: number,
): Pick<PlatformSpec, 'blueprint' | 'objections'> {
  try {
    const faults = new Faults();
    const { entries, mentionsQueue } = readDevices(path);
    const parsed = entries.map(({ value, keys }) => parseDevice(value, keys, faults));
    const devices = withUniqueNumbers(parsed).map((entry) =>
      deviceBlueprint(entry, nodesPerSocket, faults),
    );
    if (devices.every((device) => device.queues.length === 0)) reportNoQueue(path, mentionsQueue);
    const nodeCount = 1 + Math.max(0, ...devices.map((device) => device.node));
    rule(
      nodeCount <= Defaults.MAX_NODES,
      'nodesPerSocket',
      `must leave at most ${Defaults.MAX_NODES} nodes`,
      nodesPerSocket,
    );
    const sockets = Defaults.socketsOfNodes(nodeCount, nodesPerSocket);
    return { blueprint: { sockets, devices }, objections: faults.objections };
  } catch (cause) {
    throw new Error(printable(`${path}: ${(cause as Error).message}`), { cause });
  }
}

/** accel-config prints a file without queues for an idle machine, so only a misplaced one is an error. */
function reportNoQueue(path: string, mentionsQueue: boolean): void {
  if (mentionsQueue) {
    throw new Error(
      `${NO_QUEUE}; list each under "grouped_workqueues" in one of its device's "groups"`,
    );
  }
  process.emitWarning(
    printable(`${path}: ${NO_QUEUE}; enable one, or list all with \`accel-config list --idle\``),
    { code: 'DML_NO_QUEUE' },
  );
}

/** Of two devices with one number, one that would not be used gives way. */
function withUniqueNumbers(entries: DeviceEntry[]): DeviceEntry[] {
  const byNumber = new Map<number, DeviceEntry>();
  for (const entry of entries) {
    const rival = byNumber.get(numberOf(entry));
    if (rival && isUsed(rival) && isUsed(entry))
      throw new Error(`dev must be unique, but the number of ${entry.dev} is used twice`);
    if (!rival || isUsed(entry)) byNumber.set(numberOf(entry), entry);
  }
  return [...byNumber.values()];
}

function deviceBlueprint(
  entry: DeviceEntry,
  nodesPerSocket: number,
  faults: Faults,
): DeviceBlueprint {
  const { dev, groups = [] } = entry;
  const onDevice = (_: unknown, check: () => void): void => faults.check(entry, undefined, check);
  checkNames(entry, groups, 'max_groups', onDevice);
  const allEngines = groups.flatMap((group) => group.grouped_engines ?? []);
  const engines = checkNames(entry, allEngines, 'max_engines', onDevice);
  const queueEntries = checkNames(
    entry,
    // Of two queues with one name, the first is kept.
    queuesOf(entry).toSorted((a, b) => Number(isUsed(entry, b)) - Number(isUsed(entry, a))),
    'max_work_queues',
    (queue, check) => faults.check(entry, queue, check),
  );

  const share = shareOfEntries(entry, queueEntries, faults);
  const operations = entry.op_cap ?? BigInt(Defaults.operationWord());
  const queues = queueEntries.map((queueEntry) => {
    const queue = queueBlueprint(queueEntry, share, operations);
    faults.check(entry, queueEntry, () => checkQueue(queueEntry, queue, entry, engines));
    // The driver enables no user queue without a PASID, so one that is listed as enabled has one.
    const isRefused = entry.pasid_enabled === 0 && queueEntry.state === undefined;
    return { ...queue, enabled: queue.enabled && !isRefused && !faults.objections.has(queue.name) };
  });
  return {
    name: dev,
    state: entry.state ?? 'enabled',
    version: entry.version ?? Defaults.DEFAULT_VERSION,
    node:
      entry.numa_node ?? Math.floor(numberOf(entry) / DEVICE_NUMBERS_PER_SOCKET) * nodesPerSocket,
    pasid: (entry.pasid_enabled ?? 1) === 1,
    capabilities: entry.gen_cap?.toLowerCase() ?? Defaults.DEFAULT_CAPABILITIES,
    operations: operations.toString(16),
    engineGroups: engineGroups(engines, queues),
    queues,
  };
}

/** A template gives no sizes, and its queues get equal shares of what is left. */
function shareOfEntries(device: DeviceEntry, queues: QueueEntry[], faults: Faults): number {
  const { work_queue_size: total = Defaults.DEFAULT_QUEUE_SIZE } = device;
  const sizeOf = (some: QueueEntry[]): number =>
    some.reduce((sum, queue) => sum + (queue.size ?? 0), 0);
  const used = sizeOf(queues.filter((queue) => isUsed(device, queue)));
  faults.check(device, undefined, () =>
    rule(
      used <= total,
      `${device.dev}: size`,
      `must add up to at most ${total} over the device's queues`,
      used,
    ),
  );
  const taken = sizeOf(queues) < total ? sizeOf(queues) : Math.min(used, total);
  return Math.floor((total - taken) / queues.filter((queue) => queue.size === undefined).length);
}

/** A template names no engines, so they are dealt out to the groups that have queues. */
function engineGroups(engines: EngineEntry[], queues: QueueBlueprint[]): number[] {
  if (engines.length > 0) return engines.map((engine) => Math.max(engine.group_id ?? 0, 0));
  const groups = [...new Set(queues.map((queue) => queue.group))].filter((group) => group >= 0);
  return Array.from(
    { length: Defaults.USUAL_ENGINES },
    (_, index) => groups[index % groups.length] ?? 0,
  );
}

/** The driver rounds both limits up. */
function powerOfTwo(least: number): number {
  return least === 0 ? 0 : 2 ** Math.ceil(Math.log2(least));
}

function queueBlueprint(
  entry: QueueEntry,
  share: number,
  deviceOperations: bigint,
): QueueBlueprint {
  const { size = share } = entry;
  const dedicated = entry.mode === 'dedicated';
  return {
    name: entry.dev,
    label: entry.name ?? Defaults.DEFAULT_LABEL,
    group: entry.group_id ?? -1,
    enabled: (entry.state ?? 'enabled') === 'enabled',
    owner: entry.type ?? 'user',
    dedicated,
    size,
    threshold: dedicated ? 0 : (entry.threshold ?? size),
    blockOnFault: entry.block_on_fault === 1 && entry.prs_disable !== 1,
    maxTransferSize: powerOfTwo(entry.max_transfer_size ?? Defaults.DEFAULT_TRANSFER_SIZE),
    maxBatchSize: powerOfTwo(entry.max_batch_size ?? Defaults.DEFAULT_BATCH_SIZE),
    operations: (entry.op_config ?? deviceOperations).toString(16),
    atsDisabled: entry.ats_disable === 1,
    prsDisabled: entry.prs_disable === 1,
  };
}
