// Running programs in child processes, where a crash or a hang fails one test and not the run.

import { execFile } from 'node:child_process';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../..');
export const CLI = join(ROOT, 'dist/cli.js');

/** Has freed memory overwritten, or unmapped if it is large, so that touching it shows. */
export const POISON = { MALLOC_PERTURB_: '165', MALLOC_MMAP_THRESHOLD_: '131072' };

/** Runs Node. The outcome has `code` (a number, or a signal's name), `stdout` and `stderr`. */
export function node(args, { env, input, cwd = ROOT } = {}) {
  return new Promise((resolve) => {
    const options = {
      cwd,
      env: { ...process.env, ...env },
      timeout: 240_000,
      killSignal: 'SIGKILL',
    };
    const child = execFile(process.execPath, args, options, (error, stdout, stderr) =>
      resolve({ code: error ? (error.signal ?? error.code) : 0, stdout, stderr }),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

export const evaluate = (source, options) =>
  node(['--input-type=module', '--eval', source], options);

const FLAGS = [
  '--expose-gc',
  // Otherwise Node itself can crash, if a worker ends while its external buffers are being swept.
  '--no-concurrent-array-buffer-sweeping',
  // Node 20 has `transfer()` only behind a flag.
  ...(ArrayBuffer.prototype.transfer ? [] : ['--harmony-rab-gsab-transfer']),
];

/** Declares a test for each function that a file in test/scenarios exports. */
export function testScenarios(test, file, scenarios, env = {}) {
  const url = new URL(`../scenarios/${file}.js`, import.meta.url).href;
  for (const title of Object.keys(scenarios)) {
    (scenarios[title].isSkipped ? test.serial.skip : test.serial)(title, async (t) => {
      // Measuring coverage keeps contexts alive, and complains of workers that are terminated.
      const options = { env: { ...POISON, NODE_V8_COVERAGE: '', ...env } };
      const outcome = await node(
        [...FLAGS, join(import.meta.dirname, 'run-scenario.js'), url, title],
        options,
      );
      t.deepEqual(outcome, { code: 0, stdout: 'reached the end\n', stderr: '' });
    });
  }
}
