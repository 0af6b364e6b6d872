// Which binary this process needs.

/** What Node's diagnostic report says of the C library. It takes milliseconds to make. */
function glibcVersion(): string | undefined {
  const report = process.report as typeof process.report & { excludeNetwork: boolean };
  const { excludeNetwork } = report;
  // It would otherwise look up the name of every socket's peer.
  report.excludeNetwork = true;
  try {
    const { header } = report.getReport() as { header: { glibcVersionRuntime?: string } };
    return header.glibcVersionRuntime;
  } finally {
    report.excludeNetwork = excludeNetwork;
  }
}

/** Trying each binary in turn would not do: with a compatibility layer, musl loads glibc's too. */
function cLibrary(): 'gnu' | 'musl' {
  try {
    const mapped = process.getBuiltinModule('node:fs').readFileSync('/proc/self/maps', 'utf8');
    if (mapped.includes('/ld-musl-')) return 'musl';
    if (mapped.includes('/libc.so.6') || mapped.includes('/libc-2.')) return 'gnu';
  } catch {
    // There is no /proc, or no permission to read it.
  }
  return glibcVersion() ? 'gnu' : 'musl';
}

/** Such as `linux-x64-gnu` or `darwin-arm64`. */
export function hostTarget(): string {
  const system = `${process.platform}-${process.arch}`;
  return process.platform === 'linux' ? `${system}-${cLibrary()}` : system;
}
