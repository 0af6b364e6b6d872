// Which real queues a process takes. FIFOs stand in for the device nodes, and never answer.

import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readlinkSync, realpathSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import test from 'ava';
import * as dml from 'dml-node';
import { Flag, Job, Operation, Path, Platform, Status } from 'dml-node/lowlevel';
import { CLI, evaluate } from '../../support/child.js';
import { MiB, noise, slowCrc } from '../../support/data.js';
import { CAN_EMULATE, emulate } from '../../support/emulate.js';
import { scratchFolder } from '../../support/files.js';
import { onLinux } from '../../support/where.js';

const MIXED = { config: 'test/fixtures/mixed-queues.conf' };
const data = noise(4 * MiB);

/** The roots of a machine like this emulator's, and a way to list the nodes that are open. */
function machine(t, options) {
  const [sysfsRoot, devRoot] = [scratchFolder(t), realpathSync(scratchFolder(t))];
  const model = Platform.emulate(options);
  model.exportSysfs(sysfsRoot);
  mkdirSync(join(devRoot, 'dsa'));
  execFileSync(
    'mkfifo',
    model.queues.map(({ name }) => join(devRoot, 'dsa', name)),
  );
  const opened = () =>
    readdirSync('/proc/self/fd')
      .map(targetOf)
      .filter((target) => target.startsWith(devRoot))
      .map((target) => basename(target));
  return { roots: { sysfsRoot, devRoot, timeoutMs: 20 }, opened };
}

function targetOf(descriptor) {
  try {
    return readlinkSync(`/proc/self/fd/${descriptor}`);
  } catch {
    return '';
  }
}

const usable = ({ queues }) => queues.filter((queue) => queue.usable).map((queue) => queue.name);

onLinux(
  'the automatic path leaves dedicated queues alone, and the hardware path takes one',
  async (t) => {
    const { roots, opened } = machine(t, { mode: 'dedicated', devicesPerNode: 3 });
    const platform = Platform.open(roots);
    t.deepEqual(usable(platform), ['wq0.0', 'wq2.0', 'wq4.0']);
    t.is((await dml.submit(dml.automatic.on(platform), dml.crc, data)).crcValue, slowCrc(data));
    t.deepEqual(opened(), []);
    dml.execute(dml.hardware.on(platform), dml.compare, data, data);
    t.is(opened().length, 1);
  },
);

onLinux('a dedicated queue is not opened while a shared one will do', (t) => {
  const { roots, opened } = machine(t, MIXED);
  const platform = Platform.open(roots);
  dml.execute(dml.hardware.on(platform), dml.compare, data, data);
  t.deepEqual(opened(), ['wq0.0']);
});

onLinux(
  'the automatic path takes a dedicated queue that is named, when it first needs it',
  async (t) => {
    for (const name of ['wq0.1', 'bulk']) {
      const { roots, opened } = machine(t, MIXED);
      const platform = Platform.open({ ...roots, queues: [name] });
      const path = dml.automatic.on(platform);
      t.deepEqual(usable(platform), ['wq0.1']);
      t.regex(platform.queues[0].reason, /not among the queues to use.*DML_QUEUES/);
      await dml.submit(path, dml.crc, data.subarray(0, 99));
      t.deepEqual(opened(), []);
      t.is((await dml.submit(path, dml.crc, data)).crcValue, slowCrc(data));
      t.deepEqual(opened(), ['wq0.1']);
    }
  },
);

onLinux('a dedicated queue that will not open fails only the job that needs it', (t) => {
  const { roots } = machine(t, { mode: 'dedicated' });
  const platform = Platform.open({ ...roots, queues: ['wq0.0'] });
  rmSync(join(roots.devRoot, 'dsa/wq0.0'));
  const job = new Job(Path.Hardware, platform);
  t.is(job.execute(), Status.WorkQueuesNotAvailable);
  t.regex(job.message, /wq0.0 is unusable: it has no device node/);
  t.is(dml.execute(dml.automatic.on(platform), dml.crc, data).crcValue, slowCrc(data));
});

test('queues must be a list of names', (t) => {
  for (const queues of ['wq0.0', [''], [null]])
    t.throws(() => Platform.open({ queues }), { message: /queues/ });
});

test("DML_QUEUES narrows the host's queues, and an emulator's dedicated ones need no naming", async (t) => {
  const source = `import { Platform, alloc, automatic, crc, execute } from 'dml-node';
    execute(automatic, crc, alloc(2 ** 24));
    console.log(Platform.host().stats().queues.map((queue) => queue.bytes > 0).join());`;
  const used = async (DML_QUEUES) =>
    (await evaluate(source, { env: { DML_EMULATOR: MIXED.config, DML_QUEUES } })).stdout.trim();
  t.deepEqual(await Promise.all(['', 'small', ' wq0.1, other', 'none'].map(used)), [
    'false,true',
    'true,false',
    'false,true',
    'false,false',
  ]);
});

test('where prs_disable rules out block_on_fault, the message says so', (t) => {
  const job = Object.assign(new Job(Path.Hardware, Platform.emulate(MIXED)), {
    operation: Operation.MemMove,
    flags: Flag.BlockOnFault,
    sourceFirst: data,
    sourceLength: 9,
    destinationFirst: dml.alloc(9),
  });
  const messages = ['wq0.0', 'wq0.1'].map((onlyQueue) => {
    t.is(Object.assign(job, { onlyQueue }).execute(), Status.JobFlagsError);
    return /with (.*)$/.exec(job.message)[1];
  });
  t.deepEqual(messages, ['block_on_fault 1', 'prs_disable 0 and then block_on_fault 1']);
});

(CAN_EMULATE ? test : test.skip)(
  'dml devices says which queues the automatic path leaves alone',
  async (t) => {
    const devices = async (DML_QUEUES) => {
      const args = ['--config', MIXED.config, '--', process.execPath, CLI, 'devices'];
      return (await emulate(args, { env: { DML_QUEUES } })).stdout;
    };
    const [unnamed, named] = await Promise.all(['', 'small,bulk'].map(devices));
    t.regex(unnamed, /wq0.1 +dedicated.*hardware path only\n[^]*DML_QUEUES=wq0.0,wq0.1\n$/);
    t.regex(named, /Usable queues: 2 of 2/);
    t.notRegex(named, /hardware path only|DML_QUEUES/);
  },
);
