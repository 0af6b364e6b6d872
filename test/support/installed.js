// Projects that have the packed package installed, for the checks in test/ci.

import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { closeSync, mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './files.js';

const scratch = temporaryFolder();

/** A new folder with no `node_modules` above it. */
export function newFolder(name) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  return folder;
}

/** Runs a program to its end. The outcome has `status`, `signal`, `stdout` and `stderr`. */
export function attempt(cwd, [program, ...args], env = {}) {
  // Node under wine cannot write to a Unix pipe.
  const paths = ['stdout', 'stderr'].map((name) => join(scratch, name));
  const files = paths.map((path) => openSync(path, 'w'));
  const { status, signal, error } = spawnSync(program, args, {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', ...files],
    timeout: 900_000,
    killSignal: 'SIGKILL',
  });
  for (const file of files) closeSync(file);
  assert.ifError(error);
  const [stdout, stderr] = paths.map((path) => readFileSync(path, 'utf8'));
  return { status, signal, stdout, stderr };
}

/** The same for a program that must succeed. It returns all that the program printed. */
export function succeed(cwd, command, env) {
  const { status, signal, stdout, stderr } = attempt(cwd, command, env);
  assert.equal(
    signal ?? status,
    0,
    `${command.join(' ')}: ${signal ?? status}\n${stdout}${stderr}`,
  );
  return stdout + stderr;
}

export function newProject(name) {
  const folder = newFolder(name);
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }\n');
  return folder;
}
