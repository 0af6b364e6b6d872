// The high level: calls and results, as in Intel DML's C++ API. It is built on the low level's
// public exports and on nothing else.

export {
  Platform,
  ThreadPool,
  alloc,
  crc32cCombine,
  crc64nvmeCombine,
  makeView,
  runtimeInfo,
} from '../src-lowlevel/index.js';
export type {
  AllocOptions,
  Allocator,
  Bytes,
  EmulateOptions,
  Executor,
  JobMessage,
  OpenOptions,
  QueueInfo,
  Report,
  SharedPlatform,
  ThreadPoolOptions,
} from '../src-lowlevel/index.js';
export { type CrcOptions, crc32cAsync, crc64nvmeAsync } from './checksums/async.js';
export { gcsCrc32c, s3Checksums } from './checksums/cloud.js';
export { type Hash, type HashAlgorithm, createHash } from './checksums/hash.js';
export type { CrcSource } from './checksums/sources.js';
export {
  Crc32cStream,
  type Crc32cStreamOptions,
  Crc64NvmeStream,
  type Crc64NvmeStreamOptions,
} from './checksums/streams.js';
export { crc32c, crc64nvme } from './checksums/sync.js';
export type {
  DifCheckOptions,
  DifInsertOptions,
  DifUpdateOptions,
} from './operations/dif-options.js';
export { DmlError, assertOk } from './errors/error.js';
export { execute } from './calls/execute.js';
export {
  ExecutionInterface,
  type ExecutionInterfaceOptions,
} from './background/execution-interface.js';
export { Handler } from './background/handler.js';
export type { Op } from './operations/op.js';
export {
  applyDelta,
  cacheFlush,
  compare,
  comparePattern,
  copyCrc,
  copyCrc64,
  crc,
  crc64,
  createDelta,
  difCheck,
  difInsert,
  difStrip,
  difUpdate,
  dixCheck,
  dixGenerate,
  dualcast,
  fill,
  memCopy,
  memMove,
  nop,
} from './operations/index.js';
export { type ApplyPatchOptions, applyPatch } from './patches/apply.js';
export { type CreatePatchOptions, createPatch } from './patches/create.js';
export { type ExecutionPath, automatic, hardware, software } from './calls/paths.js';
export { statusNames } from './operations/results.js';
export type {
  AnyResult,
  BatchResult,
  BlocksResult,
  CompareResult,
  Crc64Result,
  CrcResult,
  DeltaResult,
  DifCheckResult,
  DifMismatch,
  MoveResult,
  Result,
  StatusName,
} from './operations/results.js';
export { Sequence, batch } from './calls/sequence.js';
export { submit } from './background/submit.js';
