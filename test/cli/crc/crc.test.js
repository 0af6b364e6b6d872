// `dml crc`: its inputs, odd names, and lists.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, openSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { CLI, ROOT, node } from '../../support/child.js';
import { MiB, noise, slowCrc } from '../../support/data.js';
import { scratchFile, scratchFolder } from '../../support/files.js';
import { onLinux } from '../../support/where.js';

const DIGITS = '123456789';
const having = (program) =>
  process.platform === 'linux' && !spawnSync(program, ['--version']).error ? test : test.skip;

const crc = (cwd, args, input = '') => node([CLI, 'crc', ...args], { cwd, input });
const json = async (...files) => JSON.parse((await crc(ROOT, ['--json', ...files])).stdout);
/** Runs a shell command in which `crc` is ours. Each character of the output is one byte. */
const shell = (cwd, script, env) =>
  spawnSync(
    'sh',
    ['-c', `cli=$1; crc() { "$0" "$cli" crc "$@"; }; ${script}`, process.execPath, CLI],
    {
      cwd,
      encoding: 'latin1',
      env: { ...process.env, ...env },
    },
  );

/** A folder in which each of these files holds the nine digits. */
function folderWith(t, ...names) {
  const folder = scratchFolder(t);
  for (const name of names)
    writeFileSync(Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(name)]), DIGITS);
  return folder;
}

test('crc sums files and standard input, and goes on past one that it cannot read', async (t) => {
  const data = noise(3 * MiB + 1);
  const [large, empty] = [scratchFile(t, 'large', data), scratchFile(t, 'empty', '')];
  const { code, stdout, stderr } = await crc(
    ROOT,
    [large, 'missing', scratchFolder(t), '-', empty, '-'],
    DIGITS,
  );
  t.is(
    stdout,
    `${slowCrc(data).toString(16).padStart(8, '0')}  ${large}\ne3069283  -\n00000000  ${empty}\n00000000  -\n`,
  );
  t.regex(stderr, /^dml: missing: no such file.*\ndml: .*: it is a directory.*\n$/);
  t.is(code, 1);
  t.like(await crc(ROOT, ['--base64'], DIGITS), { code: 0, stdout: '4waSgw==  -\n' });
  t.like(await json(large, 'missing'), [
    { bytes: data.length, crc: slowCrc(data) },
    { file: 'missing' },
  ]);
});

(process.platform === 'win32' ? test.skip : test)(
  'crc escapes control characters in names',
  async (t) => {
    const path = scratchFile(t, 'a\n\u001b[2J\u009b', '');
    const { stdout, stderr } = await crc(ROOT, [path, `${path}!`]);
    for (const text of [stdout, stderr]) t.true(text.includes(String.raw`a\n\u001b[2J\u009b`));
    t.is((await json(path))[0].file, path);
  },
);

test('a closed pipe ends crc quietly', async (t) => {
  const child = spawn(process.execPath, [CLI, 'crc', ...Array(50).fill(CLI)]);
  child.stdout.destroy();
  const stderr = child.stderr.toArray();
  t.deepEqual([await once(child, 'exit'), await stderr], [[0, null], []]);
});

having('script')('crc shows progress on a terminal for long work, and clears it', async (t) => {
  const path = scratchFile(t, 'sparse', '');
  truncateSync(path, 2 * MiB);
  const command = `(echo 1; sleep 4; echo 2) | "${process.execPath}" "${CLI}" crc "${path}" -`;
  const output = String(
    Buffer.concat(await spawn('script', ['-qec', command, '/dev/null']).stdout.toArray()),
  );
  t.regex(
    output.replaceAll('\r\u001b[K', '<clear>'),
    /sparse\r\n(<clear>\d B {2}.*\/s)+<clear>[\da-f]{8} {2}-/,
  );
});

