import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { ROOT } from './child.js';
import { temporaryFolder } from './files.js';

/** Marks a scenario that is skipped aloud where the condition does not hold. */
export const onlyIf = (condition, scenario) => Object.assign(scenario, { isSkipped: !condition });

export const onLinux = (scenario) => onlyIf(process.platform === 'linux', scenario);

/** Starts a worker that calls the export `name` of the module at `url`. */
export function startWorker(url, name, data) {
  return new Worker(new URL('run-scenario.js', import.meta.url), {
    workerData: { url, name, data },
  });
}

export async function inWorker(url, name, data) {
  const [result] = await once(startWorker(url, name, data), 'message');
  return result;
}

/** Collects garbage, and lets finalizers and the sweeping of buffers run. */
export async function collect() {
  for (let round = 0; round < 3; round++) {
    globalThis.gc();
    await sleep(10);
  }
}

export const residentMiB = () => process.memoryUsage.rss() / 2 ** 20;

/** Compiles a C file of test/fixtures into a shared library, and gives its path. */
export function buildLibrary(name) {
  const library = join(temporaryFolder(), `${name}.node`);
  const linking = process.platform === 'darwin' ? ['-undefined', 'dynamic_lookup'] : [];
  const source = join(ROOT, 'test/fixtures', `${name}.c`);
  execFileSync('cc', ['-w', '-shared', '-fPIC', ...linking, '-o', library, source]);
  return library;
}

export function loadAddon(path) {
  const module = { exports: {} };
  process.dlopen(module, path);
  return module.exports;
}

/** Installs the package again in a folder of its own, with `edit` applied to its JavaScript. */
export function secondCopy(edit = (text) => text) {
  const folder = temporaryFolder();
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction');
  for (const name of readdirSync(join(folder, 'dist')).filter((each) => /\.[cm]?js$/.test(each))) {
    const path = join(folder, 'dist', name);
    writeFileSync(path, edit(readFileSync(path, 'utf8')));
  }
  const require = createRequire(join(folder, 'package.json'));
  return { ...require('dml-node/lowlevel'), ...require('dml-node') };
}

export const threadCount = () => readdirSync('/proc/self/task').length;
