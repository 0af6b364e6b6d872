import { existsSync, readFileSync } from 'node:fs';
import test from 'ava';
import { Platform, addressOf, alloc } from 'dml-node/lowlevel';
import { MiB, detach } from '../../support/data.js';
import { onLinux } from '../../support/where.js';

test('alloc gives zeroed, aligned, transferable memory', (t) => {
  for (const alignment of [undefined, 1, 64, 2 * MiB]) {
    const buffer = alloc(1000, { alignment });
    t.deepEqual(buffer, Buffer.alloc(1000));
    t.is(addressOf(buffer) % BigInt(alignment ?? 4096), 0n);
    detach(buffer.buffer);
    t.is(buffer.length, 0);
  }
  t.is(alloc(0).length, 0);
  t.is(addressOf(alloc(1, { hugePages: true })) % BigInt(2 * MiB), 0n);
});

(existsSync('/proc/self/numa_maps') ? onLinux : test.skip)(
  'the kernel has the memory bound to its node',
  (t) => {
    const buffer = alloc(MiB, { numaId: 0 });
    t.regex(
      readFileSync('/proc/self/numa_maps', 'utf8'),
      new RegExp(`^0*${addressOf(buffer).toString(16)} bind:0`, 'm'),
    );
  },
);

test("a node must exist, on this machine or on the caller's emulator", (t) => {
  const platform = Platform.emulate({ sockets: 1000, devicesPerNode: 0 });
  t.throws(() => alloc(1, { numaId: 999 }), { instanceOf: RangeError, message: /nodes \(0.*999/ });
  t.is(alloc(1, { numaId: 999, platform }).length, 1);
});

test('impossible requests are refused', (t) => {
  for (const request of [
    [2 ** 53],
    [2 ** 50],
    [1, { alignment: 3 }],
    [1, { alignment: 0 }],
    [1, { alignment: 2 ** 31 }],
  ]) {
    t.throws(() => alloc(...request), { instanceOf: RangeError });
  }
  for (const options of [null, 4096, { align: 64 }, { hugePages: 1 }, { platform: {} }]) {
    t.throws(() => alloc(1, options), { instanceOf: TypeError });
  }
});

test('shared memory is aligned and zeroed like any other', (t) => {
  const shared = alloc(100, { shared: true, alignment: 65_536 });
  t.true(shared.buffer instanceof SharedArrayBuffer);
  t.deepEqual([addressOf(shared) % 65_536n, shared.equals(Buffer.alloc(100))], [0n, true]);
  t.throws(() => alloc(1, { shared: 1 }), { instanceOf: TypeError });
});
