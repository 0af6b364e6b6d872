// Running the commands of a build.

import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '..');

/** Runs a command, and exits if it fails. Its output goes to stderr, since `npm pack --json` owns stdout. */
export function run(command, args, options = {}) {
  const { status, error, stdout } = spawnSync(command, args, {
    cwd: ROOT,
    stdio: ['ignore', 2, 2],
    shell: command === 'npm' && process.platform === 'win32',
    encoding: 'utf8',
    ...options,
  });
  if (status === 0) return stdout;
  console.error(
    `The build stopped at: ${command} ${args.join(' ')}${error ? ` (${error.message})` : ''}`,
  );
  return process.exit(status ?? 1);
}

/** What a command prints. */
export function output(command, args, options = {}) {
  return run(command, args, { ...options, stdio: ['ignore', 'pipe', 2] }).trim();
}

export const manifestOf = (folder) =>
  JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

/** Runs a command of one of the development dependencies. */
export function runTool(packageName, tool, args) {
  const folder = join(ROOT, 'node_modules', packageName);
  run(process.execPath, [join(folder, manifestOf(folder).bin[tool]), ...args]);
}

/** Checks for Rust, and installs the development dependencies if they are missing. */
export function prepareTools() {
  if (spawnSync('cargo', ['--version']).error) {
    console.error(
      'Building dml-node needs Rust 1.95 or later. Install it with rustup and try again.',
    );
    process.exit(1);
  }
  const { dependencies, devDependencies } = manifestOf(ROOT);
  const needed = Object.keys({ ...dependencies, ...devDependencies });
  if (!needed.every((name) => existsSync(join(ROOT, 'node_modules', name))))
    run('npm', ['ci', '--include=dev', '--ignore-scripts']);
}
