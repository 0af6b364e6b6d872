//! A job's status, numbered as Intel DML numbers it.

use dml_descriptor::Code;

dml_descriptor::numbered_enum! {
    /// How a job ended, or why it was refused.
    pub enum Status: u8 {
        /// Done.
        Ok = 0,
        /// Done, but the result was not the expected one.
        FalsePredicateOk = 1,
        /// The job has not finished.
        BeingProcessed = 2,
        /// A bug in this package.
        InternalError = 3,
        /// A view or batch that the operation needs is null.
        NullPointerError = 4,
        LimitsError = 5,
        /// The path is not a member of `Path`.
        PathError = 6,
        HintError = 7,
        CrcAlignError = 8,
        /// A task failed, or this task did not run.
        BatchError = 9,
        /// A delta record's indices do not rise. The spelling is Intel's.
        DeltaAscendtError = 10,
        /// A delta record points past its destination.
        DeltaOffsetError = 11,
        /// A block failed its check; see `result` and `offset`.
        DifCheckError = 12,
        /// The operation is unknown, or cannot be a task.
        JobOperationError = 13,
        /// A flag is not taken by the operation, or by any queue.
        JobFlagsError = 14,
        /// A length is 0, longer than its view, or not whole blocks.
        JobLengthError = 15,
        BatchLimitsError = 16,
        /// A delta record's size is not a multiple of 10, or is too small.
        DeltaRecordSizeError = 17,
        /// Views overlap that must not.
        OverlappingBufferError = 18,
        /// A dualcast's destinations differ modulo 4096.
        DualcastAlignError = 19,
        /// A delta operation's view is not 8-byte aligned.
        DeltaAlignError = 20,
        /// A delta's input is not a multiple of 8 bytes, or is above 512 KiB.
        DeltaInputSizeError = 21,
        MemoryOverflowError = 22,
        /// The memory that holds the job's fields is gone.
        JobCorrupted = 23,
        /// Every candidate queue is full.
        WorkQueueOverflowError = 24,
        /// The device stopped at a page fault; see `bytesCompleted`.
        PageFaultError = 25,
        TcANotAvailable = 26,
        TcBNotAvailable = 27,
        /// The batch has no such slot.
        BatchTaskIndexOverflow = 28,
        /// The batch has no tasks.
        BatchSizeError = 29,
        DrainPageFaultError = 30,
        UnknownCacheSizeError = 31,
        /// DifStrip's source starts too closely above its destination.
        DifStripAdjacentError = 32,
        IntlInvalidPageRequest = 33,
        IntlInvalidReservedField = 34,
        IntlMisalignedDescLa = 35,
        IntlInvalidCompletionHandle = 36,
        IntlPageFaultOnTranslation = 37,
        IntlMisalignedCrAddress = 38,
        IntlMisalignedAddress = 39,
        IntlPrivilegeError = 40,
        IntlTrafficClassError = 41,
        IntlReadbackAddressPageError = 42,
        IntlHardwareReadbackTimeout = 43,
        /// The device did not answer in time, or failed on a write.
        IntlHardwareTimeout = 44,
        IntlAddressTranslationError = 45,
        /// No candidate queue offers the operation.
        NotSupportedByWq = 46,
        /// There is no DSA driver.
        LibaccelNotFound = 100,
        LibaccelError = 101,
        /// There is no usable queue where the job may run.
        WorkQueuesNotAvailable = 102,
        /// The kernel refused a descriptor.
        InitHwNotSupported = 103,
        /// The job was cancelled, and may be partly done. Not one of Intel's.
        Cancelled = 200,
    }
}

impl From<Code> for Status {
    #[inline]
    fn from(code: Code) -> Self {
        match code {
            Code::Success => Self::Ok,
            Code::FalsePredicate => Self::FalsePredicateOk,
            Code::PageFault | Code::BatchListFault => Self::PageFaultError,
            Code::PageRefused => Self::IntlInvalidPageRequest,
            Code::BatchMemberFailed => Self::BatchError,
            Code::DeltaNotRising => Self::DeltaAscendtError,
            Code::DeltaOutOfRange => Self::DeltaOffsetError,
            Code::DifError => Self::DifCheckError,
            Code::BadOpcode => Self::JobOperationError,
            Code::BadFlags => Self::JobFlagsError,
            Code::ReservedFieldSet => Self::IntlInvalidReservedField,
            Code::BadTransferSize => Self::JobLengthError,
            Code::BadBatchCount => Self::BatchSizeError,
            Code::BadDeltaSize => Self::DeltaInputSizeError,
            Code::BuffersOverlap => Self::OverlappingBufferError,
            Code::DualcastMisaligned => Self::DualcastAlignError,
            Code::ListMisaligned => Self::IntlMisalignedDescLa,
            Code::BadInterruptHandle => Self::IntlInvalidCompletionHandle,
            Code::RecordFault => Self::IntlPageFaultOnTranslation,
            Code::RecordMisaligned => Self::IntlMisalignedCrAddress,
            Code::AddressMisaligned => Self::IntlMisalignedAddress,
            Code::PrivilegeError => Self::IntlPrivilegeError,
            Code::TrafficClassError => Self::IntlTrafficClassError,
            Code::ReadbackFault => Self::IntlReadbackAddressPageError,
            Code::HardwareError => Self::IntlHardwareReadbackTimeout,
            Code::HardwareWriteError => Self::IntlHardwareTimeout,
            Code::TranslationError => Self::IntlAddressTranslationError,
        }
    }
}
