// Loading the package, and what it says when it cannot be loaded. test/ci/tools.js adds the bundlers.

import { cpSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import anywhere from '../../scenarios/anywhere.js';
import { ROOT, node, testScenarios } from '../../support/child.js';
import { scratchFolder } from '../../support/files.js';

const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json')));
const SYSTEM = `${process.platform}-${process.arch}`;
/** Coverage files cannot be written under `--permission`. */
const NO_COVERAGE = { env: { NODE_V8_COVERAGE: '' } };
const PERMISSION = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

/** The message that loading throws once `setUp` has run, or "loaded". */
async function outcomeAfter(setUp, flags = [], options = {}) {
  const source = `${setUp};
    try { require('./dist/index.cjs'); console.log('loaded'); } catch (error) { console.log(error.message); }`;
  return (await node([...flags, '--eval', source], options)).stdout.trim();
}

const pretend = (name, value) => `Object.defineProperty(process, '${name}', { value: '${value}' })`;
const failToOpen = (message) =>
  `process.dlopen = () => { throw new Error(${JSON.stringify(message)}); }`;

test('require works where it cannot load ES modules, and zod waits until it is needed', async (t) => {
  const source = `const { Platform } = require('dml-node');
    const hasZod = () => Object.keys(require.cache).some((path) => /node_modules.zod/.test(path));
    console.log(hasZod(), Platform.emulate().queues.length, hasZod());`;
  t.deepEqual(await node(['--no-experimental-require-module', '--eval', source]), {
    code: 0,
    stdout: 'false 1 true\n',
    stderr: '',
  });
});

test('no script runs when the packed package is installed', (t) => {
  const hooks = ['preinstall', 'install', 'postinstall', 'prepare'];
  t.deepEqual(
    hooks.filter((hook) => hook in manifest.scripts),
    [],
  );
});

test('an unsupported Node is told the versions in engines, as is a reader of the README', async (t) => {
  t.is(
    await outcomeAfter(`${pretend('version', 'v21.7.3')}; delete process.getBuiltinModule`),
    `dml-node does not support Node v21.7.3. Use a version in the range ${manifest.engines.node}.`,
  );
  t.true(readFileSync(join(ROOT, 'README.md'), 'utf8').includes(manifest.engines.node));
});

test('a platform with no binary is told which there are, and how to build one', async (t) => {
  t.regex(
    await outcomeAfter(pretend('arch', 'riscv64')),
    new RegExp(
      `no binary for ${process.platform}-riscv64.*; this copy has .*${SYSTEM}.*npm pack\``,
    ),
  );
});

test('a program can catch a failed import and carry on', async (t) => {
  const source = `await import('dml-node').catch(() => console.log('caught'));
    setImmediate(() => console.log('alive'));`;
  t.deepEqual(await node(['--no-addons', '--input-type=module', '--eval', source]), {
    code: 0,
    stdout: 'caught\nalive\n',
    stderr: '',
  });
});

test('a flag that forbids addons is named, and following the advice works', async (t) => {
  const restricted = [PERMISSION, `--allow-fs-read=${ROOT}`];
  t.regex(await outcomeAfter('', restricted, NO_COVERAGE), /--permission .* with --allow-addons/);
  t.is(await outcomeAfter('', [...restricted, '--allow-addons'], NO_COVERAGE), 'loaded');
  t.regex(await outcomeAfter('', ['--no-addons']), /--no-addons forbids/);
});

test('an old C library is named, with the version that is needed', async (t) => {
  const message = "/lib64/libc.so.6: version `GLIBC_2.34' not found (required by /a/b.node)";
  t.regex(await outcomeAfter(failToOpen(message)), /glibc 2\.34 .* too old.*npm run package/);
});

test('a library that the binary needs is not taken for the binary', async (t) => {
  for (const message of [
    'libgcc_s.so.1: cannot open shared object file: No such file or directory',
    'Error loading shared library libgcc_s.so.1: No such file or directory (needed by /a/b.node)',
  ]) {
    t.regex(await outcomeAfter(failToOpen(message)), /could not load its binary .*libgcc_s/);
  }
});

test("each system's words for a missing binary are understood", async (t) => {
  for (const message of [
    '/a/b.node: cannot open shared object file: No such file or directory',
    'Error loading shared library /a/b.node: No such file or directory',
    "dlopen(/a/b.node, 0x0001): tried: '/a/b.node' (no such file)",
    'The specified module could not be found.\r\nC:\\a\\b.node',
  ]) {
    t.regex(await outcomeAfter(failToOpen(message)), /a bundler left it behind/);
  }
});

test('the command explains a damaged binary and a lost one, with no stack trace', async (t) => {
  const folder = scratchFolder(t);
  cpSync(join(ROOT, 'dist'), folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  const binaries = readdirSync(folder).filter((name) => name.endsWith('.node'));
  for (const [harm, explanation] of [
    [(path) => writeFileSync(path, 'junk'), 'could not load its binary [^]*damaged'],
    [rmSync, `binary for ${SYSTEM}.* a bundler left it behind.* install dml-node again`],
  ]) {
    for (const name of binaries) harm(join(folder, name));
    const { code, stderr } = await node([join(folder, 'cli.js'), 'devices'], NO_COVERAGE);
    t.is(code, 1);
    t.regex(stderr, new RegExp(`^dml: .*${explanation}`));
    t.notRegex(stderr, /^\s+at /m);
  }
});

testScenarios(test, 'anywhere', anywhere);
