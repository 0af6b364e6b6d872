// The NUMA nodes that memory and threads can be bound to.

import { wrongType } from '../checks.js';
import { addon } from '../native/addon.js';
import { findNode } from './nodes.js';
import { Platform, hostIsEmulated } from './platform.js';
import type { NodeInfo } from './types.js';

let realNodes: NodeInfo[] | undefined;

/**
 * The CPUs of the node that these options name, or `null` if there is nothing to bind to: they name
 * none, an emulated one, or the only one of a system without NUMA.
 */
export function cpusOfNode(numaId: unknown, platform: unknown): readonly number[] | null {
  if (platform !== undefined && !(platform instanceof Platform))
    throw wrongType('platform', 'a Platform', platform);
  if (numaId === undefined) return null;
  // Finding the host's nodes must not open its devices.
  const owner = platform ?? (hostIsEmulated() ? Platform.host() : undefined);
  const nodes = owner?.nodes ?? (realNodes ??= addon.hostNodes());
  const { cpus } = findNode(numaId, nodes);
  return owner?.emulated || nodes.length === 0 ? null : cpus;
}
