// `dml devices`: what discovery found, as a tree.

import { Operation, Platform, type QueueInfo, runtimeInfo } from '../src-lowlevel/index.js';
import { EXIT_OK, type Invocation, escaped, nameIn, print, printJson, sizeName } from './output.js';

interface Branch {
  label: string;
  children: Branch[];
}

const NO_HARDWARE = 'there is none, or the idxd driver is not loaded';
const NO_QUEUE_IN_FILE = 'the file has no queue under "groups" and "grouped_workqueues"';

export function describeCpu(): string {
  const { isa, threads } = runtimeInfo();
  return `the CPU (${isa} kernels, ${threads} ${threads === 1 ? 'thread' : 'threads'})`;
}

export function describeQueue(queue: QueueInfo, { crc64Queues }: Platform): string {
  const missing = Object.values(Operation).filter(
    // Only later devices have DIX, so it is not listed among what an earlier one lacks.
    (operation) => operation !== Operation.DixGenerate && !queue.operations.includes(operation),
  );
  const names = (operations: readonly number[]): string =>
    operations.map((each) => nameIn(Operation, each)).join(', ');
  const hasDix = queue.operations.includes(Operation.DixGenerate);
  const offers =
    missing.length > queue.operations.length
      ? `only ${names(queue.operations)}`
      : `no ${names(missing)}`;
  return [
    `${queue.mode}, ${queue.size} entries`,
    `transfers to ${sizeName(queue.maxTransferSize)}`,
    ...(missing.includes(Operation.Batch) ? [] : [`batches to ${queue.maxBatchSize}`]),
    queue.blockOnFault ? 'can block on faults' : 'cannot block on faults',
    crc64Queues.includes(queue.name) ? 'CRC-32C and CRC-64' : 'no CRC-64',
    missing.length > 0 ? offers : `all operations${hasDix ? '' : ' but DIX'}`,
    ...(hasDix ? ['has DIX'] : []),
  ].join('; ');
}

/** Whether it is usable, but left alone by the automatic path. */
function isReserved(queue: QueueInfo, { automaticQueues }: Platform): boolean {
  return queue.usable && !automaticQueues.includes(queue.name);
}

function describePolicy(platform: Platform): string[] {
  const from = sizeName(platform.offloadThreshold);
  const reserved = platform.queues.filter((queue) => isReserved(queue, platform));
  const names = reserved.map((queue) => queue.name).join(',');
  const advice = [
    'Opening a dedicated queue shuts other programs out, so the automatic path takes one only if it',
    `is named. If they are yours, set DML_QUEUES=${[...platform.automaticQueues, names].join(',')}`,
  ];
  const policy =
    platform.automaticQueues.length === 0
      ? [`The automatic path runs everything on ${describeCpu()}.`]
      : [
          `The automatic path offloads jobs from ${from}${platform.adaptive ? ' where that pays' : ''},`,
          `and runs the rest on ${describeCpu()}.`,
        ];
  return reserved.length > 0 ? [...policy, ...advice] : policy;
}

function distinct<Item, Key>(items: readonly Item[], keyOf: (item: Item) => Key): Key[] {
  return [...new Set(items.map(keyOf))];
}

/** A device has many queues that nobody has set up, so those with one reason share a line. */
function deviceBranch(device: string, queues: QueueInfo[], platform: Platform): Branch {
  const reasonOf = (queue: QueueInfo): string =>
    queue.reason?.replaceAll(queue.name, 'QUEUE') ?? queue.name;
  const children = distinct(queues, reasonOf).map((reason) => {
    const alike = queues.filter((queue) => reasonOf(queue) === reason);
    const first = alike[0]!;
    const verdict = first.usable
      ? describeQueue(first, platform) + (isReserved(first, platform) ? '; hardware path only' : '')
      : `unusable: ${alike.length > 1 ? reason : first.reason}`;
    return {
      label: `${alike.map((queue) => queue.name).join(', ')}  ${escaped(verdict)}`,
      children: [],
    };
  });
  return { label: device, children };
}

function machineTree(platform: Platform): Branch[] {
  const { nodes, queues } = platform;
  const places = [...nodes, ...queues];
  const named = (kind: string, id: number): string =>
    id < 0 ? `${kind} unknown` : `${kind} ${id}`;
  const nodeBranch = (numaId: number): Branch => {
    const local = queues.filter((queue) => queue.numaId === numaId);
    const children = distinct(local, (queue) => queue.device).map((device) =>
      deviceBranch(
        device,
        local.filter((queue) => queue.device === device),
        platform,
      ),
    );
    return {
      label: `${named('node', numaId)}${children.length > 0 ? '' : '  no device'}`,
      children,
    };
  };
  return distinct(places, (place) => place.socket).map((socket) => ({
    label: named('socket', socket),
    children: distinct(
      places.filter((place) => place.socket === socket),
      (place) => place.numaId,
    ).map(nodeBranch),
  }));
}

function draw({ label, children }: Branch): string[] {
  const lines = children.flatMap((child, index) => {
    const [joint, stem] = index === children.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return draw(child).map((line, depth) => (depth === 0 ? joint : stem) + line);
  });
  return [label, ...lines];
}

export function devices({ json }: Invocation): number {
  const platform = Platform.host();
  const { emulated, nodes, queues, offloadThreshold } = platform;
  if (json) {
    const named = queues.map((queue) => ({
      ...queue,
      operations: queue.operations.map((each) => nameIn(Operation, each)),
      crc64: platform.crc64Queues.includes(queue.name),
      automatic: platform.automaticQueues.includes(queue.name),
    }));
    printJson({ runtime: runtimeInfo(), emulated, offloadThreshold, nodes, queues: named });
    return EXIT_OK;
  }
  if (emulated) print('These devices are emulated, since DML_EMULATOR is set.');
  if (queues.length > 0) print(...machineTree(platform).flatMap(draw), '');
  const usable = queues.filter((queue) => queue.usable).length;
  if (usable > 0) {
    const [policy, ...more] = describePolicy(platform);
    print(`Usable queues: ${usable} of ${queues.length}. ${policy}`, ...more);
  } else {
    print(
      queues.length > 0
        ? 'No queue is usable.'
        : `No DSA device was found: ${emulated ? NO_QUEUE_IN_FILE : NO_HARDWARE}.`,
      `The software and automatic paths run on ${describeCpu()}, and the hardware path fails.`,
      ...(emulated ? [] : ['Set DML_EMULATOR=1 to try an emulated device.']),
    );
  }
  return EXIT_OK;
}
