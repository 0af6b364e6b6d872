// The low level: raw jobs, batches, flags and statuses, as in Intel DML's C API.

export { type AllocOptions, alloc } from './alloc.js';
export { Batch, type TaskOutcome } from './batch.js';
export { crc32cCombine } from './combine.js';
export {
  DifFlag,
  DifResult,
  ExpectedResult,
  Flag,
  Operation,
  Path,
  Status,
  WaitMode,
} from './constants.js';
export { decodeCompletion, decodeDescriptor } from './decode.js';
export type { DecodedCompletion, DecodedDescriptor } from './decoded.js';
export { DirectCall } from './direct.js';
export type { DifConfig, TaskFields } from './fields.js';
export { Job } from './job.js';
export type {
  EmulateOptions,
  NodeInfo,
  OpenOptions,
  PlatformStats,
  QueueInfo,
  QueueStats,
} from './platform-types.js';
export { Platform } from './platform.js';
export { type RuntimeInfo, runtimeInfo } from './session.js';
export { ThreadPool, type ThreadPoolOptions } from './thread-pool.js';
export { type Bytes, byteLength, makeView } from './views.js';
export type { Allocator } from './word-memory.js';
