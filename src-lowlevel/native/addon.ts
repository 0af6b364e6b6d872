// Finds and loads the native binary, and types what it exports.

import { binaries } from 'virtual:binaries';
import type { DecodedCompletion, DecodedDescriptor } from '../descriptors/decoded.js';
import type { FailureSpec } from '../emulator/failure.js';
import type { View } from '../memory/views.js';
import type { NodeInfo, PlatformInfo, PlatformSpec, PlatformStats } from '../platforms/types.js';
import { hostTarget } from './host.js';
import { leftBehind, loadFailure, noBinary, unsupportedNode } from './load-errors.js';

/** A bare native function on a job. Its numbers come and go through the call block. */
export type JobFunction = (
  first: unknown,
  second: unknown,
  third: unknown,
  fourth: unknown,
) => void;

/** One on a batch. It takes four views a slot, or one array of them. */
export type BatchFunction = (words: Uint32Array, owner: object | null, ...views: unknown[]) => void;

/** See `crates/node/src/calls`. */
export interface BareFunctions {
  direct(first: unknown, second: unknown, third: unknown): void;
  directOnBytes(first: unknown, second: unknown, third: unknown): void;
  execute: JobFunction;
  submit: JobFunction;
  executeBatch: BatchFunction;
  submitBatch: BatchFunction;
  validateBatch: BatchFunction;
  send(writable: View[], readOnly: View[]): void;
  validate: JobFunction;
  validateTask: JobFunction;
  describe: JobFunction;
  explain(): void;
  reportedQueue(): void;
  lookUp(batchWords: Uint32Array | undefined): void;
  awaitOutcome(batchWords: Uint32Array | undefined): void;
  cancel(): void;
  keepViews(views: unknown[]): void;
  requestTurn(): void;
  awaitTurn(): void;
  nextFinished(): void;
}

/** See `crates/node/src/alloc.rs`. */
interface Placing {
  alignment: number;
  node: number | undefined;
  binds: boolean;
  hugePages: boolean;
}

/** See `crates/node/src/session.rs`. */
export interface NativeSession {
  runtime(): { version: string; isa: string; threads: number; asynchronous: 'all' | 'shared' };
  message(names: object | null): string;
  wait(id: number, mode: number, timeoutMs: number): void;
  isOverdue(loan: number): boolean;
  awaitReleases(isAwaited: boolean): void;
  allocate(length: number, isShared: boolean, placing: Placing): ArrayBufferLike | null;
  release(handle: number): void;
  createPool(owner: object, threads: number, cpus: readonly number[]): number;
  closePool(handle: number): void;
  openPlatform(owner: object, spec: PlatformSpec): number;
  platformInfo(handle: number): PlatformInfo;
  platformStats(handle: number): Omit<PlatformStats, 'fallbacks'> & { fallbacks: number[] };
  sharePlatform(handle: number): string | null;
  currentNode(handle: number): number;
  pinThread(handle: number, node: number | null): boolean;
  nodeOf(handle: number, view: View): number | null;
  closePlatform(handle: number): void;
  startTrace(handle: number, limit: number | undefined): void;
  stopTrace(handle: number): { queues: string[]; bytes: Buffer };
  fail(handle: number, device: string, failure: FailureSpec | null): void;
  evict(handle: number, view: View): void;
  restore(handle: number): void;
  setPaused(handle: number, device: string | null, paused: boolean): void;
  exportSysfs(handle: number, folder: string): void;
}

interface Addon {
  Session: new (
    block: Uint32Array,
    onTurn: () => void,
    isNode: boolean,
    functions: object,
  ) => NativeSession;
  hostNodes(): NodeInfo[];
  place(view: View, placing: Placing): number;
  decodeDescriptor(bytes: number[]): DecodedDescriptor;
  decodeCompletion(bytes: number[], operation: number, flags: number): DecodedCompletion | null;
  encodeDescriptor(
    operation: number,
    flags: number,
    record: bigint,
    fields: Record<string, bigint>,
  ): number[] | string;
  addressOf(view: View): bigint;
  combineCrcs(first: number, second: number, secondLength: bigint): number;
  combineWideCrcs(first: bigint, second: bigint, secondLength: bigint): bigint;
}

function load(): Addon {
  // Every supported version has it, and those that lack it would fail later with no explanation.
  if (typeof process.getBuiltinModule !== 'function') throw unsupportedNode();
  const target = hostTarget();
  const requireBinary = binaries[target];
  if (!requireBinary) throw noBinary(target, Object.keys(binaries));
  let loaded: Partial<Addon> | undefined;
  try {
    loaded = requireBinary() as typeof loaded;
  } catch (cause) {
    throw loadFailure(target, cause);
  }
  // A bundler that takes a `.node` file for an asset gives its name, or nothing, in its place.
  if (!loaded?.Session) throw leftBehind(target);
  return loaded as Addon;
}

export const addon: Addon = load();
