// This copy of the package's side of the addon.

import { type Calls, addon } from './addon.js';
import { CALL_WORDS } from '../generated/words.js';

const OTHER_RUNTIMES = ['bun', 'deno', 'electron'];

/** Shared memory cannot be detached, so native code may keep its address. */
export const call: Uint32Array = new Uint32Array(new SharedArrayBuffer(4 * CALL_WORDS));

/**
 * Native code rings when jobs have finished. It holds `answer` weakly while it has none, so that an
 * idle copy of the package can be collected with its `vm` context.
 */
export const bell = {
  listener: (): void => {},
  answer: (): void => bell.listener(),
};

export const calls = {} as Calls;

export const session = new addon.Session(
  call,
  bell.answer,
  !OTHER_RUNTIMES.some((name) => name in process.versions),
  calls,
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
