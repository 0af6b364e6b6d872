// The folder outside the checkout where toolchains and their output are kept. Deleting it is safe.

import * as fs from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { run } from '../run.js';

export const CACHE = resolve(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'dml-node');

/** A folder of the cache, which `fill` makes the first time. An interrupted one is made again. */
export function cached(name, fill) {
  const folder = join(CACHE, name);
  const stamp = join(folder, '.complete');
  if (!fs.existsSync(stamp)) {
    console.error(`Setting up ${folder}`);
    fs.rmSync(folder, { recursive: true, force: true });
    fs.mkdirSync(folder, { recursive: true });
    fill(folder);
    fs.writeFileSync(stamp, '');
  }
  return folder;
}

/** Unpacks Debian packages into a folder. Nothing is installed, so it does not need root. */
export function unpackDebian(folder, packages, cpu = 'amd64') {
  const downloads = join(folder, 'downloads');
  fs.mkdirSync(join(downloads, 'lists/partial'), { recursive: true });
  // The system's lists may be stale or absent.
  const options = [
    `Dir::State::Lists=${downloads}/lists`,
    `Dir::Cache=${downloads}`,
    `APT::Architecture=${cpu}`,
    `APT::Architectures::=${cpu}`,
    'APT::Sandbox::User=root',
    'quiet=2',
  ].flatMap((setting) => ['-o', setting]);
  run('apt-get', [...options, 'update']);
  run('apt-get', [...options, 'download', ...packages], { cwd: downloads });
  for (const file of fs.readdirSync(downloads).filter((name) => name.endsWith('.deb')))
    run('dpkg', ['--extract', join(downloads, file), folder]);
  fs.rmSync(downloads, { recursive: true });
}

/** Unpacks packages from PyPI into a folder. */
export function unpackPython(folder, args) {
  const options = ['--quiet', '--no-deps', '--only-binary=:all:', '--target', folder];
  const env = {
    ...process.env,
    PIP_ROOT_USER_ACTION: 'ignore',
    PIP_DISABLE_PIP_VERSION_CHECK: '1',
  };
  run('python3', ['-m', 'pip', 'install', ...options, ...args], { env });
}

/** Writes a shell script that runs `command`, followed by the script's own arguments. */
export function writeWrapper(path, command) {
  const words = command.map((word) => `'${word.replaceAll("'", String.raw`'\''`)}'`);
  fs.writeFileSync(path, `#!/bin/sh\nexec ${words.join(' ')} "$@"\n`, { mode: 0o755 });
}
