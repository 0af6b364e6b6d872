// The low level: raw jobs, batches, flags and statuses, as in Intel DML's C API.

export { type AllocOptions, alloc } from './memory/alloc.js';
export { Batch, type TaskOutcome } from './jobs/batch.js';
export { crc32cCombine, crc64nvmeCombine } from './combine.js';
export {
  DeviceStatus,
  DifFlag,
  DifResult,
  ExpectedResult,
  Flag,
  Operation,
  Path,
  Status,
  WaitMode,
} from './generated/constants.js';
export { decodeCompletion, decodeDescriptor } from './descriptors/decode.js';
export type {
  DecodedCompletion,
  DecodedDescriptor,
  DescriptorFields,
} from './descriptors/decoded.js';
export { encodeDescriptor } from './descriptors/encode.js';
export { addressOf } from './memory/address.js';
export { DirectCall } from './jobs/direct.js';
export type { DifConfig } from './jobs/dif-config.js';
export type { TaskFields } from './jobs/fields.js';
export type { FieldNames } from './jobs/names.js';
export type { JobMessage } from './jobs/notices.js';
export type { QueueReport, Report } from './jobs/report.js';
export type { Executor } from './background/submission.js';
export { Job, type SubmitOptions } from './jobs/job.js';
export type {
  EmulateOptions,
  Exchange,
  FailOptions,
  NodeInfo,
  OpenOptions,
  PlatformStats,
  QueueInfo,
  QueueStats,
  Reason,
  SharedPlatform,
} from './platforms/types.js';
export { Platform } from './platforms/platform.js';
export { type RuntimeInfo, runtimeInfo } from './native/session.js';
export { ThreadPool, type ThreadPoolOptions } from './platforms/thread-pool.js';
export { type Bytes, byteLength, makeView } from './memory/views.js';
export type { Allocator } from './memory/word-memory.js';
