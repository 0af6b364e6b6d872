//! A job's status, numbered as Intel DML numbers it.

use dml_descriptor::Code;

dml_descriptor::numbered_enum! {
    /// How a job ended, or why it was refused.
    pub enum Status: u8 {
        Ok = 0,
        FalsePredicateOk = 1,
        BeingProcessed = 2,
        InternalError = 3,
        NullPointerError = 4,
        LimitsError = 5,
        PathError = 6,
        HintError = 7,
        CrcAlignError = 8,
        BatchError = 9,
        DeltaAscendtError = 10,
        DeltaOffsetError = 11,
        DifCheckError = 12,
        JobOperationError = 13,
        JobFlagsError = 14,
        JobLengthError = 15,
        BatchLimitsError = 16,
        DeltaRecordSizeError = 17,
        OverlappingBufferError = 18,
        DualcastAlignError = 19,
        DeltaAlignError = 20,
        DeltaInputSizeError = 21,
        MemoryOverflowError = 22,
        JobCorrupted = 23,
        WorkQueueOverflowError = 24,
        PageFaultError = 25,
        TcANotAvailable = 26,
        TcBNotAvailable = 27,
        BatchTaskIndexOverflow = 28,
        BatchSizeError = 29,
        DrainPageFaultError = 30,
        UnknownCacheSizeError = 31,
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
        IntlHardwareTimeout = 44,
        IntlAddressTranslationError = 45,
        NotSupportedByWq = 46,
        LibaccelNotFound = 100,
        LibaccelError = 101,
        WorkQueuesNotAvailable = 102,
        InitHwNotSupported = 103,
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

/// A value, or the failure that prevents it.
pub type Attempt<T> = Result<T, Box<Failure>>;

/// A job that was refused, or that the library had to give up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    /// Its status.
    pub status: Status,
    /// The cause, with the numbers involved, and the remedy.
    pub message: String,
}

impl Failure {
    /// Out of line and boxed, so that the checks on a hot path stay small. The message is a closure
    /// so that the values which it shows need no addresses, and can stay in registers.
    #[cold]
    #[inline(never)]
    pub fn new(status: Status, message: impl FnOnce() -> String) -> Box<Self> {
        Box::new(Self { status, message: message() })
    }

    /// What a caught panic turns into.
    #[cold]
    pub fn panicked() -> Box<Self> {
        Self::new(Status::InternalError, || {
            "dml-node hit a bug of its own and left the job undone; please report it".into()
        })
    }
}

/// Returns early with a [`Failure`] of the named status and a formatted message.
#[macro_export]
macro_rules! fail {
    ($status:ident, $($message:tt)+) => {
        return Err($crate::Failure::new($crate::Status::$status, move || format!($($message)+)))
    };
}
