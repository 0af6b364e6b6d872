// What programs find under `dml emulate`. The cases in C are in test/fixtures/programs.

import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ava from 'ava';
import { ROOT, evaluate } from '../../support/child.js';
import { ALL_PASSED } from '../../support/conformance.js';
import {
  CAN_EMULATE,
  SMALL_QUEUES,
  casesOf,
  compile,
  emulate,
  programSource,
} from '../../support/emulate.js';
import { scratchFile, scratchFolder, temporaryFolder } from '../../support/files.js';

const test = CAN_EMULATE ? ava.serial : ava.serial.skip;
const folder = temporaryFolder();

const SPECIAL_CASES = {
  a_full_shared_queue_says_so: { flags: ['--bytes-per-second', '1'] },
  closing_a_queue_waits_for_its_work: { flags: ['--latency-us', '50000'] },
  a_batch_cannot_be_written: { flags: ['--model', 'dsa-1.0'] },
  a_child_cannot_use_the_queues_of_its_parent: {
    stderr: /^dml emulate: .*must open a queue for itself\ndml emulate: .*child has no portal.*\n$/,
  },
};

for (const name of ['nodes', 'instructions', 'processes', 'signals', 'replacements']) {
  let compiled;
  for (const title of casesOf(name)) {
    test(`${name}: ${title.replaceAll('_', ' ')}`, async (t) => {
      const program = await (compiled ??= compile(programSource(name), folder));
      const { flags = [], stderr = /^$/ } = SPECIAL_CASES[title] ?? {};
      const outcome = await emulate([...SMALL_QUEUES, ...flags, '--', program, title], {
        cwd: folder,
      });
      t.regex(outcome.stderr, stderr);
      t.like(outcome, { code: 0, stdout: 'reached the end\n' });
      // The kernel's own behaviour is what the library has to imitate.
      if (name === 'signals') t.is(spawnSync(program, [title], { cwd: folder }).status, 0);
    });
  }
}

test('a library can submit from its constructor', async (t) => {
  const library = await compile(programSource('early'), folder, '-shared', '-fPIC');
  const outcome = await emulate([
    ...SMALL_QUEUES,
    'sh',
    '-c',
    'LD_PRELOAD=$LD_PRELOAD:$0 /bin/true',
    library,
  ]);
  t.deepEqual(outcome, { code: 0, stdout: 'submitted\n', stderr: '' });
});

test('the example in C meets a page fault in each new page, and DML_TRACE shows each exchange', async (t) => {
  const program = await compile('examples/copy.c', folder);
  const faults = [0, 4096, 8192].map((done) => `a page fault after ${done} bytes\n`).join('');
  const stdout = `${faults}copied 12288 bytes\n`;
  t.deepEqual(await emulate(['--', program]), { code: 0, stdout, stderr: '' });
  const { stderr } = await emulate(['--', program], { env: { DML_TRACE: '1' } });
  t.regex(stderr, /^(dml: wq0\.0.*MemMove.*\n){4}$/);
  t.is((await emulate(['--page-faults', 'injected', program])).stdout, 'copied 12288 bytes\n');
});

test('the fault rate and the seed reach the devices', async (t) => {
  const program = await compile('examples/copy.c', folder);
  const run = async (seed) =>
    (await emulate(['--page-faults=injected', '--fault-rate=0.6', `--seed=${seed}`, program]))
      .stdout;
  const [first, again, other] = [await run(1), await run(1), await run(2)];
  t.regex(first, /page fault[^]*copied/);
  t.is(again, first);
  t.not(other, first);
});

const USE_THE_HOST = `
  import { readFileSync } from 'node:fs';
  import { Platform } from 'dml-node';
  import { runConformance } from './test/support/conformance.js';
  const platform = Platform.host();
  const hardware = await runConformance({ path: 'hardware', platform, mayFail: /delta/i });
  const automatic = await runConformance({ path: 'automatic', platform: Platform.open({ offloadThreshold: 0 }) });
  const isMapped = /dev\\/dsa\\/wq0/.test(readFileSync('/proc/self/maps', 'utf8'));
  const isBusy = platform.stats().queues[0].descriptors > 1000;
  console.log(JSON.stringify({ emulated: platform.emulated, isMapped, isBusy, hardware, automatic }));`;

