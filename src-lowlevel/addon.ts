// Finds and loads the native binary, and types what it exports.

import type { DecodedCompletion, DecodedDescriptor } from './decoded.js';
import type { PlatformInfo, PlatformSpec, PlatformStats } from './platform-types.js';

/** A bare native function. Its numbers come and go through the call block. */
export type Call = (first: unknown, second: unknown, third: unknown, fourth: unknown) => void;

export interface NativeSession {
  calls(): Record<'execute' | 'submit' | 'validate' | 'validateTask' | 'describe', Call> & {
    direct(first: unknown, second: unknown, third: unknown): void;
  };
  runtime(): { version: string; isa: string; threads: number };
  message(): string;
  explainTask(): string;
  collect(ticket: number, batchWords: Uint32Array | undefined): boolean;
  wait(ticket: number, mode: number, timeoutMs: number): void;
  takeFinished(fromCallback: boolean): number[];
  keepAlive(keep: boolean): void;
  release(handle: number): void;
  releaseIfCollected(handle: number): void;
  createPool(owner: object, threads: number, cpus: number[]): number;
  openPlatform(owner: object, spec: PlatformSpec): number;
  platformInfo(handle: number): PlatformInfo;
  platformStats(handle: number): PlatformStats;
  closePlatform(handle: number): void;
  evict(handle: number, view: ArrayBufferView): void;
  restore(handle: number): void;
  setPaused(handle: number, paused: boolean): void;
  exportSysfs(handle: number, folder: string): void;
}

interface Addon {
  Session: new (block: Uint32Array, onFinished: () => void, isNode: boolean) => NativeSession;
  hostNodes(): { numaId: number; cpus: number[] }[];
  place(buffer: ArrayBuffer, alignment: number, node: number | undefined, huge: boolean): number;
  decodeDescriptor(bytes: number[]): DecodedDescriptor;
  decodeCompletion(bytes: number[], operation: number): DecodedCompletion;
  combineCrcs(first: number, second: number, secondLength: bigint): number;
}

const ABI_SUFFIXES: Partial<Record<NodeJS.Platform, string[]>> = {
  linux: ['-gnu', '-musl'],
  win32: ['-msvc'],
};

function load(): Addon {
  const target = `${process.platform}-${process.arch}`;
  const failures: string[] = [];
  for (const suffix of ABI_SUFFIXES[process.platform] ?? ['']) {
    const path = `${import.meta.dirname}/dml-node.${target}${suffix}.node`;
    const module = { exports: {} };
    try {
      process.dlopen(module, path);
      return module.exports as Addon;
    } catch (error) {
      failures.push(`  ${path}: ${(error as Error).message.replace(`${path}: `, '')}`);
    }
  }
  throw new Error(
    `dml-node has no working binary for ${target}. It tried:\n${failures.join('\n')}\n` +
      'To build one, install Rust and a C++ compiler on this machine, run `npm pack` in a clone ' +
      'of dml-node, and install the tarball that it makes.',
  );
}

export const addon: Addon = load();
