// `npm run package -- [TARGET...]`: makes one tarball with a binary for each target.

import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { ROOT, manifestOf, output, prepareTools } from '../run.js';
import { cargo } from './cargo.js';
import { chosenTargets } from './targets.js';

const LIBRARY_NAMES = {
  linux: 'libdml_node.so',
  darwin: 'libdml_node.dylib',
  win32: 'dml_node.dll',
};

function buildAddon(target, dist) {
  const built = cargo(target, 'zigbuild', ['--package', 'dml-node']);
  cpSync(join(built, LIBRARY_NAMES[target.split('-')[0]]), join(dist, `dml-node.${target}.node`));
}

/** The library behind `dml emulate`. */
function buildPreload(target, dist) {
  // glibc cancels a thread by unwinding it with GCC's library, and frames that use Zig's would crash.
  const unwinder = output('cc', ['-print-file-name=libgcc_s.so.1']);
  const built = cargo(target, 'rustc', [
    '--package',
    'dml-preload',
    '--',
    `-Clink-arg=${unwinder}`,
  ]);
  cpSync(join(built, 'libdml_preload.so'), join(dist, `dml-preload.${target}.so`));
}

const { values, positionals } = parseArgs({
  options: { destination: { type: 'string', default: ROOT } },
  allowPositionals: true,
});
const targets = chosenTargets(positionals);
prepareTools();

// The package is put together elsewhere, so that the checkout's own dist/ stays as it is.
const stage = mkdtempSync(join(tmpdir(), 'dml-package-'));
process.on('exit', () => rmSync(stage, { recursive: true }));
const dist = join(stage, 'dist');
mkdirSync(dist);
for (const target of targets) {
  console.error(`Building for ${target}`);
  buildAddon(target, dist);
  if (target === 'linux-x64-gnu') buildPreload(target, dist);
}
const { bundle } = await import('../bundle.js');
await bundle(dist);

const others = manifestOf(ROOT)
  .files.map((pattern) => pattern.split('/')[0])
  .filter((name) => name !== 'dist');
for (const name of ['package.json', 'README.md', 'LICENSE', ...others])
  cpSync(join(ROOT, name), join(stage, name), { recursive: true });
const destination = resolve(values.destination);
mkdirSync(destination, { recursive: true });
const options = ['--silent', '--ignore-scripts', '--pack-destination', destination];
console.log(join(destination, output('npm', ['pack', ...options], { cwd: stage })));
