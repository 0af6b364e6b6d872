// Builds dist/: the addon, the library that `dml emulate` preloads, one JavaScript file for each
// entry point, and the type declarations. It installs the development tools first if they are missing.

import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

process.chdir(join(import.meta.dirname, '..'));

/** Runs a command with its output on stderr, since `npm pack --json` owns stdout. */
function run(command, args, shell = false) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2], shell });
  if (status !== 0) {
    console.error(
      `The build stopped at: ${command} ${args.join(' ')}${error ? ` (${error.message})` : ''}`,
    );
    process.exit(status ?? 1);
  }
}

function runTool(packageName, tool, args) {
  const folder = join('node_modules', packageName);
  const { bin } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  run(process.execPath, [join(folder, bin[tool]), ...args]);
}

if (spawnSync('cargo', ['--version']).error) {
  console.error(
    'Building dml-node needs Rust 1.95 or later. Install it with rustup and try again.',
  );
  process.exit(1);
}

const { dependencies, devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const needed = Object.keys({ ...dependencies, ...devDependencies });
if (!needed.every((name) => existsSync(join('node_modules', name)))) {
  run('npm', ['ci', '--include=dev', '--ignore-scripts'], process.platform === 'win32');
}

const napiOptions =
  '--release --platform --no-js --package dml-node --output-dir dist --dts ../target/addon.d.ts'.split(
    ' ',
  );
runTool('@napi-rs/cli', 'napi', ['build', ...napiOptions, ...process.argv.slice(2)]);

// The library is for one target. Naming it, as napi does, lets the two builds share their crates.
const PRELOAD_TARGET = 'x86_64-unknown-linux-gnu';
const { target } = parseArgs({ options: { target: { type: 'string' } }, strict: false }).values;
const hostTarget = () => spawnSync('rustc', ['--print', 'host-tuple']).stdout.toString().trim();
if ((target ?? hostTarget()) === PRELOAD_TARGET) {
  const folder = process.env.CARGO_TARGET_DIR ?? 'target';
  const where = ['--target', PRELOAD_TARGET, '--target-dir', folder];
  run('cargo', ['build', '--release', '--package', 'dml-preload', ...where]);
  const library = 'dist/dml-preload.linux-x64-gnu.so';
  // Writing over the old one would crash any program that has it loaded.
  rmSync(library, { force: true });
  cpSync(join(folder, PRELOAD_TARGET, 'release/libdml_preload.so'), library);
}

for (const stale of ['dist/types', 'dist/commonjs'])
  rmSync(stale, { recursive: true, force: true });
runTool('typescript', 'tsc', ['--project', 'tsconfig.build.json']);

// require() loads the same modules, but older TypeScript settings want types that say CommonJS.
cpSync('dist/types', 'dist/commonjs', { recursive: true });
writeFileSync('dist/commonjs/package.json', '{ "type": "commonjs" }\n');
for (const file of ['index.js', 'lowlevel.js']) {
  writeFileSync(`dist/commonjs/${file}`, `module.exports = require('../${file}');\n`);
}

// Node takes about a millisecond to load each module, so each layer is one file. A layer reaches
// those below it as any user would, through their entry points.
const { build } = await import('rolldown');
const ENTRY_POINTS = { lowlevel: 'src-lowlevel', index: 'src-highlevel', cli: 'src-cli' };
for (const [name, folder] of Object.entries(ENTRY_POINTS)) {
  const layers = Object.entries(ENTRY_POINTS).map(([file, layer]) => [
    `../${layer}/index.js`,
    `./${file}.js`,
  ]);
  const below = new Map(layers);
  await build({
    input: `${folder}/index.ts`,
    platform: 'node',
    plugins: [
      {
        name: 'layers',
        resolveId(id) {
          const file = below.get(id.replace(/^(\.\.\/)+/, '../'));
          return file ? { id: file, external: true } : null;
        },
      },
    ],
    optimization: { inlineConst: { mode: 'all' } },
    output: {
      dir: 'dist',
      entryFileNames: `${name}.js`,
      chunkFileNames: `${name}-[name].js`,
      sourcemap: true,
      comments: false,
    },
  });
}
