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
  OpenOptions,
  QueueInfo,
  ThreadPoolOptions,
} from '../src-lowlevel/index.js';
export { Crc32cStream, type Crc32cStreamOptions, crc32c, crc32cAsync } from './crc32c.js';
export type { DifCheckOptions, DifInsertOptions, DifUpdateOptions } from './dif-options.js';
export { DmlError, assertOk } from './error.js';
export { execute } from './execute.js';
export {
  ExecutionInterface,
  type ExecutionInterfaceOptions,
  type Executor,
} from './execution-interface.js';
export { Handler } from './handler.js';
export type { Op } from './op.js';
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
} from './operations.js';
export { type ExecutionPath, automatic, hardware, software } from './paths.js';
export { statusNames } from './results.js';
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
} from './results.js';
export { Sequence, batch } from './sequence.js';
export { submit } from './submit.js';
