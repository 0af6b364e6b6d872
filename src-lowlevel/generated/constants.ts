// Generated from the Rust crates by `npm run generate`. Do not edit.

/** Where a job may run. */
export const Path = Object.freeze({
  /** On a device where that pays and works, and otherwise on the CPU. */
  Auto: 0,
  /** On the CPU. */
  Software: 1,
  /** On a device. */
  Hardware: 2,
});
/** A member of `Path`. */
export type Path = (typeof Path)[keyof typeof Path];

/** How to wait. With none given, a wait spins briefly and then sleeps. */
export const WaitMode = Object.freeze({
  /** Spin. */
  BusyPoll: 0,
  /** Spin, but doze with UMWAIT while a device works, where the CPU has that. */
  Umwait: 1,
});
/** A member of `WaitMode`. */
export type WaitMode = (typeof WaitMode)[keyof typeof WaitMode];

/** What a job does. */
export const Operation = Object.freeze({
  Nop: 0,
  Batch: 1,
  Drain: 2,
  MemMove: 3,
  Fill: 4,
  Compare: 5,
  ComparePattern: 6,
  DeltaCreate: 7,
  DeltaApply: 8,
  Dualcast: 9,
  Crc: 16,
  CopyCrc: 17,
  DifCheck: 18,
  DifInsert: 19,
  DifStrip: 20,
  DifUpdate: 21,
  DixGenerate: 23,
  CacheFlush: 32,
});
/** A member of `Operation`. */
export type Operation = (typeof Operation)[keyof typeof Operation];

/** The bits of `job.flags`. */
export const Flag = Object.freeze({
  /** In a batch, run only after all earlier tasks have succeeded. */
  Fence: 0x1,
  /** Have the device wait out page faults. */
  BlockOnFault: 0x2,
  /** Refuse a move whose source and destination overlap. */
  CopyOnly: 0x20,
  /** Test the result against the expected one. DixGenerate tests stored fields, and writes none. */
  CheckResult: 0x80,
  /** Hint: leave the output in the cache. */
  PrefetchCache: 0x100,
  /** Have a flush keep the lines that it writes back. */
  DontInvalidateCache: 0x100,
  /** Hint: traffic class B for the first address. */
  Address1Tcb: 0x200,
  /** Hint: traffic class B for the second address. */
  Address2Tcb: 0x400,
  /** Hint: traffic class B for the third address. */
  Address3Tcb: 0x800,
  /** Hint: the first destination is persistent memory. */
  Dst1Durable: 0x8000,
  /** Hint: the second destination is persistent memory. */
  DualcastDst2Durable: 0x10000,
  /** Seed the CRC from the job's `crc`. */
  CrcReadSeed: 0x10000,
  /** Neither invert nor reflect the CRC's seed and result. */
  CrcBypassReflection: 0x20000,
  /** Feed each byte to the CRC most significant bit first. */
  CrcBypassDataReflection: 0x40000,
  /** Compute CRC-64/NVME in place of CRC-32C, with `crc64` in place of `crc`. */
  Crc64: 0x80000,
  /** Test each block by itself, and store an entry for each in the first destination. */
  PerBlock: 0x20000000,
  /** Take a DIF strip whose source starts just above its destination. Not one of Intel's. */
  DifStripAllowAdjacent: 0x40000000,
});

/** The bits of `job.expectedResult`, for DeltaCreate only. A comparison takes 0 or 1. */
export const ExpectedResult = Object.freeze({
  ExpectEqual: 0x1,
  ExpectNotEqual: 0x2,
  ExpectOverflow: 0x4,
});

/** The bits of `difConfig.flags`. */
export const DifFlag = Object.freeze({
  /** With `SRC_F_DETECT_ALL`, a field of all ones is an error. */
  SrcFEnableError: 0x1,
  /** A field of all ones is not checked. */
  SrcFDetectAll: 0x2,
  /** A field whose application tag is all ones is not checked. */
  SrcFDetectAppTag: 0x4,
  /** A field whose two tags are all ones is not checked. */
  SrcFDetectTags: 0x8,
  /** The expected application tag rises with each block. */
  SrcIncAppTag: 0x10,
  /** Guards are not checked. */
  SrcGuardCheckDisable: 0x20,
  /** Reference tags are not checked. */
  SrcRefTagCheckDisable: 0x40,
  /** The expected reference tag is the same for every block. */
  SrcFixRefTag: 0x80,
  /** The source's application tag is kept. */
  DstPassAppTag: 0x800,
  /** The written application tag rises with each block. */
  DstIncAppTag: 0x1000,
  /** The source's guard is kept. */
  DstPassGuard: 0x2000,
  /** The source's reference tag is kept. */
  DstPassRefTag: 0x4000,
  /** The written reference tag is the same for every block. */
  DstFixRefTag: 0x8000,
  /** Guards start from 0xFFFF. */
  InvertCrcSeed: 0x40000,
  /** Guards are complemented. */
  InvertCrcResult: 0x80000,
});

