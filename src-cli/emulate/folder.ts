// The temporary folder from which the preloaded library takes its machine. The other side is
// crates/preload/src/folder.rs.

import { spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { EmulateOptions, Platform } from '../../src-lowlevel/index.js';
import { placeHostCpus } from './numa.js';
import { bitmapText } from './sysfs-text.js';

/** LD_PRELOAD is split at spaces and colons, expands `$`, and has no way to quote them. */
const UNFIT_FOR_LOADER = /[\s:$]/;

/** See crates/preload/src/queues/node.rs. */
const NODE = { signature: 'dml emulate: the portal of ', mode: 0o1600 };

/** The options that a sysfs tree does not show. */
const BEHAVIOUR = [
  'model',
  'pageFaults',
  'faultRate',
  'seed',
  'bytesPerSecond',
  'latencyUs',
] as const;

/** Runs `work` on a new folder, which goes when that ends, or when this process is killed. */
export async function withFolder<Result>(
  work: (folder: string) => Promise<Result>,
): Promise<Result> {
  const preferred = fs.realpathSync(tmpdir());
  const parent = UNFIT_FOR_LOADER.test(preferred) ? fs.realpathSync('/tmp') : preferred;
  const folder = fs.mkdtempSync(join(parent, 'dml-emulate-'));
  // Its input ends when we do, and signals for our process group pass it by.
  const sweeper = spawn('/bin/sh', ['-c', 'read _; rm -rf -- "$0"', folder], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
  }).on('error', () => {});
  try {
    return await work(folder);
  } finally {
    fs.rmSync(folder, { recursive: true, force: true });
    sweeper.kill();
  }
}

export function layOutMachine(folder: string, platform: Platform, options: EmulateOptions): void {
  const sys = join(folder, 'sys');
  platform.exportSysfs(sys);
  placeHostCpus(sys, platform.nodes);
  for (const device of new Set(platform.queues.map((queue) => queue.device)))
    moderniseOperations(join(sys, 'bus/dsa/devices', device));

  fs.mkdirSync(join(folder, 'dev/dsa'), { recursive: true });
  for (const { name, device } of platform.queues) {
    const hasNode = fs.existsSync(join(sys, 'bus/dsa/devices', name, 'cdev_minor'));
    if (!hasNode || !device.startsWith('dsa')) continue;
    const node = join(folder, 'dev/dsa', name);
    fs.writeFileSync(node, `${NODE.signature}${name}\n`);
    fs.chmodSync(node, NODE.mode);
  }

  fs.mkdirSync(join(folder, 'options'));
  for (const name of BEHAVIOUR.filter((option) => options[option] !== undefined))
    fs.writeFileSync(join(folder, 'options', name), String(options[name]));
}

/** Current kernels write `op_cap` as eight words. The library serves the exported form at need. */
function moderniseOperations(device: string): void {
  const [current, older] = [join(device, 'op_cap'), join(device, '.older_op_cap')];
  fs.renameSync(current, older);
  const [lowBits = '0'] = fs.readFileSync(older, 'utf8').split(' ');
  fs.writeFileSync(current, `${bitmapText(BigInt(lowBits), 8)}\n`);
}

/** A path to the library that LD_PRELOAD can hold. */
export function loadablePath(folder: string, library: string): string {
  // Its own is better, since that still works for a process that outlives the folder.
  if (!UNFIT_FOR_LOADER.test(library)) return library;
  const link = join(folder, 'dml-preload.so');
  fs.symlinkSync(library, link);
  return link;
}
