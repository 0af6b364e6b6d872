// Intel's accel-config reads an exported tree, bound over /sys in a private mount namespace, and
// must agree with platform.queues.

import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Platform } from 'dml-node';

function listedByAccelConfig(platform) {
  const folder = mkdtempSync(join(tmpdir(), 'dml-'));
  platform.exportSysfs(folder);
  const script = 'mount --bind "$0" /sys && accel-config list';
  const devices = JSON.parse(execFileSync('unshare', ['--mount', 'sh', '-c', script, folder]));
  rmSync(folder, { recursive: true });
  return devices.flatMap((device) =>
    device.groups
      .flatMap((group) => group.grouped_workqueues ?? [])
      .map((queue) => ({
        name: queue.dev,
        device: device.dev,
        numaId: device.numa_node,
        mode: queue.mode,
        size: queue.size,
        maxTransferSize: queue.max_transfer_size,
        maxBatchSize: queue.max_batch_size,
        blockOnFault: queue.block_on_fault === 1,
        usable: queue.state === 'enabled' && queue.type === 'user',
      })),
  );
}

const byName = (a, b) => a.name.localeCompare(b.name);
const MACHINES = [
  {},
  {
    sockets: 2,
    nodesPerSocket: 2,
    devicesPerNode: 2,
    queuesPerDevice: 3,
    queueSize: 16,
    mode: 'dedicated',
    blockOnFault: false,
  },
  { config: join(import.meta.dirname, '../fixtures/small-queues.conf') },
];

if (spawnSync('unshare', ['--mount', 'sh', '-c', 'command -v accel-config']).status === 0) {
  for (const options of MACHINES) {
    const platform = Platform.emulate(options);
    const ours = platform.queues.map(
      ({ socket: _socket, operations: _operations, reason: _reason, ...shown }) => shown,
    );
    assert.deepEqual(listedByAccelConfig(platform).toSorted(byName), ours.toSorted(byName));
    console.log(`accel-config agrees on ${ours.length} queues`);
  }
} else {
  console.log('SKIPPED: this needs accel-config and the right to make a mount namespace');
}
