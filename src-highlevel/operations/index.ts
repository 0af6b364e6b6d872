// Every operation, as data.

import { type Bytes, Flag, Operation } from '../../src-lowlevel/index.js';
import type { DifCheckOptions, DifInsertOptions, DifUpdateOptions } from './dif-options.js';
import {
  type BlockwiseOp,
  type CheckingOp,
  type ComparingOp,
  type CrcOp,
  type FlushOp,
  type MemoryOp,
  type Op,
  declare,
} from './op.js';
import type {
  BlocksResult,
  CompareResult,
  Crc64Result,
  CrcResult,
  DeltaResult,
  DifCheckResult,
  MoveResult,
  Result,
} from './results.js';

/** A comparison, which can also go block by block. */
export type Comparison<Args extends unknown[]> = ComparingOp<Args, CompareResult> &
  BlockwiseOp<MemoryOp<Args, BlocksResult>>;

/** A CRC, which can also go block by block. */
export type Checksum<Args extends unknown[], Outcome extends Result, Entries> = CrcOp<
  Args,
  Outcome
> &
  BlockwiseOp<CrcOp<Args, BlocksResult<Entries>>>;

const CRC_MODIFIERS = ['blockOnFault', 'bypassReflection', 'bypassDataReflection'] as const;
const WRITES = Flag.PrefetchCache;
const COPYING = { src: 'sourceFirst', dst: 'destinationFirst' } as const;

/** Does nothing. In a sequence it is a fence: what follows runs only after all before it succeeded. */
export const nop: Op<[]> = declare({
  name: 'nop',
  operation: Operation.Nop,
  flags: Flag.Fence,
  parameters: {},
  result: 'plain',
  modifiers: [],
});

/** Copies `src` to `dst`, which may overlap it. */
export const memMove: MemoryOp<[src: Bytes, dst: Bytes], MoveResult> = declare({
  name: 'memMove',
  operation: Operation.MemMove,
  flags: WRITES,
  parameters: COPYING,
  sameLength: ['src', 'dst'],
  result: 'move',
  modifiers: ['blockOnFault'],
});

/** Copies `src` to `dst`, and refuses if they overlap. */
export const memCopy: MemoryOp<[src: Bytes, dst: Bytes], MoveResult> = declare({
  name: 'memCopy',
  operation: Operation.MemMove,
  flags: WRITES | Flag.CopyOnly,
  parameters: COPYING,
  sameLength: ['src', 'dst'],
  result: 'move',
  modifiers: ['blockOnFault'],
});

/** Repeats the eight little-endian bytes of `pattern` over `dst`. */
export const fill: MemoryOp<[pattern: bigint, dst: Bytes]> = declare({
  name: 'fill',
  operation: Operation.Fill,
  flags: WRITES,
  parameters: { pattern: 'pattern', dst: 'destinationFirst' },
  result: 'plain',
  modifiers: ['blockOnFault'],
});

/** Copies `src` to two destinations, whose addresses must be equal modulo 4096. */
export const dualcast: MemoryOp<[src: Bytes, dst1: Bytes, dst2: Bytes]> = declare({
  name: 'dualcast',
  operation: Operation.Dualcast,
  flags: WRITES,
  parameters: { src: 'sourceFirst', dst1: 'destinationFirst', dst2: 'destinationSecond' },
  sameLength: ['src', 'dst1', 'dst2'],
  result: 'plain',
  modifiers: ['blockOnFault'],
});

/** Finds the first byte at which two views differ. */
export const compare: Comparison<[src1: Bytes, src2: Bytes]> = declare({
  name: 'compare',
  operation: Operation.Compare,
  parameters: { src1: 'sourceFirst', src2: 'sourceSecond' },
  sameLength: ['src1', 'src2'],
  result: 'compare',
  modifiers: ['blockOnFault', 'expectEqual', 'expectNotEqual', 'perBlock'],
});

/** Finds the first word at which `src` differs from what `fill` would write. */
export const comparePattern: Comparison<[pattern: bigint, src: Bytes]> = declare({
  name: 'comparePattern',
  operation: Operation.ComparePattern,
  parameters: { pattern: 'pattern', src: 'sourceFirst' },
  result: 'compare',
  modifiers: ['blockOnFault', 'expectEqual', 'expectNotEqual', 'perBlock'],
});

/**
 * Writes to `delta` what turns `src1` into `src2`: ten bytes for each 8-byte word that differs. The
 * inputs are whole words, up to 512 KiB; `delta` is a multiple of 10 bytes, from 80.
 */
export const createDelta: ComparingOp<[src1: Bytes, src2: Bytes, delta: Bytes], DeltaResult> =
  declare({
    name: 'createDelta',
    operation: Operation.DeltaCreate,
    flags: WRITES,
    parameters: { src1: 'sourceFirst', src2: 'sourceSecond', delta: 'destinationFirst' },
    sameLength: ['src1', 'src2'],
    result: 'delta',
    modifiers: ['blockOnFault', 'expectEqual', 'expectNotEqual'],
  });

/** Applies to `dst` the record that `createDelta` wrote, given that call's result. */
export const applyDelta: MemoryOp<
  [delta: Bytes, dst: Bytes, previous: Pick<DeltaResult, 'result' | 'deltaRecordSize'>]
> = declare({
  name: 'applyDelta',
  operation: Operation.DeltaApply,
  flags: WRITES,
  parameters: { delta: 'sourceFirst', dst: 'destinationFirst', previous: 'deltaResult' },
  result: 'plain',
  modifiers: ['blockOnFault'],
});

