// Installs, builds and loads the contenders that are not part of Node.

import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const here = import.meta.dirname;
const require = createRequire(import.meta.url);
const run = (command, args) => execFileSync(command, args, { cwd: here, stdio: ['ignore', 2, 2] });

if (!existsSync(join(here, 'node_modules/aws-crt'))) run('npm', ['ci']);

const changedAt = (name) => statSync(join(here, name), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (changedAt('native.node') < changedAt('native.c')) {
  const headers = join(process.execPath, '../../include/node');
  try {
    run('cc', [
      '-O3',
      '-shared',
      '-fPIC',
      '-fno-plt',
      `-I${headers}`,
      'native.c',
      '-lisal',
      '-o',
      'native.node',
    ]);
  } catch {
    console.error(
      'The benchmark needs ISA-L and the headers of Node. On Debian: apt-get install libisal-dev',
    );
    process.exit(1);
  }
}

export const native = require('./native.node');
export const awsCrc = require('aws-crt').checksums.crc32c;
export const awsCrc64 = require('aws-crt').checksums.crc64nvme;
export const nodeRsCrc = require('@node-rs/crc32').crc32c;
export const sse4Crc = require('sse4_crc32').calculate;

export const versions = ['aws-crt', '@node-rs/crc32', 'sse4_crc32'].map(
  (name) =>
    `${name} ${JSON.parse(readFileSync(join(here, 'node_modules', name, 'package.json'))).version}`,
);
