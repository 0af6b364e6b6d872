// Intel's accel-config reads an exported tree, bound over /sys in a private mount namespace, and
// must agree with platform.queues. What it prints must load as a configuration.

import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Platform } from 'dml-node';
import { temporaryFolder } from '../support/files.js';

const scratch = temporaryFolder();

/** What a command prints for a platform's tree, without the queues' files that are named. */
function accelConfig(platform, command, missing = []) {
  const folder = mkdtempSync(join(scratch, 'sys-'));
  platform.exportSysfs(folder);
  for (const { name } of platform.queues)
    for (const file of missing) rmSync(join(folder, 'bus/dsa/devices', name, file));
  const script = `mount --bind "$0" /sys && accel-config ${command}`;
  return execFileSync('unshare', ['--mount', 'sh', '-c', script, folder]);
}

const usableNames = ({ queues }) => queues.filter((queue) => queue.usable).map(({ name }) => name);

/** Every way of printing loads again, also from a kernel that lacks the newer files. */
function checkReloading(platform) {
  const config = join(scratch, 'printed.conf');
  const save = `save-config -s ${config} && cat ${config}`;
  for (const missing of [[], ['max_batch_size', 'max_transfer_size', 'block_on_fault']]) {
    for (const command of ['list', 'list -i', 'list -D', 'list -G', save]) {
      writeFileSync(config, accelConfig(platform, command, missing));
      assert.deepEqual(usableNames(Platform.emulate({ config })), usableNames(platform), command);
    }
  }
}

function listedByAccelConfig(platform) {
  const devices = JSON.parse(accelConfig(platform, 'list'));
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
    checkReloading(platform);
    console.log(
      `accel-config agrees on ${ours.length} queues, and all that it prints of them loads`,
    );
  }
} else {
  console.log('SKIPPED: this needs accel-config and the right to make a mount namespace');
}
