// Builds dist/ for this machine: the binaries, the JavaScript and the type declarations.

import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { ROOT, output, prepareTools, run, runTool } from './run.js';

process.chdir(ROOT);
prepareTools();

const { target, profile = 'release' } = parseArgs({
  options: { target: { type: 'string' }, profile: { type: 'string' } },
  strict: false,
}).values;
const napiOptions =
  '--platform --no-js --package dml-node --output-dir dist --dts ../target/addon.d.ts'.split(' ');
runTool('@napi-rs/cli', 'napi', [
  'build',
  ...napiOptions,
  ...(profile === 'release' ? ['--release'] : []),
  ...process.argv.slice(2),
]);

// The library is for one target. Naming it, as napi does, lets the two builds share their crates.
const PRELOAD_TARGET = 'x86_64-unknown-linux-gnu';
if ((target ?? output('rustc', ['--print', 'host-tuple'])) === PRELOAD_TARGET) {
  const folder = process.env.CARGO_TARGET_DIR ?? 'target';
  const where = ['--target', PRELOAD_TARGET, '--target-dir', folder];
  run('cargo', ['build', '--profile', profile, '--package', 'dml-preload', ...where]);
  const library = 'dist/dml-preload.linux-x64-gnu.so';
  // Writing over the old one would crash any program that has it loaded.
  rmSync(library, { force: true });
  cpSync(join(folder, PRELOAD_TARGET, profile, 'libdml_preload.so'), library);
}

// Loaded late, since it needs the development dependencies.
const { bundle } = await import('./bundle.js');
await bundle(join(ROOT, 'dist'));
