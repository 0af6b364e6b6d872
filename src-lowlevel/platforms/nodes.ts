// Finding a NUMA node by its number.

import { checkUint32 } from '../checks.js';
import type { NodeInfo } from './types.js';

/** A system that knows of no nodes is all one. */
const SOLE_NODE: NodeInfo = { numaId: 0, socket: -1, cpus: [] };

export function findNode(numaId: unknown, nodes: readonly NodeInfo[]): NodeInfo {
  const id = checkUint32('numaId', numaId);
  const known = nodes.length > 0 ? nodes : [SOLE_NODE];
  const node = known.find((each) => each.numaId === id);
  if (node) return node;
  const numbers = known.map((each) => each.numaId).join(', ');
  throw new RangeError(`numaId must be one of this machine's nodes (${numbers}), but it is ${id}`);
}
