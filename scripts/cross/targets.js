// The platforms that the tarball has binaries for, by the names in their file names.

/**
 * `triple` is Rust's name for the target, and `glibc` the oldest C library that the binary loads on.
 * `libstdcxx` is Debian's name for the CPU, where Node uses GCC's C++ library.
 */
export const TARGETS = {
  'linux-x64-gnu': { triple: 'x86_64-unknown-linux-gnu', glibc: '2.17', libstdcxx: 'amd64' },
  'linux-arm64-gnu': { triple: 'aarch64-unknown-linux-gnu', glibc: '2.17', libstdcxx: 'arm64' },
  'linux-x64-musl': { triple: 'x86_64-unknown-linux-musl', libstdcxx: 'amd64' },
  'linux-arm64-musl': { triple: 'aarch64-unknown-linux-musl', libstdcxx: 'arm64' },
  'win32-x64': { triple: 'x86_64-pc-windows-gnullvm' },
  'darwin-arm64': { triple: 'aarch64-apple-darwin' },
  'darwin-x64': { triple: 'x86_64-apple-darwin' },
};

/** The targets that a command line names, or all of them. */
export function chosenTargets(names) {
  const known = Object.keys(TARGETS);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown === undefined) return names.length > 0 ? names : known;
  console.error(
    `There is no target "${unknown}". Name any of ${known.join(', ')}, or none for all.`,
  );
  return process.exit(2);
}
