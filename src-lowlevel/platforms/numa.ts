// The NUMA nodes that memory and threads can be bound to.

import { addon } from '../native/addon.js';
import { checkUint32 } from '../checks.js';
import { Platform, hostIsEmulated } from './platform.js';

let realNodes: { numaId: number; cpus: number[] }[] | undefined;

/**
 * The CPUs of a node of this machine, or `null` if there is nothing to bind to: the node is an
 * emulated one, or the only one of a system without NUMA.
 */
export function cpusOfNode(numaId: unknown, platform?: Platform): number[] | null {
  const id = checkUint32('numaId', numaId);
  const owner = platform ?? (hostIsEmulated() ? Platform.host() : undefined);
  const nodes = owner?.emulated ? owner.nodes : (realNodes ??= addon.hostNodes());
  const known = nodes.length > 0 ? nodes.map((node) => node.numaId) : [0];
  if (!known.includes(id)) {
    throw new RangeError(
      `numaId must be one of this machine's nodes (${known.join(', ')}), but it is ${id}`,
    );
  }
  return owner?.emulated ? null : (realNodes?.find((node) => node.numaId === id)?.cpus ?? null);
}
