// Runs cargo for another platform.

import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT, run } from '../run.js';
import { CACHE } from './cache.js';
import { TARGETS } from './targets.js';
import { cxxWithLibstdcxx, emptyNodeLibrary, rust, zig } from './toolchains.js';

const WORKSPACE = join(CACHE, 'workspace');

const filesIn = (root) =>
  ['Cargo.toml', 'Cargo.lock']
    .concat(
      fs.readdirSync(join(root, 'crates'), { recursive: true }).map((path) => join('crates', path)),
    )
    .filter((path) => fs.statSync(join(root, path), { throwIfNoEntry: false })?.isFile());

/**
 * Brings the cache's copy of the Rust sources up to date. Cargo goes by file times, which say nothing
 * across checkouts, so it works on a copy in which a file is written only when its content changes.
 */
function mirrorSources() {
  fs.mkdirSync(join(WORKSPACE, 'crates'), { recursive: true });
  const stale = new Set(filesIn(WORKSPACE));
  for (const path of filesIn(ROOT)) {
    const [content, copy] = [fs.readFileSync(join(ROOT, path)), join(WORKSPACE, path)];
    if (stale.delete(path) && content.equals(fs.readFileSync(copy))) continue;
    fs.mkdirSync(dirname(copy), { recursive: true });
    fs.writeFileSync(copy, content);
  }
  for (const path of stale) fs.rmSync(join(WORKSPACE, path));
  for (const crate of fs.readdirSync(join(WORKSPACE, 'crates'))) {
    if (!fs.existsSync(join(ROOT, 'crates', crate)))
      fs.rmSync(join(WORKSPACE, 'crates', crate), { recursive: true });
  }
}

/**
 * Runs `zigbuild`, `rustc` or `test` in release mode, and returns the folder of its output.
 * `runner` is the command that starts the target's programs.
 */
export function cargo(name, command, args, runner) {
  const { triple, glibc, libstdcxx } = TARGETS[name];
  const [linker, compiler] = [zig(), rust(triple)];
  const suffix = triple.replaceAll('-', '_');
  const setting = (key) => `CARGO_TARGET_${suffix.toUpperCase()}_${key}`;
  const env = { ...process.env, ...linker.env, ...compiler.env };
  // Flags such as `-C target-cpu=native` must not reach binaries that others will run.
  delete env.RUSTFLAGS;
  delete env.CARGO_ENCODED_RUSTFLAGS;
  if (libstdcxx) env[`CXX_${suffix}`] = cxxWithLibstdcxx(triple, libstdcxx);
  if (triple.endsWith('musl')) env[setting('RUSTFLAGS')] = '-C target-feature=-crt-static';
  if (triple.includes('windows')) env.LIBNODE_PATH = emptyNodeLibrary();
  if (runner) env[setting('RUNNER')] = runner;

  mirrorSources();
  env.CARGO_TARGET_DIR = join(WORKSPACE, 'target');
  const options = ['--release', '--locked', '--target', glibc ? `${triple}.${glibc}` : triple];
  run(linker.zigbuild, [command, ...options, ...compiler.args, ...args], { cwd: WORKSPACE, env });
  return join(env.CARGO_TARGET_DIR, triple, 'release');
}