test('--algorithm crc64nvme prints that checksum in each form', async (t) => {
  const print = async (...args) =>
    (await crc(ROOT, ['--algorithm', 'crc64nvme', ...args], DIGITS)).stdout;
  t.is(await print(), 'ae8b14860a799888  -\n');
  t.is(await print('--base64'), 'rosUhgp5mIg=  -\n');
  t.like(JSON.parse(await print('--json')), [{ bytes: 9, crc: String(0xae8b14860a799888n) }]);
});

having('python3')('standard input of a kind that Node does not know is read', (t) => {
  const feed = `import socket, subprocess, sys, time
ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
theirs.setblocking(sys.argv[1] == "blocking")
child = subprocess.Popen(sys.argv[2:], stdin=theirs)
ours.send(b"1234"); time.sleep(0.5); ours.send(b"56789"); ours.close()
sys.exit(child.wait())`;
  for (const mode of ['blocking', 'not']) {
    const args = ['-c', feed, mode, process.execPath, CLI, 'crc'];
    t.like(spawnSync('python3', args, { encoding: 'utf8' }), {
      status: 0,
      stdout: 'e3069283  -\n',
    });
  }
});

onLinux('standard input that cannot be read is an error, and never the CRC of nothing', (t) => {
  const folder = folderWith(t, 'a');
  for (const [input, cause] of [
    [openSync(folder, 'r'), /directory/],
    [openSync(join(folder, 'a'), 'a'), /not open for reading/],
  ]) {
    const outcome = spawnSync(process.execPath, [CLI, 'crc'], { stdio: [input], encoding: 'utf8' });
    t.like(outcome, { status: 1, stdout: '' });
    t.regex(outcome.stderr, cause);
  }
  t.is(shell(folder, 'crc - - < a').stdout, 'e3069283  -\n00000000  -\n');
});

onLinux('a name that is not UTF-8 gets its own CRC, or none', (t) => {
  const folder = folderWith(t, Buffer.from('a\xffb', 'latin1'));
  const name = `"$(printf 'a\\377b')"`;
  t.is(shell(folder, `crc ${name}`).stdout, 'e3069283  a\xffb\n');
  writeFileSync(join(folder, 'a\uFFFDb'), 'Z');
  t.is(
    shell(folder, `crc a\uFFFDb -a crc32c ${name}`).stdout,
    '68baa1ba  a\xef\xbf\xbdb\ne3069283  a\xffb\n',
  );
  t.like(shell(folder, 'crc a* | crc --check'), { status: 0, stderr: '' });
  t.regex(shell(folder, `crc ${name}x`).stderr, /^dml: a\\xffbx: no such file/);

  // In both cases the bytes are lost before the command starts.
  for (const outcome of [
    shell(folder, `crc ${name}`, { NODE_OPTIONS: '--title=other' }),
    shell(folder, 'crc a\uFFFDb', { npm_lifecycle_script: 'dml' }),
  ]) {
    t.like(outcome, { status: 1, stdout: '' });
    t.regex(outcome.stderr, /use `dml crc < FILE`/);
  }
});

const ODD_NAMES = ['a\nb', 'a\\nb', 'a\\u000ab', 'a\rb', ' a', '*a', 'a ', 'é😀', 'x (y) = z'];

having('sha256sum')('names are escaped as sha256sum escapes them', (t) => {
  const folder = folderWith(t, ...ODD_NAMES, Buffer.from('\xe9\xf0\x9f', 'latin1'));
  const theirs = shell(folder, 'sha256sum -- *').stdout.replace(/[\da-f]{64}/g, 'e3069283');
  // Before version 9, it left a carriage return as it was.
  const withoutReturn = (text) => text.replace(/^\\?e3069283 {2}a(\r|\\r)b\n/m, '');
  t.is(withoutReturn(shell(folder, 'crc -- *').stdout), withoutReturn(theirs));
});

onLinux('every name comes back from a list as itself', async (t) => {
  const names = [...ODD_NAMES, 'a\u001b[2J\u202e', 'a\\u001b'];
  const folder = scratchFolder(t);
  for (const name of names) writeFileSync(join(folder, name), name);
  for (const options of [[], ['--base64'], ['-a', 'crc64nvme'], ['-a', 'crc64nvme', '--base64']]) {
    const { stdout } = await crc(folder, [...options, '--', ...names]);
    const checked = JSON.parse((await crc(folder, ['--check', '--json'], stdout)).stdout);
    t.deepEqual(
      checked.map(({ file, ok }) => [file, ok]),
      names.map((name) => [name, true]),
    );
  }
});

