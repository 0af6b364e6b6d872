//! Where each word is, and what some of them can hold.

use dml_descriptor::Member;

/// Declares constants, and a list of them under the name `$list`.
macro_rules! constants {
    ($list:ident: $type:ty; $($(#[doc = $doc:literal])* $name:ident = $value:expr,)+) => {
        $($(#[doc = $doc])* #[allow(missing_docs)] pub const $name: $type = $value;)+

        /// The constants as they were declared.
        pub const $list: &[Member] = &[$(
            Member { name: stringify!($name), value: $name as u32, doc: concat!($($doc),*) }
        ),+];
    };
}

constants! {
    OFFSETS: usize;
    /// A job's inputs start here.
    OPERATION = 0,
    FLAGS = 1,
    /// Two words, like every length and offset: the low one first.
    SOURCE_LENGTH = 2,
    DESTINATION_LENGTH = 4,
    CRC_SEED = 6,
    EXPECTED_RESULT = 7,
    PATTERN = 8,
    DIF_FLAGS = 10,
    DIF_BLOCK_SIZE = 11,
    /// The reference tag, then the application tag with its mask in the high half.
    DIF_SOURCE_TAGS = 12,
    DIF_DESTINATION_TAGS = 14,
    /// The words of a job's inputs. Its outputs follow.
    INPUT_WORDS = 16,
    STATUS = 16,
    RESULT = 17,
    OFFSET = 18,
    BYTES_COMPLETED = 20,
    CRC_VALUE = 22,
    DELTA_SIZE = 23,
    /// The words of one job, or of one slot of a batch. The call block's own inputs follow.
    JOB_WORDS = 24,
    PATH = 24,
    PLATFORM = 25,
    NUMA_ID = 26,
    ONLY_QUEUE = 27,
    THREAD_POOL = 28,
    WAIT_MODE = 29,
    BATCH_LENGTH = 30,
    PREPARED_BATCH = 31,
    /// JavaScript's number for a submitted job.
    TICKET = 32,
    /// The call block's own outputs start here, with an aligned 64-bit float.
    DIRECT_ANSWER = 34,
    /// The `REPLY_` bits, which say what the call has written; 0 for a refusal.
    REPLY = 36,
    /// The handle under which a batch has just been kept ready.
    NEWLY_PREPARED_BATCH = 37,
    /// A job that has finished and has not been dismissed.
    FINISHED_TICKET = 38,
    /// The jobs that timed out, and whose memory a device may still use.
    STRANDED_JOBS = 39,
    QUEUE = 40,
    /// The one that was sent, or is to be.
    DESCRIPTOR = 41,
    RECORD = 57,
    CALL_WORDS = 65,
}

constants! {
    VALUES: u32;
    /// In a word that names a handle, a ticket, a node, a queue or a wait mode.
    NONE = 0xffff_ffff,
    /// The job ran, or began to.
    REPLY_ACCEPTED = 1,
    /// The job is still running.
    REPLY_PENDING = 2,
    /// No job was ever submitted under the ticket.
    REPLY_UNKNOWN = 4,
    /// The job changes its `result` and `offset`.
    REPLY_RESULT = 8,
    /// The job changes its `crc`.
    REPLY_CRC = 16,
    /// The job changes its `destinationLength`.
    REPLY_DELTA = 32,
    /// The queue, the descriptor and the record are those of a device's first part.
    REPLY_TRACE = 64,
    MAX_BATCH_SLOTS = 1 << 22,
}

/// The answer to a direct call that has done nothing.
pub const DECLINED: f64 = -2.0;