/** The bits of `job.result` after a `DifCheckError`. */
export const DifResult = Object.freeze({
  GuardMismatch: 0x1,
  ApplicationTagMismatch: 0x2,
  ReferenceTagMismatch: 0x4,
  AllBitsSetDetectError: 0x8,
});

/** How a job ended, or why it was refused. The numbers are Intel DML's. */
export const Status = Object.freeze({
  /** Done. */
  Ok: 0,
  /** Done, but the result was not the expected one. */
  FalsePredicateOk: 1,
  /** The job has not finished. */
  BeingProcessed: 2,
  /** A bug in this package. */
  InternalError: 3,
  /** A view or batch that the operation needs is null. */
  NullPointerError: 4,
  LimitsError: 5,
  /** The path is not a member of `Path`. */
  PathError: 6,
  HintError: 7,
  CrcAlignError: 8,
  /** A task failed, or this task did not run. */
  BatchError: 9,
  /** A delta record's indices do not rise. The spelling is Intel's. */
  DeltaAscendtError: 10,
  /** A delta record points past its destination. */
  DeltaOffsetError: 11,
  /** A block failed its check; see `result` and `offset`. */
  DifCheckError: 12,
  /** The operation is unknown, or cannot be a task. */
  JobOperationError: 13,
  /** A flag is not taken by the operation, or by any queue. */
  JobFlagsError: 14,
  /** A length is 0, longer than its view, or not whole blocks. */
  JobLengthError: 15,
  BatchLimitsError: 16,
  /** A delta record's size is not a multiple of 10, or is too small. */
  DeltaRecordSizeError: 17,
  /** Views overlap that must not. */
  OverlappingBufferError: 18,
  /** A dualcast's destinations differ modulo 4096. */
  DualcastAlignError: 19,
  /** A delta operation's view is not 8-byte aligned. */
  DeltaAlignError: 20,
  /** A delta's input is not a multiple of 8 bytes, or is above 512 KiB. */
  DeltaInputSizeError: 21,
  MemoryOverflowError: 22,
  /** The memory that holds the job's fields is gone. */
  JobCorrupted: 23,
  /** Every candidate queue is full. */
  WorkQueueOverflowError: 24,
  /** The device stopped at a page fault; see `bytesCompleted`. */
  PageFaultError: 25,
  TcANotAvailable: 26,
  TcBNotAvailable: 27,
  /** The batch has no such slot. */
  BatchTaskIndexOverflow: 28,
  /** The batch has no tasks. */
  BatchSizeError: 29,
  DrainPageFaultError: 30,
  UnknownCacheSizeError: 31,
  /** DifStrip's source starts too closely above its destination. */
  DifStripAdjacentError: 32,
  IntlInvalidPageRequest: 33,
  IntlInvalidReservedField: 34,
  IntlMisalignedDescLa: 35,
  IntlInvalidCompletionHandle: 36,
  IntlPageFaultOnTranslation: 37,
  IntlMisalignedCrAddress: 38,
  IntlMisalignedAddress: 39,
  IntlPrivilegeError: 40,
  IntlTrafficClassError: 41,
  IntlReadbackAddressPageError: 42,
  IntlHardwareReadbackTimeout: 43,
  /** The device did not answer in time, or failed on a write. */
  IntlHardwareTimeout: 44,
  IntlAddressTranslationError: 45,
  /** No candidate queue offers the operation. */
  NotSupportedByWq: 46,
  /** There is no DSA driver. */
  LibaccelNotFound: 100,
  LibaccelError: 101,
  /** There is no usable queue where the job may run. */
  WorkQueuesNotAvailable: 102,
  /** The kernel refused a descriptor. */
  InitHwNotSupported: 103,
  /** The job was cancelled, and may be partly done. Not one of Intel's. */
  Cancelled: 200,
});
/** A member of `Status`. */
export type Status = (typeof Status)[keyof typeof Status];

/** The status that a device writes in a completion record. */
export const DeviceStatus = Object.freeze({
  Success: 1,
  FalsePredicate: 2,
  PageFault: 3,
  PageRefused: 4,
  BatchMemberFailed: 5,
  BatchListFault: 6,
  DeltaNotRising: 7,
  DeltaOutOfRange: 8,
  DifError: 9,
  BadOpcode: 16,
  BadFlags: 17,
  ReservedFieldSet: 18,
  BadTransferSize: 19,
  BadBatchCount: 20,
  BadDeltaSize: 21,
  BuffersOverlap: 22,
  DualcastMisaligned: 23,
  ListMisaligned: 24,
  BadInterruptHandle: 25,
  RecordFault: 26,
  RecordMisaligned: 27,
  AddressMisaligned: 28,
  PrivilegeError: 29,
  TrafficClassError: 30,
  ReadbackFault: 31,
  HardwareError: 32,
  HardwareWriteError: 33,
  TranslationError: 34,
});
/** A member of `DeviceStatus`. */
export type DeviceStatus = (typeof DeviceStatus)[keyof typeof DeviceStatus];
