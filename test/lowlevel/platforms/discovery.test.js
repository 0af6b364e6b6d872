import { execFileSync } from 'node:child_process';
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Job, Operation, Path, Platform, Status, decodeDescriptor } from 'dml-node/lowlevel';
import { evaluate } from '../../support/child.js';
import { GiB, KiB, MiB, noise } from '../../support/data.js';
import { fixture, scratchFolder, writeTree } from '../../support/files.js';
import { onLinux } from '../../support/where.js';

const DSA0 = 'devices/pci0000:6a/0000:6a:01.0/dsa0';

const usable = (platform) => platform.queues.filter((queue) => queue.usable);
const named = (platform, name) => platform.queues.find((queue) => queue.name === name);

/** The two-socket tree, with some files changed, or removed by `undefined`. */
function treeWith(t, changes = {}) {
  const files = Object.entries({ ...fixture('sysfs-two-socket'), ...changes });
  return writeTree(
    scratchFolder(t),
    Object.fromEntries(files.filter(([, content]) => content !== undefined)),
  );
}

onLinux('the two-socket tree gives its expected answer', (t) => {
  const platform = Platform.emulate({ sysfsRoot: treeWith(t) });
  const unusable = platform.queues.filter((queue) => !queue.usable).map((queue) => queue.name);
  t.deepEqual(
    { usable: usable(platform).map(({ name, numaId }) => ({ name, numaId })), unusable },
    fixture('sysfs-two-socket.expect'),
  );
  t.deepEqual(
    usable(platform).map((queue) => [
      queue.socket,
      queue.mode,
      queue.size,
      queue.blockOnFault,
      queue.maxTransferSize,
      queue.maxBatchSize,
    ]),
    [
      [0, 'shared', 64, true, 2 * GiB, 1024],
      [0, 'dedicated', 32, true, 2 * MiB, 256],
      [1, 'shared', 96, false, 2 * MiB, 32],
      [1, 'shared', 32, true, 16 * KiB, 32],
      [1, 'shared', 128, true, GiB, 512],
    ],
  );
  t.deepEqual(named(platform, 'wq3.1').operations, [
    Operation.Nop,
    Operation.MemMove,
    Operation.Fill,
  ]);
  const reasons = {
    'wq0.2': /type is kernel.*--type=user/,
    'wq0.3': /enable-wq dsa0\/wq0.3/,
    'wq0.4': /config-wq/,
    'wq1.0': /IAA/,
    'wq2.0': /enable-device dsa2/,
  };
  for (const [name, reason] of Object.entries(reasons))
    t.regex(named(platform, name).reason, reason);
});

onLinux('a missing or senseless attribute costs at most its own device', (t) => {
  for (const attribute of Object.keys(fixture('sysfs-two-socket')).filter((path) =>
    /\/dsa0\/(wq0.0\/)?(state|op_c|max_t|max_b|size|mode|gen|numa|pasid)/.test(path),
  )) {
    for (const content of [undefined, '\u001b[2J-9\n']) {
      const platform = Platform.emulate({ sysfsRoot: treeWith(t, { [attribute]: content }) });
      t.deepEqual(
        usable(platform)
          .slice(-3)
          .map((queue) => queue.name),
        ['wq3.0', 'wq3.1', 'wq4.2'],
      );
      t.false(platform.queues.some((queue) => queue.reason?.includes('\u001b')));
    }
  }
});

onLinux(
  'a setting that would lose data makes a queue unusable, and a PASID that is not shown does not',
  (t) => {
    const reasonWith = (changes, name = 'wq0.0') =>
      named(Platform.emulate({ sysfsRoot: treeWith(t, changes) }), name).reason;
    const noPasid = { [`${DSA0}/pasid_enabled`]: '0\n' };
    t.is(reasonWith(noPasid), null);
    t.regex(reasonWith(noPasid, 'wq0.3'), /disabled.*no PASID.*intel_iommu=on,sm_on/);
    t.regex(reasonWith({ [`${DSA0}/wq0.0/ats_disable`]: '1\n' }), /ats_disable/);
  },
);

