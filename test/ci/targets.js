// `node test/ci/targets.js TARBALL [TARGET...]`: installs a tarball from `npm run package`, and checks
// each target's binary as far as Linux x86-64 allows. docs/installing.md lists what it needs.

import assert from 'node:assert/strict';
import { cpSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, test } from 'node:test';
import { writeWrapper } from '../../scripts/cross/cache.js';
import { cargo } from '../../scripts/cross/cargo.js';
import { chosenTargets } from '../../scripts/cross/targets.js';
import { zig } from '../../scripts/cross/toolchains.js';
import { ROOT } from '../../scripts/run.js';
import { POISON } from '../support/child.js';
import { SMALL_QUEUES, casesOf, compile, programSource } from '../support/emulate.js';
import { attempt, newFolder, newProject, succeed } from '../support/installed.js';
import { assertImportsAreProvided, assertSigned } from './targets/mach-o.js';
import * as runtimes from './targets/runtimes.js';

const [tarball, ...names] = process.argv.slice(2);
const targets = chosenTargets(names);
const CLI = 'node_modules/dml-node/dist/cli.js';
const SETTINGS = [{}, { mode: 'await' }, { mode: 'get', path: 'hardware', emulate: {} }];

const project = newProject('project');
succeed(project, ['npm', 'install', resolve(tarball)]);
for (const folder of ['test/scenarios', 'test/support', 'test/fixtures', 'spec/conformance'])
  cpSync(join(ROOT, folder), join(project, folder), { recursive: true });
const binaryOf = (target) => join(project, `node_modules/dml-node/dist/dml-node.${target}.node`);

const titlesIn = async (file) =>
  Object.keys((await import(join(project, `test/scenarios/${file}.js`))).default);
// Listing the scenarios loads the package, so the tarball must have this machine's target too.
const TITLES = { anywhere: await titlesIn('anywhere'), 'in-flight': await titlesIn('in-flight') };

/**
 * A function that runs the target's Node. Some scenarios start `cc` or another Node, and they get
 * the target's.
 */
function linuxNode(target, command, zigTarget) {
  const folder = newFolder(target);
  const [node, prelude] = [join(folder, 'node'), join(folder, 'exec-path.cjs')];
  writeFileSync(prelude, `process.execPath = ${JSON.stringify(node)};`);
  writeWrapper(node, [...command, '--require', prelude]);
  const { compiler, env: zigEnv } = zig();
  writeWrapper(join(folder, 'cc'), [compiler, 'cc', '-O1', '-target', zigTarget]);
  const base = { ...zigEnv, PATH: `${folder}:${process.env.PATH}` };
  return (args, env) => succeed(project, [node, ...args], { ...base, ...env });
}

function conform(node, settings, env) {
  const printed = node(['test/scenarios/conformance.js', JSON.stringify(settings)], env);
  const { isa, outcomes } = JSON.parse(printed);
  assert.deepEqual(
    outcomes.map(({ failures }) => failures),
    settings.map(() => []),
  );
  return isa;
}

function testScenarios(node, file) {
  const args = [
    '--expose-gc',
    '--no-concurrent-array-buffer-sweeping',
    'test/support/run-scenario.js',
    `../scenarios/${file}.js`,
  ];
  // Each worker takes seconds under qemu, and 14 make every kind of round once.
  const env = { ...POISON, TERMINATIONS: '14' };
  for (const title of TITLES[file])
    test(title, () => assert.equal(node([...args, title], env), 'reached the end\n'));
}

function testBasics(node) {
  test('every conformance case passes on vector kernels, awaited, and on the emulator', () =>
    assert.notEqual(conform(node, SETTINGS), 'portable'));
  testScenarios(node, 'anywhere');
  test('the dml command works', () => {
    writeFileSync(join(project, 'digits'), '123456789');
    assert.match(node([CLI, 'crc', 'digits']), /^e3069283 /);
    const emulated = { DML_EMULATOR: '1' };
    assert.match(node([CLI, 'devices'], emulated), /wq0\.0/);
    assert.match(node([CLI, 'selftest'], emulated), /wq0\.0/);
  });
}

function testOnLinux(node) {
  testBasics(node);
  testScenarios(node, 'in-flight');
}

const CHECKS = {
  'linux-x64-gnu'(target) {
    const command = runtimes.nodeOnGlibc('x86_64');
    const node = linuxNode(target, command, 'x86_64-linux-gnu.2.17');
    testOnLinux(node);
    test("dml emulate's library works on glibc 2.17, and on this machine's", () => {
      // The first `node` on the PATH is the target's.
      for (const guest of ['node', process.execPath])
        assert.match(node([CLI, 'emulate', '--', guest, CLI, 'selftest']), /wq0\.0/);
    });
    // The way in which the library is linked decides how it lives with a program's threads and signals.
    for (const name of ['processes', 'signals', 'replacements']) {
      test(`dml emulate's library passes the cases of ${name}.c`, async () => {
        const program = await compile(programSource(name), project);
        for (const title of casesOf(name)) {
          const printed = node([CLI, 'emulate', ...SMALL_QUEUES, '--', program, title]);
          assert.match(printed, /^reached the end\n/);
        }
      });
    }
    test('a binary built for a newer glibc says that this one is too old', () => {
      const copy = newFolder('too-new');
      cpSync(join(project, 'node_modules/dml-node'), copy, { recursive: true });
      // Not the real addon, since glibc 2.17 aborts when it refuses a library marked NODELETE.
      writeFileSync(join(copy, 'new.c'), '#include <sys/random.h>\nvoid *needed = getrandom;\n');
      succeed(copy, ['cc', '-shared', '-fPIC', 'new.c', '-o', `dist/dml-node.${target}.node`]);
      const { stderr } = attempt(copy, [...command, 'dist/cli.js', 'devices']);
      assert.match(stderr, /^dml: .* glibc 2\.25 .* C library is too old/);
    });
  },

  'linux-arm64-gnu'(target) {
    const node = linuxNode(target, runtimes.nodeOnGlibc('aarch64'), 'aarch64-linux-gnu.2.17');
    testOnLinux(node);
    test('DML_ISA chooses between the levels', () => {
      for (const isa of ['portable', 'neon'])
        assert.equal(conform(node, [{}], { DML_ISA: isa }), isa);
    });
    test('the kernels match their naive twins', () => {
      const runner = join(newFolder('runner'), 'run');
      writeWrapper(runner, runtimes.onOldGlibc('aarch64'));
      cargo(target, 'test', ['--quiet', '--package', 'dml-cpu', '--test', 'kernels'], runner);
    });
  },

  'linux-x64-musl': (target) =>
    testOnLinux(linuxNode(target, runtimes.nodeOnMusl(), 'x86_64-linux-musl')),

  'win32-x64'() {
    const command = runtimes.nodeOnWine();
    testBasics((args, env) => succeed(project, [...command, ...args], env));
  },

  'linux-arm64-musl'(target) {
    test("musl's loader finds every symbol that it imports", () => {
      const loader = [...runtimes.QEMU, runtimes.muslLoader('aarch64')];
      assert.doesNotMatch(succeed(project, [...loader, '--list', binaryOf(target)]), /Error/);
    });
  },

  'darwin-arm64'(target) {
    CHECKS['darwin-x64'](target);
    test('its signature matches', () => assertSigned(binaryOf(target)));
  },

  'darwin-x64'(target) {
    test('each strong import comes from a system library that it links', () =>
      assertImportsAreProvided(binaryOf(target)));
  },
};

for (const target of targets) describe(target, () => CHECKS[target](target));
