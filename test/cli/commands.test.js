// The `dml` command as a whole, and `devices`, `selftest` and `bench`.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { CLI, ROOT, node } from '../support/child.js';
import { scratchFile } from '../support/files.js';

const SMALL_QUEUES = readFileSync(join(ROOT, 'test/fixtures/small-queues.conf'), 'utf8');
const dml = (args, DML_EMULATOR = '') => node([CLI, ...args], { env: { DML_EMULATOR } });
const json = async (args, emulator) =>
  JSON.parse((await dml([...args, '--json'], emulator)).stdout);

/** A machine whose second socket has two disabled queues, and whose first lacks some operations. */
function mixedMachine(t) {
  const [first] = JSON.parse(SMALL_QUEUES);
  const idle = [0, 1].map((queue) => ({ dev: `wq8.${queue}`, state: 'disabled', size: 0 }));
  return scratchFile(
    t,
    'mixed.conf',
    JSON.stringify([
      { ...first, op_cap: '0x1003f027d' },
      { dev: 'dsa8', 'ungrouped workqueues': idle },
    ]),
  );
}

/** Runs `dml selftest` once `setUp` has run in its process. */
function selftestAfter(t, setUp, DML_EMULATOR = '1') {
  const preload = scratchFile(
    t,
    'preload.mjs',
    `import { Platform, Job } from ${JSON.stringify(new URL('../../dist/lowlevel.js', import.meta.url))}; ${setUp}`,
  );
  return node(['--import', pathToFileURL(preload).href, CLI, 'selftest'], {
    env: { DML_EMULATOR },
  });
}

test('help and version succeed, and a mistake gets exit status 2 and no stack trace', async (t) => {
  t.regex((await dml(['--help'])).stdout, /^Usage: dml[^]*devices[^]*selftest[^]*crc[^]*bench/);
  t.like(await dml(['--version']), {
    code: 0,
    stdout: `${JSON.parse(readFileSync(join(ROOT, 'package.json'))).version}\n`,
  });
  for (const args of [
    [],
    ['constructor'],
    ['--nope'],
    ['devices', 'extra'],
    ['bench', '--base64'],
    ['devices', '--check'],
    ['crc', '--algorithm', 'md5'],
  ]) {
    const { code, stdout, stderr } = await dml(args);
    t.deepEqual([code, stdout], [2, '']);
    t.regex(stderr, /^dml: .*\nRun `dml --help` for usage.\n$/);
  }
  t.like(await dml(['devices'], 'missing.conf'), { code: 1, stdout: '' });
});

test('an option that lacks its value is explained in one plain line', async (t) => {
  for (const args of [
    ['crc', '-a', '--json'],
    ['emulate', '--seed', '-1', 'true'],
  ]) {
    const { code, stderr } = await dml(args);
    t.is(code, 2);
    t.regex(stderr, /^dml: [^\\\n]*Did you forget[^\\\n]*\nRun /);
  }
});

test('each command has help of its own, within 80 columns', async (t) => {
  for (const command of ['devices', 'selftest', 'crc', 'bench', 'emulate']) {
    const help = await dml([command, '--help']);
    t.regex(help.stdout, new RegExp(`^Usage: dml ${command} `));
    t.notRegex(help.stdout, /.{81}/);
    t.deepEqual(await dml(['help', command]), help);
  }
  t.notRegex((await dml(['--help'])).stdout, /.{81}/);
  t.like(await dml(['help', 'nope']), { code: 2, stdout: '' });
});