const LIST = 'e3069283  a\ne3069283  sub/é\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');
const FORMS = {
  LF: LIST,
  CRLF: LIST.replaceAll('\n', '\r\n'),
  CR: LIST.replaceAll('\n', '\r'),
  'no last line end': LIST.trimEnd(),
  'byte-order marks, capitals and stars': '\uFEFFE3069283 *a\r\n\uFEFFE3069283 *sub/é\r\n',
  'UTF-16': utf16(`\uFEFF${LIST}`),
  'big-endian UTF-16': utf16(`\uFEFF${LIST}`).swap16(),
  'UTF-16 without a mark': utf16(LIST),
  'a Windows code page and separator': Buffer.from(`${LIST.replace('/', '\\')}\x1a`, 'latin1'),
  'decomposed accents': LIST.normalize('NFD'),
  'comments, blank lines and stray spaces': '# sums\n\n  e3069283 a \n; more\ne3069283\tsub/é\n\n',
  'BSD tags': 'CRC32C (a) = e3069283\nCRC64NVME (sub/é) = ae8b14860a799888\n',
  base64: '4waSgw==  a\nrosUhgp5mIg=  sub/é\n',
};

for (const [form, list] of Object.entries(FORMS)) {
  test.serial(`a list with ${form} is verified`, async (t) => {
    const folder = folderWith(t, 'a');
    mkdirSync(join(folder, 'sub'));
    writeFileSync(join(folder, 'sub/é'), DIGITS);
    writeFileSync(join(folder, 'sums'), list);
    const { stdout, ...rest } = await crc(folder, ['--check', 'sums']);
    t.deepEqual(rest, { code: 0, stderr: '' });
    // Windows opens a file by a name with a space after it.
    const report = process.platform === 'win32' ? stdout.replace(' :', ':') : stdout;
    t.is(report.normalize().replace(/\\?sub\\+/, 'sub/'), 'a: OK\nsub/é: OK\n');
  });
}

test('a wrong sum, a missing file and a line that makes no sense each fail the check', async (t) => {
  const folder = folderWith(t, 'a');
  const cases = [
    ['00000001  a', 'a: FAILED\n', /1 of its 2 checksums did not match/],
    ['e3069283  gone', 'gone: FAILED open or read\n', /gone: no such file/],
    ['00000000  -', '-: FAILED open or read\n', /standard input is the list itself/],
    ...['e306928  a', 'e3069283', '\\e3069283  a\\q', 'CRC32 (a) = e3069283', 'e3069283  a\0'].map(
      (line) => [line, '', /-: line 1 is no CRC-32C or CRC-64\/NVME line/],
    ),
  ];
  for (const [line, printed, complaint] of cases) {
    const { code, stdout, stderr } = await crc(folder, ['-c'], `${line}\ne3069283  a\n`);
    t.deepEqual([code, stdout], [1, `${printed}a: OK\n`]);
    t.regex(stderr, complaint);
  }
});

test('a list with nothing to verify fails', async (t) => {
  const folder = folderWith(t, 'a');
  for (const [args, list, complaint] of [
    [[], '', /it has no CRC-32C or/],
    [[], Buffer.from('\x89PNG\0\ne3069283  a\n', 'latin1'), /it has no CRC-32C or/],
    [['a'], '', /a: it has no CRC-32C or/],
    [['-a', 'crc64nvme'], 'e3069283  a\n', /it has no crc64nvme line/],
    [['gone'], '', /gone: no such file/],
  ]) {
    const { code, stdout, stderr } = await crc(folder, ['--check', ...args], list);
    t.deepEqual([code, stdout], [1, '']);
    t.regex(stderr, complaint);
  }
});
