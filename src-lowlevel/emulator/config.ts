// A machine from an accel-config file, held to the rules that the driver would apply to it.

import type { Blueprint, DeviceBlueprint, QueueBlueprint } from '../platforms/types.js';
import {
  type DeviceEntry,
  type EngineEntry,
  type QueueEntry,
  deviceSchema,
} from './config-schema.js';
import * as Defaults from './defaults.js';
import { readJson } from './json-file.js';
import { describeIssue, printable } from './schema.js';

/** A file for `load-config` names no nodes. Intel's own assume eight device numbers to a socket. */
const DEVICE_NUMBERS_PER_SOCKET = 8;
const DEFAULT_ENGINES = 4;

export function blueprintOfConfig(path: string, nodesPerSocket: number): Blueprint {
  try {
    const entries = parseDevices(readJson(path));
    checkUnique(entries.map((entry) => ({ dev: entry.dev, id: String(numberOf(entry)) })));
    const devices = entries.map((entry) => deviceBlueprint(entry, nodesPerSocket));
    const nodeCount = 1 + Math.max(0, ...devices.map((device) => device.node));
    rule(
      nodeCount <= Defaults.MAX_NODES,
      'nodesPerSocket',
      `must leave at most ${Defaults.MAX_NODES} nodes`,
      nodesPerSocket,
    );
    return { sockets: Defaults.socketsOfNodes(nodeCount, nodesPerSocket), devices };
  } catch (cause) {
    throw new Error(printable(`${path}: ${(cause as Error).message}`), { cause });
  }
}

function parseDevices(json: unknown): DeviceEntry[] {
  // In its human-readable mode, accel-config prints a lone device as a bare object.
  const entries: unknown[] = Array.isArray(json) ? json : [json];
  rule(
    entries.length <= Defaults.MAX_DEVICES,
    'the number of devices',
    `must be at most ${Defaults.MAX_DEVICES}`,
    entries.length,
  );
  return entries.map((entry, index) => {
    const { data, error } = deviceSchema().safeParse(entry, { reportInput: true });
    const issue = error?.issues[0];
    if (issue)
      throw new Error(
        describeIssue({ ...issue, path: entries === json ? [index, ...issue.path] : issue.path }),
      );
    return data!;
  });
}

function rule(holds: boolean, key: string, text: string, value: number | string): void {
  if (!holds) throw new Error(`${key} ${text}, but it is ${value}`);
}

function numberOf(device: DeviceEntry): number {
  return Number(device.dev.slice('dsa'.length));
}

function checkUnique(entries: { dev: string; id?: string }[]): void {
  const seen = new Set<string>();
  for (const { dev, id = dev } of entries) {
    if (seen.has(id)) throw new Error(`dev must be unique, but the number of ${dev} is used twice`);
    seen.add(id);
  }
}

function deviceBlueprint(entry: DeviceEntry, nodesPerSocket: number): DeviceBlueprint {
  const { dev, groups = [], work_queue_size: totalSize = Defaults.DEFAULT_QUEUE_SIZE } = entry;
  const queueEntries = [
    ...groups.flatMap((group) => group.grouped_workqueues ?? []),
    ...(entry['ungrouped workqueues'] ?? []),
  ];
  const engines = groups.flatMap((group) => group.grouped_engines ?? []);
  const isDsa = dev.startsWith('dsa');
  checkNames(entry, groups, 'max_groups', 4);
  checkNames(entry, queueEntries, 'max_work_queues', 8);
  checkNames(entry, engines, 'max_engines', isDsa ? DEFAULT_ENGINES : 8);

  // A template gives no sizes, and its queues get equal shares of what is left.
  const stated = queueEntries.reduce((sum, queue) => sum + (queue.size ?? 0), 0);
  rule(
    stated <= totalSize,
    `${dev}: size`,
    `must add up to at most ${totalSize} over the device's queues`,
    stated,
  );
  const share = Math.floor(
    (totalSize - stated) / queueEntries.filter((queue) => queue.size === undefined).length,
  );

  const operations = entry.op_cap ?? BigInt(Defaults.operationWord());
  const queues = queueEntries.map((queueEntry) => {
    const queue = queueBlueprint(queueEntry, share, operations);
    if (isDsa && queue.enabled) checkQueue(queueEntry, queue, entry, engines);
    return queue;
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

/** A template names no engines, so they are dealt out to the groups that have queues. */
function engineGroups(engines: EngineEntry[], queues: QueueBlueprint[]): number[] {
  if (engines.length > 0) return engines.map((engine) => Math.max(engine.group_id ?? 0, 0));
  const groups = [...new Set(queues.map((queue) => queue.group))].filter((group) => group >= 0);
  return Array.from({ length: DEFAULT_ENGINES }, (_, index) => groups[index % groups.length] ?? 0);
}

function checkNames(
  device: DeviceEntry,
  children: { dev: string }[],
  limitKey: `max_${'groups' | 'work_queues' | 'engines'}`,
  usual: number,
): void {
  const limit = device[limitKey] ?? usual;
  checkUnique(children);
  for (const { dev } of children) {
    const [parent, index = 0] = dev.replace(/^\D+/, '').split('.').map(Number);
    rule(
      parent === numberOf(device),
      `${device.dev}: dev`,
      `must carry the device's number, ${numberOf(device)}`,
      dev,
    );
    rule(
      index < limit,
      `${device.dev}: dev`,
      `must end in a number below ${limit} (${limitKey})`,
      dev,
    );
  }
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

/** The rules for enabling a queue. */
function checkQueue(
  entry: QueueEntry,
  queue: QueueBlueprint,
  device: DeviceEntry,
  engines: EngineEntry[],
): void {
  const must = (holds: boolean, key: keyof QueueEntry, text: string): void =>
    rule(
      holds,
      `${entry.dev}: ${key}`,
      `must ${text}`,
      entry[key]?.toString(typeof entry[key] === 'bigint' ? 16 : 10) ?? 'missing',
    );
  const within = (value: number, key: keyof QueueEntry, most: number): void =>
    must(value >= 1 && value <= most, key, `be from 1 to ${most}`);

  must(queue.size > 0, 'size', 'be above 0');
  if (!queue.dedicated) within(queue.threshold, 'threshold', queue.size);
  within(entry.priority ?? 1, 'priority', 15);
  within(
    queue.maxTransferSize,
    'max_transfer_size',
    device.max_transfer_size ?? Defaults.MAX_TRANSFER_SIZE,
  );
  within(queue.maxBatchSize, 'max_batch_size', device.max_batch_size ?? 1024);

  const groupCount = device.max_groups ?? 4;
  const { group_id: group = -1 } = entry;
  must(group >= 0 && group < groupCount, 'group_id', `be from 0 to ${groupCount - 1}`);
  const isServed = engines.length === 0 || engines.some((engine) => engine.group_id === group);
  must(isServed, 'group_id', 'name a group that has an engine');

  const extra = (entry.op_config ?? 0n) & ~(device.op_cap ?? -1n);
  must(extra === 0n, 'op_config', "be a subset of the device's op_cap");
  const canBlock = Number.parseInt((device.gen_cap ?? '1').at(-1)!, 16) % 2 === 1;
  must(canBlock || !queue.blockOnFault, 'block_on_fault', "be 0, as the device's gen_cap lacks it");
  must(
    queue.owner !== 'user' || (entry.driver_name || 'user') === 'user',
    'driver_name',
    'be "user" on a user queue',
  );
}
