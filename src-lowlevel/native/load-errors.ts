// Why the binary could not be loaded, and what to do about it.

/** As in package.json. */
const ENGINES = '^20.19.0 || >=22.12.0';

const BUILD_HERE =
  'install Rust and a C++ compiler on this machine, run `npm pack` in a clone of dml-node, and ' +
  'install the tarball that it makes';

/** How `require`, a bundle's stand-in for it, and each system's loader say that the file is not there. */
const ABSENT =
  /Cannot find module|\.node\W+(cannot open shared object file: )?no such file|module could not be found/i;

export function unsupportedNode(): Error {
  return new Error(
    `dml-node does not support Node ${process.version}. Use a version in the range ${ENGINES}.`,
  );
}

export function noBinary(target: string, available: string[]): Error {
  return new Error(
    `dml-node has no binary for ${target}; this copy has ${available.join(', ') || 'none'}. ` +
      `Install a tarball from \`npm run package\` if that lists ${target}, or else ${BUILD_HERE}.`,
  );
}

export function leftBehind(target: string, options?: ErrorOptions): Error {
  return new Error(
    `dml-node's binary for ${target} is not where its JavaScript expects it, most likely because ` +
      'a bundler left it behind. Mark dml-node as external, or have the bundler copy .node files ' +
      '(esbuild: --format=cjs --loader:.node=copy; webpack: node-loader) and deploy them with the ' +
      'bundle. If you use no bundler, install dml-node again.',
    options,
  );
}

/** The explanation of what `require` threw. A bundler's wrapper may have kept only the message. */
export function loadFailure(target: string, cause: unknown): Error {
  const { code, message } = cause as NodeJS.ErrnoException;
  const failure = (text: string): Error => new Error(`dml-node ${text}`, { cause });
  if (code === 'ERR_DLOPEN_DISABLED' || /addons is disabled/.test(message)) {
    return failure(
      process.permission
        ? 'is a native addon, which --permission forbids. Start Node with --allow-addons too.'
        : 'is a native addon, which --no-addons forbids. Start Node without that option.',
    );
  }
  const needed = /GLIBC_([\d.]+)' not found/.exec(message)?.[1];
  if (needed) {
    return failure(
      `was built for glibc ${needed} or later, and this system's C library is too old. Install a ` +
        `tarball from \`npm run package\`, which needs only glibc 2.17, or else ${BUILD_HERE}.`,
    );
  }
  if (message.includes('Dynamic require')) {
    return failure(
      'was bundled into an ES module, which has no `require` to load its binary with. Bundle to ' +
        'CommonJS, define `require` in a banner with createRequire, or mark dml-node as external.',
    );
  }
  if (ABSENT.test(message)) return leftBehind(target, { cause });
  return failure(
    `could not load its binary for ${target}: ${message}\n` +
      'Supply what that says is missing, or if the file is damaged, install dml-node again.',
  );
}
