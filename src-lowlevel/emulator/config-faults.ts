// What a wrong value in an accel-config file costs:
// - nothing, if it belongs to a queue or device that could not be used anyway;
// - the queue, if the file is a listing, since that tells of a machine as it is;
// - otherwise the file, which accel-config could not load either.

import { type Members, isObject, objectsIn } from './config-dialects.js';
import { type DeviceEntry, type QueueEntry, deviceSchema } from './config-schema.js';
import { describeIssue, printable } from './schema.js';

/** Entries are looked at before they have been checked, too. */
type Device = DeviceEntry | Members;
type Queue = QueueEntry | Members;

const QUEUE_LISTS: PropertyKey[] = ['grouped_workqueues', 'ungrouped workqueues'];

export function queuesOf(device: DeviceEntry): QueueEntry[];
export function queuesOf(device: Device): Queue[];
export function queuesOf(device: Device): Queue[] {
  return [
    ...objectsIn(device.groups).flatMap((group) => objectsIn(group.grouped_workqueues)),
    ...objectsIn(device['ungrouped workqueues']),
  ];
}

/** Whether a setting says anything but the usual. One of the wrong type says nothing. */
function departs(value: unknown, usual: string | number): boolean {
  return typeof value === typeof usual && value !== usual;
}

/** Whether the queue, or else any of the device's, would be usable if its values were in order. */
export function isUsed(device: Device, queue?: Queue): boolean {
  if (typeof device.dev === 'string' && device.dev.startsWith('iax')) return false;
  if (departs(device.state, 'enabled')) return false;
  if (device.pasid_enabled === 0 && queue !== undefined && queue.state === undefined) return false;
  if (queue !== undefined)
    return (
      !departs(queue.state, 'enabled') && !departs(queue.type, 'user') && queue.ats_disable !== 1
    );
  const queues = queuesOf(device);
  if (queues.length === 0) return device.pasid_enabled !== 0;
  return queues.some((each) => isUsed(device, each));
}

export class Faults {
  /** Why each queue that a fault has ruled out is unusable, by its name. */
  readonly objections = new Map<string, string>();

  /** Deals with a fault of a queue, or else of the whole device. */
  report(device: Device, queue: Queue | undefined, fault: string): void {
    if (!isUsed(device, queue)) return;
    const affected = (queue ? [queue] : queuesOf(device)).filter((each) => isUsed(device, each));
    // Only `accel-config list` prints a state.
    if ([device, ...affected].every(({ state }) => state === undefined)) throw new Error(fault);
    // A queue with another device's number must not cost that device its own.
    const prefix = `wq${(device.dev as string).slice('dsa'.length)}.`;
    for (const { dev } of affected) {
      if (typeof dev === 'string' && dev.startsWith(prefix) && !this.objections.has(dev))
        this.objections.set(dev, printable(`${fault}; correct that in the configuration file`));
    }
  }

  /** Runs a check that throws, and reports what it finds. */
  check(device: Device, queue: Queue | undefined, check: () => void): void {
    try {
      check();
    } catch (error) {
      this.report(device, queue, (error as Error).message);
    }
  }
}

/** Checks a device's form, leaving out the wrong values that `faults` lets pass. */
export function parseDevice(device: unknown, keys: PropertyKey[], faults: Faults): DeviceEntry {
  for (;;) {
    const { data, error } = deviceSchema().safeParse(device, { reportInput: true });
    if (!error) return data;
    const describe = (issue: (typeof error.issues)[number]): string =>
      describeIssue({ ...issue, path: [...keys, ...issue.path] });
    const nameless = error.issues.find(({ path }) => path[0] === 'dev');
    if (nameless || !isObject(device)) throw new Error(describe(nameless ?? error.issues[0]!));
    const removals = error.issues.map((issue) => {
      faults.report(device, queueAt(device, issue.path), describe(issue));
      return removalOf(device, issue.path);
    });
    for (const remove of removals) remove();
  }
}

function valueAt(root: unknown, path: readonly PropertyKey[]): unknown {
  return path.reduce((parent, key) => (parent as Record<PropertyKey, unknown>)[key], root);
}

/** The queue that a path leads into, if it does. */
function queueAt(device: Members, path: readonly PropertyKey[]): Members | undefined {
  const listAt = path.findIndex((key) => QUEUE_LISTS.includes(key));
  const queue = listAt < 0 ? undefined : valueAt(device, path.slice(0, listAt + 2));
  return isObject(queue) && path.length > listAt + 1 ? queue : undefined;
}

/** What takes a wrong value out. A type or state that is no word must not turn into the default. */
function removalOf(device: Members, path: readonly PropertyKey[]): () => void {
  // An entry without a name is nothing, and a list of words is one value.
  const wordsAt = path.findIndex((key) => key === 'op_cap' || key === 'op_config');
  const target = path.slice(0, path.at(-1) === 'dev' ? -1 : wordsAt + 1 || undefined);
  const [parent, key] = [valueAt(device, target.slice(0, -1)), target.at(-1) as string];
  const value = valueAt(parent, [key]);
  return () => {
    if (Array.isArray(parent)) parent.splice(parent.indexOf(value), 1);
    else if (key === 'type' || key === 'state') (parent as Members)[key] = 'unknown';
    else delete (parent as Members)[key];
  };
}
