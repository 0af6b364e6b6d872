// This thread's side of the addon: the call block, and the jobs that have yet to finish.

import { addon } from './addon.js';
import { CALL_WORDS } from './words.js';

const OTHER_RUNTIMES = ['bun', 'deno', 'electron'];

/** Shared memory cannot be detached, so native code may keep its address. */
export const call: Uint32Array = new Uint32Array(new SharedArrayBuffer(4 * CALL_WORDS));

/** Unfinished jobs by ticket. Being here keeps them from being collected. */
export const running = new Map<number, { check(): unknown }>();

export const session = new addon.Session(
  call,
  () => collectFinished(true),
  !OTHER_RUNTIMES.some((name) => name in process.versions),
);

export const calls = session.calls();

/** Has every job that has finished take its outputs and let go of its buffers. */
export function collectFinished(fromCallback: boolean): void {
  for (const ticket of session.takeFinished(fromCallback)) running.get(ticket)?.check();
}

let awaitedJobs = 0;

/** The event loop stays alive while any job is awaited, and for no other job. */
export function countAwaited(change: 1 | -1): void {
  const wasAlive = awaitedJobs > 0;
  awaitedJobs += change;
  if (awaitedJobs > 0 !== wasAlive) session.keepAlive(!wasAlive);
}

/** Frees the native thing behind a handle soon after its owner is collected. */
export const owners = new FinalizationRegistry<number>((handle) =>
  session.releaseIfCollected(handle),
);

/** Which kernels run, and on how many threads. */
export interface RuntimeInfo {
  /** This package's version. */
  version: string;
  /** The kernel level: `portable`, `sse4.2`, `avx2`, `avx2-vpclmulqdq` or `avx512`. */
  isa: string;
  /** The most threads that one job is shared among. */
  threads: number;
}

/** Says which kernels run, and on how many threads. */
export function runtimeInfo(): RuntimeInfo {
  return session.runtime();
}
