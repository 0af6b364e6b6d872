// The NUMA nodes that a program sees. It can learn its own node from an instruction that cannot be
// trapped, so every CPU has to stay on its real node, and the emulated nodes are fitted around that.

import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { NodeInfo } from '../../src-lowlevel/index.js';
import { bitmapText, listText, readList } from './sysfs-text.js';

const HOST = '/sys/devices/system';

interface Node extends NodeInfo {
  cpus: number[];
}

/** The CPUs of each of the host's nodes. A kernel without NUMA support has them all on node 0. */
function hostCpus(): Map<number, number[]> {
  const names = existsSync(`${HOST}/node`) ? readdirSync(`${HOST}/node`) : [];
  const ids = names.filter((name) => /^node\d+$/.test(name)).map((name) => Number(name.slice(4)));
  if (ids.length === 0) return new Map([[0, readList(`${HOST}/cpu/online`)]]);
  return new Map(ids.map((id) => [id, readList(`${HOST}/node/node${id}/cpulist`)]));
}

/**
 * A node that only the host has joins the last emulated socket, whose devices it then reaches. A
 * node that only the emulator has gets a CPU that does not exist, since its CPUs tell its socket.
 */
function merge(emulated: readonly NodeInfo[], host: Map<number, number[]>): Node[] {
  const sockets = new Map(emulated.map((node) => [node.numaId, Math.max(node.socket, 0)]));
  const lastSocket = Math.max(0, ...sockets.values());
  let unusedCpu =
    1 + Math.max(0, ...readList(`${HOST}/cpu/possible`), ...[...host.values()].flat());
  return [...new Set([...sockets.keys(), ...host.keys()])]
    .toSorted((a, b) => a - b)
    .map((numaId) => ({
      numaId,
      socket: sockets.get(numaId) ?? lastSocket,
      cpus: host.get(numaId) ?? [unusedCpu++],
    }));
}

function distance(from: Node, to: Node): number {
  if (from === to) return 10;
  return from.socket === to.socket ? 12 : 21;
}

/** Rewrites the nodes of an exported tree. The library takes what the tree lacks from the host. */
export function placeHostCpus(sysfsRoot: string, emulated: readonly NodeInfo[]): void {
  const system = join(sysfsRoot, 'devices/system');
  const write = (folder: string, files: Record<string, string | number>): void => {
    mkdirSync(join(system, folder), { recursive: true });
    for (const [name, text] of Object.entries(files))
      writeFileSync(join(system, folder, name), `${text}\n`);
  };
  rmSync(system, { recursive: true, force: true });
  const nodes = merge(emulated, hostCpus());
  // With one node there is nothing to add to the host's own.
  if (nodes.length === 1) return;

  const all = listText(nodes.map((node) => node.numaId));
  write('node', { online: all, possible: all });
  for (const node of nodes) {
    write(`node/node${node.numaId}`, {
      cpulist: listText(node.cpus),
      cpumap: bitmapText(node.cpus.reduce((bits, cpu) => bits | (1n << BigInt(cpu)), 0n)),
      distance: nodes.map((other) => distance(node, other)).join(' '),
    });
    for (const cpu of node.cpus)
      write(`cpu/cpu${cpu}/topology`, { physical_package_id: node.socket });
  }
}
