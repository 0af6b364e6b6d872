// A machine of like devices, from the emulator's shape options.

import { Operation } from '../generated/constants.js';
import type { Blueprint, DeviceBlueprint, ShapeOptions } from '../platforms/types.js';
import * as Defaults from './defaults.js';

export function blueprintOfShape(shape: ShapeOptions): Blueprint {
  const { sockets = 1, nodesPerSocket = 1, devicesPerNode = 1, queuesPerDevice = 1 } = shape;
  const nodeCount = sockets * nodesPerSocket;
  const deviceCount = nodeCount * devicesPerNode;
  if (deviceCount > Defaults.MAX_DEVICES || nodeCount > Defaults.MAX_NODES) {
    throw new RangeError(
      `the emulator takes up to ${Defaults.MAX_DEVICES} devices on ${Defaults.MAX_NODES} nodes, ` +
        `but this shape has ${deviceCount} on ${nodeCount}; lower sockets, nodesPerSocket or devicesPerNode`,
    );
  }
  const opcodes = shape.operations?.map((member) =>
    typeof member === 'string' ? Operation[member] : member,
  );
  const operations = Defaults.operationWord(opcodes);
  const dedicated = shape.mode === 'dedicated';
  const size = shape.queueSize ?? Defaults.DEFAULT_QUEUE_SIZE;

  // On real machines the odd numbers belong to analytics accelerators.
  const device = (_: unknown, index: number): DeviceBlueprint => ({
    name: `dsa${2 * index}`,
    state: 'enabled',
    version: Defaults.DEFAULT_VERSION,
    node: Math.floor(index / devicesPerNode),
    pasid: true,
    capabilities: Defaults.DEFAULT_CAPABILITIES,
    operations,
    engineGroups: Array.from({ length: shape.enginesPerDevice ?? 1 }, () => 0),
    queues: Array.from({ length: queuesPerDevice }, (_queue, queue) => ({
      name: `wq${2 * index}.${queue}`,
      label: Defaults.DEFAULT_LABEL,
      group: 0,
      enabled: true,
      owner: 'user',
      dedicated,
      size,
      threshold: dedicated ? 0 : size,
      blockOnFault: shape.blockOnFault ?? true,
      maxTransferSize: shape.maxTransferSize ?? Defaults.DEFAULT_TRANSFER_SIZE,
      maxBatchSize: shape.maxBatchSize ?? Defaults.DEFAULT_BATCH_SIZE,
      operations,
      atsDisabled: false,
      prsDisabled: false,
    })),
  });
  return {
    sockets: Defaults.socketsOfNodes(nodeCount, nodesPerSocket),
    devices: Array.from({ length: deviceCount }, device),
  };
}