onLinux('older kernels are understood, and a node without CPUs joins the nearest socket', (t) => {
  const older = {
    [`${DSA0}/op_cap`]: '0x1003f027d 0x0 0 0\n',
    [`${DSA0}/wq0.1/op_config`]: undefined,
    [`${DSA0}/wq0.1/max_batch_size`]: undefined,
  };
  const platform = Platform.emulate({
    sysfsRoot: treeWith(t, { ...older, 'devices/system/node/node3/cpulist': '\n' }),
  });
  t.deepEqual(
    [named(platform, 'wq0.1').operations.length, named(platform, 'wq0.1').maxBatchSize],
    [14, 1024],
  );
  t.deepEqual(
    platform.nodes.map((node) => node.socket),
    [0, 0, 1, 1],
  );
});

test('an exported tree is discovered as the same machine', (t) => {
  for (const platform of [
    Platform.emulate({ sockets: 3, devicesPerNode: 2, mode: 'dedicated' }),
    Platform.emulate({ sysfsRoot: treeWith(t) }),
  ]) {
    const sysfsRoot = scratchFolder(t);
    platform.exportSysfs(sysfsRoot);
    t.like(Platform.emulate({ sysfsRoot }), { queues: platform.queues, nodes: platform.nodes });
    t.throws(() => platform.exportSysfs(sysfsRoot), { message: /not a new or empty folder/ });
  }
});

onLinux('a real queue needs its device node, and has none of the controls of an emulator', (t) => {
  const platform = Platform.open({
    sysfsRoot: treeWith(t),
    devRoot: writeTree(scratchFolder(t), { 'dsa/wq0.0': '', 'dsa/wq4.2-mine': '' }),
  });
  t.deepEqual(
    [platform.emulated, usable(platform).map((queue) => queue.name)],
    [false, ['wq0.0', 'wq4.2']],
  );
  t.regex(named(platform, 'wq0.1').reason, /no device node.*--device/);
  t.throws(() => platform.pause(), { message: /only an emulator/ });
});

onLinux(
  'a real device that never answers gets its descriptor, and the job times out',
  async (t) => {
    const [sysfsRoot, devRoot] = [
      scratchFolder(t),
      writeTree(scratchFolder(t), { 'dsa/other': '' }),
    ];
    Platform.emulate().exportSysfs(sysfsRoot);
    execFileSync('mkfifo', [join(devRoot, 'dsa/wq0.0')]);
    const job = new Job(Path.Hardware, Platform.open({ sysfsRoot, devRoot, timeoutMs: 1000 }));
    Object.assign(job, {
      operation: Operation.Fill,
      destinationFirst: noise(99),
      destinationLength: 99,
      pattern: 5n,
    });
    t.deepEqual([job.submit(), job.wait(undefined, 1)], [Status.Ok, Status.BeingProcessed]);

    const [fifo, bytes] = [
      openSync(join(devRoot, 'dsa/wq0.0'), constants.O_NONBLOCK),
      Buffer.alloc(128),
    ];
    t.like(decodeDescriptor(bytes.subarray(0, readSync(fifo, bytes))), {
      operationName: 'Fill',
      pattern: 5n,
      destinationLength: 99,
    });
    closeSync(fifo);
    t.is(await job.settled(), Status.IntlHardwareTimeout);
  },
);

test('the host is an emulator only when DML_EMULATOR says so', async (t) => {
  const source = `import { Platform, alloc, execute, hardware, nop } from 'dml-node';
    Platform.host().close();
    console.log(Platform.host().emulated && execute(hardware, nop).status);`;
  const outcomes = await Promise.all(
    ['', '0', '1', 'test/fixtures/small-queues.conf', 'yes'].map((DML_EMULATOR) =>
      evaluate(source, { env: { DML_EMULATOR } }),
    ),
  );
  t.deepEqual(
    outcomes.map((outcome) => outcome.stdout),
    ['false\n', 'false\n', 'ok\n', 'ok\n', ''],
  );
  t.regex(
    outcomes[4].stderr,
    /DML_EMULATOR, unless it is 1, names an accel-config file: yes: ENOENT/,
  );
});
