// This copy of the package's side of the addon.

import { type BareFunctions, addon } from './addon.js';
import { CALL_WORDS } from '../generated/words.js';

const OTHER_RUNTIMES = ['bun', 'deno', 'electron'];

/** Shared memory cannot be detached, so native code may keep its address. */
export const callBlock: Uint32Array = new Uint32Array(new SharedArrayBuffer(4 * CALL_WORDS));

/**
 * The event loop calls `call` when jobs have finished. Native code holds that weakly while it has no
 * jobs, so that an idle copy of the package can be collected with its `vm` context.
 */
export const loopCallback = {
  handler: (): void => {},
  call: (): void => loopCallback.handler(),
};

export const native = {} as BareFunctions;

export const session = new addon.Session(
  callBlock,
  loopCallback.call,
  !OTHER_RUNTIMES.some((name) => name in process.versions),
  native,
);

/** Which kernels run, and on how many threads. */
export interface RuntimeInfo {
  /** This package's version. */
  version: string;
  /** The kernel level: `portable`, `neon`, `sse4.2`, `avx2`, `avx2-vpclmulqdq` or `avx512`. */
  isa: string;
  /** The most threads that one job is shared among. */
  threads: number;
  /**
   * Which memory can be worked on in the background. With `'shared'`, `submit` finishes its work on
   * any but a `SharedArrayBuffer` before it returns.
   */
  asynchronous: 'all' | 'shared';
}

/** Says which kernels run, and on how many threads. */
export function runtimeInfo(): RuntimeInfo {
  return session.runtime();
}
