// The compilers for each target. Each is set up in the cache when it is first needed.

import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { output } from '../run.js';
import { CACHE, cached, unpackDebian, unpackPython, writeWrapper } from './cache.js';

const ZIG = '0.15.2';
const ZIGBUILD = '0.24.0';
const GCC = '12';
/** When Debian moves to a newer Rust, `apt-cache depends libstd-rust-web-dev` leads to the last two. */
const DEBIAN_RUST = [
  'rustc-web',
  'rust-web-src',
  'libstd-rust-web-dev',
  'libstd-rust-web-1.96',
  'libllvm22',
];

/** Zig links for every target, and brings the C library of each. cargo-zigbuild points cargo at it. */
export function zig() {
  const folder = cached(`zig-${ZIG}-${ZIGBUILD}`, (into) =>
    unpackPython(into, [`ziglang==${ZIG}`, `cargo-zigbuild==${ZIGBUILD}`]),
  );
  const compiler = join(folder, 'ziglang/zig');
  const env = {
    CARGO_ZIGBUILD_ZIG_PATH: compiler,
    CARGO_ZIGBUILD_CACHE_DIR: join(CACHE, 'zigbuild'),
    ZIG_GLOBAL_CACHE_DIR: join(CACHE, 'zig-objects'),
  };
  return { compiler, zigbuild: join(folder, 'bin/cargo-zigbuild'), env };
}

const rustLibraries = (...args) => output('rustc', ['--print', 'target-libdir', ...args]);

/**
 * The installed Rust, if it has the target's standard library. Otherwise Debian's, which comes with
 * the source to build one from.
 */
export function rust(triple) {
  if (existsSync(rustLibraries('--target', triple))) return { args: [], env: {} };
  const folder = cached('debian-rust', (into) => {
    unpackDebian(into, DEBIAN_RUST);
    const libraries = `LD_LIBRARY_PATH=${into}/usr/lib/x86_64-linux-gnu:${into}/usr/lib`;
    writeWrapper(join(into, 'rustc'), ['env', libraries, join(into, 'usr/bin/rustc')]);
    // It strips macOS binaries with a tool that Debian leaves out.
    const tools = join(into, 'usr/lib/rustlib/x86_64-unknown-linux-gnu/bin');
    mkdirSync(tools, { recursive: true });
    const objcopy = join(rustLibraries(), '../bin/rust-objcopy');
    writeWrapper(join(tools, 'rust-objcopy'), [
      'env',
      `LD_LIBRARY_PATH=${join(rustLibraries(), '../../..')}`,
      objcopy,
    ]);
  });
  return {
    args: ['-Zbuild-std=std,panic_unwind'],
    env: { RUSTC: join(folder, 'rustc'), RUSTC_BOOTSTRAP: '1' },
  };
}

/**
 * A C++ compiler with GCC's headers. Zig's own are libc++'s, in which `shared_ptr` has another name
 * and layout than in Node for Linux. The one file that it compiles uses no C library, so it serves musl too.
 */
export function cxxWithLibstdcxx(triple, debianCpu) {
  const system = `${triple.split('-')[0]}-linux-gnu`;
  const folder = cached(`libstdc++-${GCC}-${debianCpu}`, (into) => {
    unpackDebian(into, [`libstdc++-${GCC}-dev-${debianCpu}-cross`]);
    const headers = join(into, 'usr', system, 'include/c++', GCC);
    // They would ask glibc 2.32 whether the process has only one thread, which Node's never has.
    mkdirSync(join(headers, 'sys'));
    writeFileSync(
      join(headers, 'sys/single_threaded.h'),
      'static const char __libc_single_threaded = 0;\n',
    );
    const includes = ['-nostdinc++', '-I', headers, '-I', join(headers, system)];
    writeWrapper(join(into, 'c++'), [
      zig().zigbuild,
      'zig',
      'cc',
      '--',
      '-target',
      system,
      ...includes,
    ]);
  });
  return join(folder, 'c++');
}

/** napi-rs links Windows builds to a library of Node's, but looks every function up at run time. */
export function emptyNodeLibrary() {
  return cached('libnode', (into) => {
    writeFileSync(join(into, 'libnode.dll'), '');
    writeFileSync(join(into, 'libnode.a'), '!<arch>\n');
  });
}