for (const [method, mode, isMapped] of [
  ['write()', 'shared', false],
  ['ENQCMD', 'shared', true],
  ['MOVDIR64B', 'dedicated', true],
]) {
  test(`this package takes its real-device code and conforms, by ${method}`, async (t) => {
    const env = isMapped ? { DML_TEST_TRAPPED_PORTALS: '1' } : {};
    const command = [process.execPath, '--input-type=module', '--eval', USE_THE_HOST];
    const { stdout, stderr } = await emulate(['--mode', mode, '--', ...command], { env });
    t.is(stderr, '');
    t.deepEqual(JSON.parse(stdout), {
      emulated: false,
      isMapped,
      isBusy: true,
      // No stock machine offers deltas.
      hardware: { passed: 1511, failures: [] },
      automatic: ALL_PASSED,
    });
  });
}

test('asking for trapped portals does nothing without the command', async (t) => {
  const [sysfsRoot, devRoot] = [scratchFolder(t), scratchFolder(t)];
  const source = `
    import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
    import { Platform } from 'dml-node';
    const roots = ${JSON.stringify({ sysfsRoot, devRoot })};
    Platform.emulate().exportSysfs(roots.sysfsRoot);
    mkdirSync(roots.devRoot + '/dsa');
    writeFileSync(roots.devRoot + '/dsa/wq0.0', 'dml emulate: the portal of wq0.0\\n');
    const platform = Platform.open(roots);
    console.log(platform.queues[0].usable, readFileSync('/proc/self/maps', 'utf8').includes('wq0.0'));`;
  const outcome = await evaluate(source, { env: { DML_TEST_TRAPPED_PORTALS: '1' } });
  t.deepEqual(outcome, { code: 0, stdout: 'true false\n', stderr: '' });
});

test('Node still turns a bad access in WebAssembly into an exception', async (t) => {
  // A module with one page of memory, and a function that loads the word at its argument.
  const module =
    '0061736d0100000001060160017f017f030201000503010001070501016600000a0901070020002802000b';
  const source = `
    const { f } = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from('${module}', 'hex'))).exports;
    for (const address of [0, 1e6, 2e6]) try { console.log(f(address)); } catch (error) { console.log(error.name); }
    console.log(fs.statSync('/dev/dsa/wq0.0').isCharacterDevice());`;
  const stdout = '0\nRuntimeError\nRuntimeError\ntrue\n';
  t.deepEqual(await emulate([process.execPath, '--eval', source]), { code: 0, stdout, stderr: '' });
});

test('a shell finds the names and groups of a configuration', async (t) => {
  const [device] = JSON.parse(readFileSync(SMALL_QUEUES[1], 'utf8'));
  device.groups[0].grouped_workqueues[1].group_id = 2;
  device.groups[0].grouped_engines.push({ dev: 'engine0.1', group_id: 2 });
  const config = scratchFile(t, 'groups.conf', JSON.stringify(device));
  const script =
    'ls /dev/dsa; cd /sys/bus/dsa/devices; cut -d, -f7- dsa0/op_cap; cat wq*/name group*/work_queues group0.2/engines';
  t.deepEqual(await emulate(['--config', config, 'sh', '-c', script]), {
    code: 0,
    stdout: 'wq0.0\nwq0.1\n00000001,00bf067f\nsmall\nsmaller\nwq0.0\nwq0.1\nengine0.1\n',
    stderr: '',
  });
});

test('each device has a node in its socket, and every CPU stays on its own node', async (t) => {
  const shape = ['--sockets', '8', '--nodes-per-socket', '2'];
  const source = 'console.log(JSON.stringify(require("dml-node").Platform.host().queues))';
  const queues = JSON.parse((await emulate([...shape, process.execPath, '--eval', source])).stdout);
  t.deepEqual(
    queues.map(({ numaId, socket }) => [numaId, socket]),
    Array.from({ length: 16 }, (_, node) => [node, node >> 1]),
  );
  const script =
    'sed -E "s/\\b([0-9]+)-\\1\\b/\\1/g" /sys/devices/system/node/node0/cpulist || true';
  const real = execFileSync('sh', ['-c', script], { encoding: 'utf8' });
  if (real !== '') t.is((await emulate([...shape, 'sh', '-c', script])).stdout, real);
});

test('the library exports no function that it needs for itself, and imports none of them', (t) => {
  const library = join(ROOT, 'dist/dml-preload.linux-x64-gnu.so');
  const symbols = execFileSync('nm', ['--dynamic', library], { encoding: 'utf8' });
  t.regex(symbols, / T write\n/);
  t.notRegex(symbols, / (memcpy|memmove|memset|memcmp|bcmp)\b/);
});
