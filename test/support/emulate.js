// Running programs under `dml emulate`, for the tests and for CI.

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { CLI, ROOT } from './child.js';

export const CAN_EMULATE =
  process.arch === 'x64' && 'glibcVersionRuntime' in process.report.getReport().header;
export const SMALL_QUEUES = ['--config', join(ROOT, 'test/fixtures/small-queues.conf')];

/**
 * Starts the command in a session of its own, where no terminal's signals reach it and a program
 * that hangs can be killed with it.
 */
export function start(args, { env, cli = [CLI], cwd = ROOT } = {}) {
  const child = spawn(process.execPath, [...cli, 'emulate', ...args], {
    cwd,
    env: { ...process.env, ...env },
    detached: true,
  });
  const timer = setTimeout(() => process.kill(-child.pid, 'SIGKILL'), 200_000);
  return child.on('close', () => clearTimeout(timer));
}

/** The outcome has `code` (a number, or a signal's name), `stdout` and `stderr`. */
export async function emulate(args, { input, ...options } = {}) {
  const child = start(args, options);
  child.stdin.on('error', () => {}).end(input);
  const [[status, signal], stdout, stderr] = await Promise.all([
    once(child, 'close'),
    text(child.stdout),
    text(child.stderr),
  ]);
  return { code: signal ?? status, stdout, stderr };
}

/** Compiles a C file of the project into a folder, and gives the program's path. */
export async function compile(source, folder, ...flags) {
  const program = join(folder, basename(source, '.c'));
  const args = ['-O1', '-Wall', '-Werror', '-fno-builtin', '-pthread', ...flags];
  await promisify(execFile)('cc', [...args, '-o', program, join(ROOT, source)]);
  return program;
}

export const programSource = (name) => `test/fixtures/programs/${name}.c`;

export function casesOf(name) {
  const source = readFileSync(join(ROOT, programSource(name)), 'utf8');
  return [...source.matchAll(/^CASE\((\w+)\)/gm)].map(([, title]) => title);
}
