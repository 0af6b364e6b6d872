// `dml emulate` as a command: what it takes, what it refuses, and how it ends.

import { once } from 'node:events';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import ava from 'ava';
import { CLI, ROOT } from '../../support/child.js';
import { CAN_EMULATE, compile, emulate, start } from '../../support/emulate.js';
import { scratchFile, scratchFolder } from '../../support/files.js';

const test = CAN_EMULATE ? ava.serial : ava.serial.skip;
const shell = (script, options) => emulate(['--', 'sh', '-c', script], options);

ava('the docs have every flag of its help', async (t) => {
  const { code, stdout } = await emulate(['--help']);
  t.is(code, 0);
  const docs = readFileSync(join(ROOT, 'docs/command.md'), 'utf8');
  const flags = stdout.match(/(?<=^ {2})--[\w-]+(?= )/gm);
  t.true(flags.length > 15);
  t.deepEqual(
    flags.filter((flag) => !docs.includes(`\`${flag}`)),
    [],
  );
});

test('a mistake in the command line gets exit status 2 and its cause', async (t) => {
  for (const [args, cause] of [
    [[], /needs a program/],
    [['--nope', 'true'], /--nope/],
    [['--model', 'dsa-9', 'true'], /model must be.*dsa-2\.0/],
    [['--sockets', 'two', 'true'], /--sockets must be a number/],
    [['--fault-rate', '2', 'true'], /from 0 to 1/],
    [['--operations', 'Nop,Nope', 'true'], /member of Operation/],
  ]) {
    const { code, stderr } = await emulate(args);
    t.is(code, 2);
    t.regex(stderr, cause);
    t.regex(stderr, /^dml: .*\nRun `dml emulate --help` for usage.\n$/);
  }
});

test('the flags shape the machine', async (t) => {
  const flags = `--model dsa-1.0 --devices-per-node 2 --queues-per-device 3 --engines-per-device 2
    --mode dedicated --queue-size 7 --max-transfer-size 4096 --max-batch-size 4 --no-block-on-fault
    --operations Nop,3`.split(/\s+/);
  const script = `cd /sys/bus/dsa/devices; cat dsa2/version group2.0/engines; cd wq2.2
    cat mode size max_transfer_size max_batch_size block_on_fault; cut -d, -f8 op_config`;
  const stdout = '0x100\nengine2.0 engine2.1\ndedicated\n7\n4096\n4\n0\n00000009\n';
  t.deepEqual(await emulate([...flags, 'sh', '-c', script]), { code: 0, stdout, stderr: '' });
});

test('the program gets its arguments, its input and the preloads that were set', async (t) => {
  const script = 'cat; echo "$1 $2 ${LD_PRELOAD##*:}"; grep -c -m1 libresolv /proc/self/maps';
  const options = { input: 'in\n', env: { LD_PRELOAD: 'libresolv.so.2' } };
  const { stdout } = await emulate(['sh', '-c', script, 'sh', '--help', '--'], options);
  t.is(stdout, 'in\n--help -- libresolv.so.2\n1\n');
});

test('it ends as the program does, and leaves nothing behind', async (t) => {
  const [TMPDIR, cwd] = [scratchFolder(t), scratchFolder(t)];
  const signals = ['SEGV', 'ILL', 'KILL', 'TERM', 'INT', 'PIPE', 'USR1'];
  for (const [ending, code] of [
    ['exit 0', 0],
    ['exit 42', 42],
    ...signals.map((name) => [`kill -${name} $$`, `SIG${name}`]),
  ]) {
    const outcome = await shell(`ls "$TMPDIR" | wc -l; ${ending}`, { env: { TMPDIR }, cwd });
    t.deepEqual(outcome, { code, stdout: '1\n', stderr: '' });
    t.deepEqual(readdirSync(TMPDIR), []);
  }
});

test('signals are forwarded', async (t) => {
  for (const name of ['TERM', 'INT', 'HUP', 'USR1']) {
    const child = start(['sh', '-c', `trap "exit 7" ${name}; echo; while :; do sleep 0.02; done`]);
    await once(child.stdout, 'data');
    child.kill(`SIG${name}`);
    t.deepEqual(await once(child, 'exit'), [7, null]);
  }
});

test('the folder goes even if the command itself is killed', async (t) => {
  const child = start(['sh', '-c', 'echo "$DML_EMULATE_FOLDER"; exec cat']);
  const folder = String(await once(child.stdout, 'data')).trim();
  t.true(existsSync(folder));
  process.kill(-child.pid, 'SIGKILL');
  for (let tries = 0; tries < 3000 && existsSync(folder); tries++) await setTimeout(20);
  t.false(existsSync(folder));
});

test('paths may have spaces and colons, and a missing library is named', async (t) => {
  const home = join(scratchFolder(t), 'my files: 2');
  mkdirSync(home);
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(home, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(home, 'node_modules'));
  const options = { cli: [join(home, 'dist/cli.js')], env: { TMPDIR: home } };
  t.deepEqual(await shell('ls /dev/dsa', options), { code: 0, stdout: 'wq0.0\n', stderr: '' });

  rmSync(join(home, 'dist/dml-preload.linux-x64-gnu.so'));
  const { code, stderr } = await shell('true', options);
  t.is(code, 126);
  t.regex(stderr, /dml-preload.*which is missing/);
});

test('it can run under itself', async (t) => {
  const inner = [process.execPath, CLI, 'emulate', '--queues-per-device', '2', 'ls', '/dev/dsa'];
  t.deepEqual(await emulate(inner), { code: 0, stdout: 'wq0.0\nwq0.1\n', stderr: '' });
});

test('a program that cannot be emulated gets a message that says why', async (t) => {
  const program = (content, mode = 0o755) => {
    const path = scratchFile(t, 'program', content);
    chmodSync(path, mode);
    return path;
  };
  const build = (flag) => compile('examples/copy.c', scratchFolder(t), flag);
  const linkedStatically = await build('-static');
  const forArm = await build('-pie');
  writeFileSync(forArm, readFileSync(forArm).fill(183, 18, 19));
  for (const [path, code, cause] of [
    ['no-such-program', 127, /no program "no-such-program" on the PATH/],
    ['./\x1b[2J', 127, /no program "\.\/\\u001b\[2J"/],
    [program('#!/bin/sh\n', 0o644), 126, /not executable/],
    [program('#!/no/such/shell\n'), 126, /script for \/no\/such\/shell, which is missing/],
    [program('MZ\x90\0\x03\0'), 126, /neither a Linux program nor a script/],
    [program('\x7fELF'), 126, /another architecture/],
    [linkedStatically, 126, /statically linked/],
    [program(`#! ${linkedStatically} -x\n`), 126, /copy is statically linked/],
    [forArm, 126, /another architecture/],
    [await build('-Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1'), 126, /musl/],
    [await build('-Wl,--dynamic-linker=/no/such/loader'), 126, /loader .*missing/],
  ]) {
    const outcome = await emulate(['--', path]);
    t.regex(outcome.stderr, cause);
    t.like(outcome, { code, stdout: '' });
  }
});

ava('another platform gets a message that says so', async (t) => {
  const pretend =
    'data:text/javascript,Object.defineProperty(process,"platform",{value:"freebsd"})';
  const { code, stderr } = await shell('true', { cli: ['--import', pretend, CLI] });
  t.is(code, 126);
  t.regex(stderr, /needs Linux on x86-64, and this is freebsd/);
});