/** Computes the CRC-32C of `src`, continuing from `seed`, which is 0 by default. */
export const crc: Checksum<[src: Bytes, seed?: number], CrcResult, Uint32Array> = declare({
  name: 'crc',
  operation: Operation.Crc,
  flags: Flag.CrcReadSeed,
  parameters: { src: 'sourceFirst', seed: 'crc' },
  result: 'crc',
  modifiers: [...CRC_MODIFIERS, 'perBlock'],
});

/** Copies `src` to `dst` and computes its CRC-32C, in one pass. */
export const copyCrc: CrcOp<[src: Bytes, dst: Bytes, seed?: number], CrcResult> = declare({
  name: 'copyCrc',
  operation: Operation.CopyCrc,
  flags: WRITES | Flag.CrcReadSeed,
  parameters: { ...COPYING, seed: 'crc' },
  sameLength: ['src', 'dst'],
  result: 'crc',
  modifiers: CRC_MODIFIERS,
});

/** Computes the CRC-64/NVME of `src`, continuing from `seed`, which is 0n by default. */
export const crc64: Checksum<[src: Bytes, seed?: bigint], Crc64Result, BigUint64Array> = declare({
  name: 'crc64',
  operation: Operation.Crc,
  flags: Flag.CrcReadSeed | Flag.Crc64,
  parameters: { src: 'sourceFirst', seed: 'crc64' },
  result: 'crc64',
  modifiers: [...CRC_MODIFIERS, 'perBlock'],
});

/** Copies `src` to `dst` and computes its CRC-64/NVME, in one pass. */
export const copyCrc64: CrcOp<[src: Bytes, dst: Bytes, seed?: bigint], Crc64Result> = declare({
  name: 'copyCrc64',
  operation: Operation.CopyCrc,
  flags: WRITES | Flag.CrcReadSeed | Flag.Crc64,
  parameters: { ...COPYING, seed: 'crc64' },
  sameLength: ['src', 'dst'],
  result: 'crc64',
  modifiers: CRC_MODIFIERS,
});

/** Verifies T10-DIF blocks, each of which is its data and then an 8-byte field. */
export const difCheck: CheckingOp<[src: Bytes, options?: DifCheckOptions]> = declare({
  name: 'difCheck',
  operation: Operation.DifCheck,
  parameters: { src: 'sourceFirst', options: 'difConfig' },
  result: 'dif',
  modifiers: ['blockOnFault', 'perBlock'],
});

/** Copies blocks of data to `dst`, adding an 8-byte T10-DIF field after each. */
export const difInsert: MemoryOp<[src: Bytes, dst: Bytes, options?: DifInsertOptions]> = declare({
  name: 'difInsert',
  operation: Operation.DifInsert,
  flags: WRITES,
  parameters: { ...COPYING, options: 'difConfig' },
  result: 'plain',
  modifiers: ['blockOnFault'],
});

/** Verifies T10-DIF blocks and copies their data alone to `dst`, up to the first bad one. */
export const difStrip: MemoryOp<
  [src: Bytes, dst: Bytes, options?: DifCheckOptions],
  DifCheckResult
> = declare({
  name: 'difStrip',
  operation: Operation.DifStrip,
  // Callers do not choose their buffers' addresses, and two allocations are often neighbours.
  flags: WRITES | Flag.DifStripAllowAdjacent,
  parameters: { ...COPYING, options: 'difConfig' },
  result: 'dif',
  modifiers: ['blockOnFault'],
});

/** Verifies T10-DIF blocks and copies them to `dst` with new fields, up to the first bad one. */
export const difUpdate: MemoryOp<
  [src: Bytes, dst: Bytes, options?: DifUpdateOptions],
  DifCheckResult
> = declare({
  name: 'difUpdate',
  operation: Operation.DifUpdate,
  flags: WRITES,
  parameters: { ...COPYING, options: 'difConfig' },
  result: 'dif',
  modifiers: ['blockOnFault'],
});

/** Writes the 8-byte T10-DIF field of each block of `data` to `fields`, one after another (DIX). */
export const dixGenerate: MemoryOp<[data: Bytes, fields: Bytes, options?: DifInsertOptions]> =
  declare({
    name: 'dixGenerate',
    operation: Operation.DixGenerate,
    flags: WRITES,
    parameters: { data: 'sourceFirst', fields: 'destinationFirst', options: 'difConfig' },
    result: 'plain',
    modifiers: ['blockOnFault'],
  });

/** Verifies blocks of `data` against their fields, as `dixGenerate` lays those out. */
export const dixCheck: CheckingOp<[data: Bytes, fields: Bytes, options?: DifCheckOptions]> =
  declare({
    name: 'dixCheck',
    operation: Operation.DixGenerate,
    flags: Flag.CheckResult,
    parameters: { data: 'sourceFirst', fields: 'sourceSecond', options: 'difConfig' },
    result: 'dif',
    modifiers: ['blockOnFault', 'perBlock'],
  });

/** Writes back and evicts every cache line that `dst` touches. */
export const cacheFlush: FlushOp<[dst: Bytes]> = declare({
  name: 'cacheFlush',
  operation: Operation.CacheFlush,
  parameters: { dst: 'destinationFirst' },
  result: 'plain',
  modifiers: ['blockOnFault', 'dontInvalidateCache'],
});