test('devices draws the tree, with reasons and remedies', async (t) => {
  const machine = mixedMachine(t);
  const { stdout } = await dml(['devices'], machine);
  t.regex(
    stdout,
    /emulated[^]*socket 0\n└─ node 0\n {3}└─ dsa0\n {6}├─ wq0.0 {2}dedicated, 4 entries.*no Batch, DeltaCreate, DeltaApply\n/,
  );
  t.regex(
    stdout,
    /socket 1[^]*└─ wq8.0, wq8.1 {2}unusable: .*accel-config config-wq[^]*Usable queues: 2 of 4/,
  );
  t.like((await json(['devices'], machine)).queues[0], {
    name: 'wq0.0',
    usable: true,
    operations: ['Nop', 'Drain'],
  });
  t.regex(
    (await dml(['devices'], scratchFile(t, 'none.conf', '[]'))).stdout,
    /No DSA device was found[^]*run on the CPU \(.* kernels/,
  );
});

test('selftest checks each usable queue, and fails when there is none', async (t) => {
  const { queues, passed } = await json(['selftest'], mixedMachine(t));
  t.true(passed);
  t.deepEqual(
    queues.map((report) => [report.queue, report.passed, report.skipped.length]),
    [
      ['wq0.0', 40, 3],
      ['wq0.1', 40, 3],
    ],
  );
  t.regex(
    (await dml(['selftest'], '1')).stdout,
    /EMULATED[^]*43 passed, 0 failed[^]*padded to four bytes\?\n +no;[^]*Passed.\n$/,
  );
  t.like(await dml(['selftest'], scratchFile(t, 'none.conf', '[]')), { code: 1 });
});

test('selftest reports a device that is wrong, or silent', async (t) => {
  const silent = await selftestAfter(t, 'Platform.host().pause();');
  t.is(silent.code, 1);
  t.regex(silent.stdout, /FAILED Nop: no answer within 2000 ms/);
  const wrong = await selftestAfter(
    t,
    'const { submit } = Job.prototype; Job.prototype.submit = function () { this.pattern = 0n; return submit.call(this); };',
  );
  t.regex(
    wrong.stdout,
    /FAILED Fill: memory differs from byte \d+\n +descriptor [\da-f]{128}\n[^]*FAILED ComparePattern, equal: expected Ok[^]*FAILED.\n$/,
  );
});

test('selftest checks CRC-64 and DIX on a device that has them', async (t) => {
  t.regex((await dml(['selftest'], 'dsa-2.0')).stdout, /49 passed, 0 failed, 3 not offered/);
  const { stdout } = await selftestAfter(
    t,
    `const { submit } = Job.prototype;
    Job.prototype.submit = function () {
      if (this.crc64 || this.operation === 0x17) this.sourceFirst = this.sourceFirst.subarray(8);
      return submit.call(this);
    };`,
    'dsa-2.0',
  );
  t.regex(
    stdout,
    /40 passed, 9 failed[^]*FAILED Crc, 64 bits, standard: expected Ok[^]*FAILED DixGenerate/,
  );
  // This device claims success for everything, so it gets the known CRC wrong.
  const lying = await selftestAfter(t, "Platform.host().fail('dsa0', 1);", 'dsa-2.0');
  t.regex(lying.stdout, /FAILED Crc, 64 bits, standard: .*got a known CRC wrong/);
});

test.serial('bench measures each path, and never passes an emulator off as a device', async (t) => {
  const { stdout } = await dml(['bench'], '1');
  t.regex(
    stdout,
    /emulated on this CPU[^]*memMove +software +hardware +automatic\n +256 B( +\d+\.\d\d){3}\n[^]*Offloading/,
  );
  const { operations } = await json(['bench'], scratchFile(t, 'none.conf', '[]'));
  t.deepEqual(
    operations.map(({ offloadPaysFrom, rows }) => [
      offloadPaysFrom,
      Object.keys(rows[0].gigabytesPerSecond),
    ]),
    Array(4).fill([null, ['software', 'automatic']]),
  );
});

test('devices says whether a queue has CRC-64', async (t) => {
  const listed = async (DML_EMULATOR) =>
    (await node([CLI, 'devices'], { env: { DML_EMULATOR } })).stdout;
  t.regex(await listed('1'), /; no CRC-64; all operations but DIX\n/);
  t.regex(await listed('dsa-2.0'), /; CRC-32C and CRC-64; /);
});
