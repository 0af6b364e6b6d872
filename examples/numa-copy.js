// Spreads one copy over the devices of every node. Without devices, it emulates two sockets.

import assert from 'node:assert/strict';
import { Platform, alloc, assertOk, hardware, memMove, submit } from 'dml-node';

const hasDevices = Platform.host().queues.some((queue) => queue.usable);
const platform = hasDevices ? Platform.host() : Platform.emulate({ sockets: 2, nodesPerSocket: 2 });
const usable = platform.queues.filter((queue) => queue.usable);
const nodes = [...new Set(usable.map((queue) => Math.max(queue.numaId, 0)))];

const SHARE = 8 * 1024 * 1024;
const source = alloc(nodes.length * SHARE).fill('data');

await Promise.all(
  nodes.map(async (numaId, index) => {
    const share = source.subarray(index * SHARE, (index + 1) * SHARE);
    const local = alloc(SHARE, { numaId, platform });
    // A device faults on fresh memory, and a retrying path brings the pages in and goes on.
    assertOk(await submit(hardware.on(platform).onNode(numaId).retrying(), memMove, share, local));
    assert.ok(local.equals(share));
  }),
);

console.log(platform.emulated ? 'On emulated devices:' : 'On real devices:');
console.table(platform.stats().queues.filter((queue) => queue.descriptors > 0));
