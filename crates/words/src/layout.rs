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

/// Declares the offset of each field from the number of words that it takes. A mark takes none.
macro_rules! layout {
    ($at:expr, [$($done:tt)*]) => { constants! { OFFSETS: usize; $($done)* } };
    ($at:expr, [$($done:tt)*] $(#[doc = $doc:literal])* $name:ident: $words:literal, $($rest:tt)*) => {
        layout! { $at + $words, [$($done)* $(#[doc = $doc])* $name = $at,] $($rest)* }
    };
}

layout! {
    0, []
    /// A job's inputs start here. In a field of two words, the low one comes first.
    OPERATION: 1,
    FLAGS: 1,
    SOURCE_LENGTH: 2,
    DESTINATION_LENGTH: 2,
    CRC_SEED: 1,
    EXPECTED_RESULT: 1,
    PATTERN: 2,
    DIF_FLAGS: 1,
    DIF_BLOCK_SIZE: 1,
    /// The reference tag, then the application tag with its mask in the high half.
    DIF_SOURCE_TAGS: 2,
    DIF_DESTINATION_TAGS: 2,
    CRC64_SEED: 2,
    BLOCK_LENGTH: 2,
    /// The words of a job's inputs. Its outputs follow.
    INPUT_WORDS: 0,
    OFFSET: 2,
    BYTES_COMPLETED: 2,
    CRC_VALUE: 2,
    STATUS: 1,
    RESULT: 1,
    DELTA_SIZE: 1,
    /// 0, unless a device ended the job: its status, whether it was retried, and in the high half its queue.
    DEVICE_STOP: 1,
    /// The words of one job, or of one slot of a batch. The rest are the call block's alone.
    JOB_WORDS: 0,
    /// A direct call's answer, as an aligned 64-bit float.
    DIRECT_ANSWER: 2,
    /// The most bytes that a direct call may take on, below 2³¹; or the complement of a platform's handle.
    DIRECT_LIMIT: 1,
    /// Where and how the job runs starts here.
    PATH: 1,
    PLATFORM: 1,
    NUMA_ID: 1,
    ONLY_QUEUE: 1,
    /// The `ROUTING_` bits.
    ROUTING: 1,
    THREAD_POOL: 1,
    WAIT_MODE: 1,
    BATCH_LENGTH: 1,
    PREPARED_BATCH: 1,
    /// The id of the submitted job that a call is about.
    SUBMISSION: 1,
    /// The `REPLY_` bits, which say what the call has written; 0 for a refusal.
    REPLY: 1,
    /// The handle under which a batch has just been kept ready.
    NEWLY_PREPARED_BATCH: 1,
    /// The last job whose outcome JavaScript has taken, which can then be forgotten.
    TAKEN_SUBMISSION: 1,
    /// The id that the next job to be submitted gets.
    NEXT_SUBMISSION: 1,
    /// In a reply: 0, unless a device that missed its timeout can still reach the job's memory.
    OVERDUE_LOAN: 1,
    /// The jobs that had finished by the last submission, and have not been collected.
    UNCOLLECTED: 1,
    /// The bytes that the job had to work through. Its report follows.
    JOB_BYTES: 2,
    CPU_BYTES: 2,
    /// Bit k stands for the reason of that number.
    REASONS: 1,
    /// 0 for none.
    DEVICE_STATUS: 1,
    REPORTED_QUEUES: 1,
    /// Which of those to give. Its position among the platform's queues, and its counts, follow.
    REPORTED_INDEX: 1,
    REPORTED_QUEUE: 1,
    REPORTED_BYTES: 2,
    REPORTED_DESCRIPTORS: 2,
    REPORTED_FAULTS: 2,
    QUEUE: 1,
    /// The one that was sent, or is to be.
    DESCRIPTOR: 16,
    RECORD: 8,
    CALL_WORDS: 0,
}

constants! {
    VALUES: u32;
    /// In a word that names a handle, a submission, a node, a queue or a wait mode.
    NONE = 0xffff_ffff,
    /// The job ran, or began to.
    REPLY_ACCEPTED = 1,
    /// The job is still running.
    REPLY_PENDING = 2,
    /// No job has the id.
    REPLY_UNKNOWN = 4,
    /// The job changes its `result` and `offset`.
    REPLY_RESULT = 8,
    /// The job changes its `crc`.
    REPLY_CRC = 16,
    /// The job changes its `destinationLength`.
    REPLY_DELTA = 32,
    /// The queue, the descriptor and the record are those of a device's first part.
    REPLY_EXCHANGE = 64,
    /// The job changes its `crc64`.
    REPLY_CRC64 = 128,
    /// The host has just been found too slow for the emulator's speed.
    REPLY_SPEED_WARNING = 256,
    /// The hardware path waits for room, and goes on after page faults.
    ROUTING_RETRY = 1,
    /// The job wants the devices of the node that holds its data.
    ROUTING_NEAR_DATA = 2,
    MAX_BATCH_SLOTS = 1 << 22,
}

/// The answer to a direct call that has done nothing.
pub const DECLINED: f64 = -2.0;
