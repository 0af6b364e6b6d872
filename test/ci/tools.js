// `node test/ci/tools.js TARBALL`: installs the packed package, and uses it under each test runner,
// bundler and package manager in tools/package.json.

import assert from 'node:assert/strict';
import { cpSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, join, resolve } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { attempt, newFolder, newProject, succeed } from '../support/installed.js';

const TARBALL = resolve(process.argv[2]);
const TOOLS = join(import.meta.dirname, 'tools');
const ENTRIES = ['main.cjs', 'main.mjs'];
const WORKS = 'e3069283, asynchronous, one instance\n';

succeed(TOOLS, ['npm', 'ci', '--ignore-scripts']);
const requireTool = createRequire(join(TOOLS, 'package.json'));
const tool = (name) => join(TOOLS, 'node_modules/.bin', name);

function newApp(name) {
  const folder = newProject(name);
  cpSync(join(TOOLS, 'app'), folder, { recursive: true });
  return folder;
}

const app = newApp('npm');
const installLog = succeed(app, ['npm', 'install', TARBALL]);

test('npm finds no install script, and warns of nothing', () => {
  const { scripts } = JSON.parse(readFileSync(join(app, 'node_modules/dml-node/package.json')));
  const hooks = ['preinstall', 'install', 'postinstall', 'prepare'];
  assert.deepEqual(
    hooks.filter((hook) => hook in scripts),
    [],
  );
  assert.doesNotMatch(installLog, /warn|script/i);
});

test('Node', () => {
  for (const entry of ENTRIES) assert.equal(succeed(app, ['node', entry]), WORKS);
});

test('Jest', () => {
  assert.match(succeed(app, [tool('jest'), '--no-colors', 'jest.test']), /Tests: +2 passed/);
});

test("Jest's ESM mode", () => {
  const command = ['node', '--experimental-vm-modules', tool('jest'), '--no-colors', 'module.test'];
  assert.match(succeed(app, command), /Tests: +1 passed/);
});

for (const pool of ['forks', 'threads']) {
  test(`Vitest, in ${pool}`, () => {
    const command = [tool('vitest'), 'run', '--globals', '--pool', pool, 'module.test'];
    assert.match(succeed(app, command, { NO_COLOR: '1' }), /Tests +1 passed/);
  });
}

const esbuild = (entry, outfile, options) =>
  requireTool('esbuild').buildSync({
    entryPoints: [join(app, entry)],
    outfile,
    bundle: true,
    platform: 'node',
    loader: { '.node': 'copy' },
    ...options,
  });

/** Each puts all that `entry` needs into the folder `out`, and returns the file to start. */
const BUNDLERS = {
  esbuild(entry, out) {
    assert.deepEqual(esbuild(entry, join(out, 'main.cjs'), { minify: true }).warnings, []);
    return 'main.cjs';
  },

  async webpack(entry, out) {
    const stats = await promisify(requireTool('webpack'))({
      mode: 'production',
      target: 'node',
      entry: join(app, entry),
      output: { path: out, filename: 'main.cjs' },
      module: { rules: [{ test: /\.node$/, loader: requireTool.resolve('node-loader') }] },
    });
    assert.equal(stats.toString('errors-warnings'), 'webpack compiled successfully');
    return 'main.cjs';
  },

  ncc(entry, out) {
    succeed(app, [tool('ncc'), 'build', entry, '--out', out, '--no-cache']);
    return entry.replace('main', 'index');
  },

  async '@vercel/nft'(entry, out) {
    const { nodeFileTrace } = requireTool('@vercel/nft');
    const { fileList, warnings } = await nodeFileTrace([join(app, entry)], { base: app });
    assert.deepEqual([...warnings], []);
    for (const file of fileList) cpSync(join(app, file), join(out, file));
    return entry;
  },
};

function assertLeftBehind(out, main) {
  const { status, stderr } = attempt(out, ['node', main]);
  assert.equal(status, 1);
  assert.match(stderr, /^Error: dml-node's binary for .* a bundler left it behind/m);
}

for (const [name, bundle] of Object.entries(BUNDLERS)) {
  for (const entry of ENTRIES) {
    test(`${name}, from ${entry}: it works away from node_modules, and says so if the binary is lost`, async () => {
      const out = newFolder(`${basename(name)}-${entry}`);
      const main = await bundle(entry, out);
      assert.equal(succeed(out, ['node', main]), WORKS);
      for (const file of readdirSync(out, { recursive: true }))
        if (file.endsWith('.node')) rmSync(join(out, file));
      assertLeftBehind(out, main);
    });
  }
}

test('esbuild settings that cannot load an addon are explained', () => {
  const out = newFolder('esbuild-mistakes');
  esbuild('main.mjs', join(out, 'asset.cjs'), { loader: { '.node': 'file' } });
  assertLeftBehind(out, 'asset.cjs');
  esbuild('main.mjs', join(out, 'esm.mjs'), { format: 'esm' });
  assert.throws(() => succeed(out, ['node', 'esm.mjs']), /bundled into an ES module/);
});

test('esbuild to an ES module, with a banner that defines require', () => {
  const out = newFolder('esbuild-module');
  const js = "import{createRequire as cr}from'module';const require=cr(import.meta.url);";
  esbuild('main.mjs', join(out, 'main.mjs'), { format: 'esm', banner: { js } });
  assert.equal(succeed(out, ['node', 'main.mjs']), WORKS);
});

test('pnpm', () => {
  const folder = newApp('pnpm');
  const store = ['--store-dir', newFolder('pnpm-store')];
  assert.doesNotMatch(succeed(folder, [tool('pnpm'), 'add', ...store, TARBALL]), /build scripts/);
  for (const entry of ENTRIES) assert.equal(succeed(folder, ['node', entry]), WORKS);
});

test("Yarn's Plug'n'Play", () => {
  const folder = newApp('yarn');
  const env = {
    YARN_NPM_REGISTRY_SERVER: succeed(app, ['npm', 'config', 'get', 'registry']).trim(),
    YARN_GLOBAL_FOLDER: newFolder('yarn-store'),
    YARN_ENABLE_TELEMETRY: '0',
    YARN_NODE_LINKER: 'pnp',
  };
  const yarn = (...args) => succeed(folder, [tool('yarn'), ...args], env);
  assert.doesNotMatch(yarn('add', `dml-node@file:${TARBALL}`), /must be built/);
  assert.ok(!readdirSync(folder).includes('node_modules'));
  for (const entry of ENTRIES) assert.equal(yarn('node', '--no-warnings', entry), WORKS);
  assert.match(yarn('dml', 'crc', 'package.json'), /^[\da-f]{8} /);
});

for (const major of [18, 21]) {
  test(`Node ${major} is told that it is not supported`, () => {
    const folder = newFolder(`node-${major}`);
    const name = `node-${process.platform}-${process.arch}`;
    succeed(folder, ['npm', 'install', '--prefix', folder, `${name}@${major}`]);
    const node = join(folder, 'node_modules', name, 'bin/node');
    const cli = 'node_modules/dml-node/dist/cli.js';
    for (const args of [['main.cjs'], ['main.mjs'], [cli, 'devices'], [cli, 'emulate', 'true']]) {
      const { stderr } = attempt(app, [node, ...args]);
      assert.match(stderr, new RegExp(`dml-node does not support Node v${major}\\.`));
    }
  });
}
