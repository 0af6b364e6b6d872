// The rules that the driver applies to a configuration. Each throws an error that names the key.

import type { QueueBlueprint } from '../platforms/types.js';
import type { DeviceEntry, EngineEntry, QueueEntry } from './config-schema.js';
import * as Defaults from './defaults.js';

const USUAL_COUNTS = { max_groups: 4, max_work_queues: 8, max_engines: Defaults.USUAL_ENGINES };

export function rule(holds: boolean, key: string, text: string, value: number | string): void {
  if (!holds) throw new Error(`${key} ${text}, but it is ${value}`);
}

export function numberOf(device: DeviceEntry): number {
  return Number(device.dev.slice('dsa'.length));
}

/**
 * Has `judge` check the name of each of a device's groups, queues or engines.
 *
 * @returns Those that can be placed: they carry its number, and repeat no earlier name.
 */
export function checkNames<Child extends { dev: string }>(
  device: DeviceEntry,
  children: Child[],
  limitKey: keyof typeof USUAL_COUNTS,
  judge: (child: Child, check: () => void) => void,
): Child[] {
  const [number, limit] = [numberOf(device), device[limitKey] ?? USUAL_COUNTS[limitKey]];
  const seen = new Set<string>();
  return children.filter((child) => {
    const { dev } = child;
    const [parent, index = 0] = dev.replace(/^\D+/, '').split('.').map(Number);
    const isNew = !seen.has(dev);
    seen.add(dev);
    judge(child, () => {
      if (!isNew) throw new Error(`dev must be unique, but the number of ${dev} is used twice`);
      const key = `${device.dev}: dev`;
      rule(parent === number, key, `must carry the device's number, ${number}`, dev);
      rule(index < limit, key, `must end in a number below ${limit} (${limitKey})`, dev);
    });
    return isNew && parent === number;
  });
}

/** The rules for enabling a queue. */
export function checkQueue(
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

  const groupCount = device.max_groups ?? USUAL_COUNTS.max_groups;
  const { group_id: group = -1 } = entry;
  must(group >= 0 && group < groupCount, 'group_id', `be from 0 to ${groupCount - 1}`);
  const isServed = engines.length === 0 || engines.some((engine) => engine.group_id === group);
  must(isServed, 'group_id', 'name a group that has an engine');

  const extra = (entry.op_config ?? 0n) & ~(device.op_cap ?? -1n);
  must(extra === 0n, 'op_config', "be a subset of the device's op_cap");
  const canBlock = Number.parseInt((device.gen_cap ?? '1').at(-1)!, 16) % 2 === 1;
  must(canBlock || !queue.blockOnFault, 'block_on_fault', "be 0, as the device's gen_cap lacks it");
  must((entry.driver_name || 'user') === 'user', 'driver_name', 'be "user" on a user queue');
}
