//! The blocks of 32-bit words through which numbers pass to and from JavaScript.
//!
//! JavaScript can write anything here, so a block holds no address, and each word is read once and
//! then checked like any other input. `src-lowlevel/words.ts` has the same offsets, and a test
//! holds it to these.

use dml_descriptor::{Opcode, Region, dif};
use dml_job::{Flags, Job, Outputs, Status, Trace};
use std::ptr;

macro_rules! offsets {
    ($($(#[$doc:meta])* $name:ident = $value:expr,)+) => {
        $($(#[$doc])* pub(crate) const $name: usize = $value;)+
        pub(crate) const OFFSETS: &[(&str, usize)] = &[$((stringify!($name), $name)),+];
    };
}

offsets! {
    OPERATION = 0,
    FLAGS = 1,
    SOURCE_LENGTH = 2,
    DESTINATION_LENGTH = 4,
    CRC = 6,
    EXPECTED_RESULT = 7,
    PATTERN = 8,
    DIF_FLAGS = 10,
    DIF_BLOCK_SIZE = 11,
    /// The reference tag, then the application tag with its mask in the high half.
    DIF_SOURCE_TAGS = 12,
    DIF_DESTINATION_TAGS = 14,
    STATUS = 16,
    RESULT = 17,
    OFFSET = 18,
    BYTES_COMPLETED = 20,
    CRC_VALUE = 22,
    DELTA_SIZE = 23,
    /// The words of one job, or of one slot of a batch. The call block goes on from here.
    JOB_WORDS = 24,
    PATH = 24,
    PLATFORM = 25,
    NUMA_ID = 26,
    THREAD_POOL = 27,
    WAIT_MODE = 28,
    BATCH_LENGTH = 29,
    PREPARED_BATCH = 30,
    /// The bits below, which say what the call has written.
    REPLY = 31,
    TICKET = 32,
    QUEUE = 33,
    DESCRIPTOR = 34,
    RECORD = 50,
    /// A 64-bit float.
    DIRECT_ANSWER = 58,
    ONLY_QUEUE = 60,
    CALL_WORDS = 61,
    /// In a word that names a handle, a node or a wait mode.
    NONE = 0xffff_ffff,
    REPLY_ACCEPTED = 1,
    REPLY_PENDING = 2,
    REPLY_RESULT = 4,
    REPLY_CRC = 8,
    REPLY_DELTA = 16,
    REPLY_TRACE = 32,
    MAX_BATCH_SLOTS = 1 << 22,
}

/// At least [`JOB_WORDS`] words of JavaScript's memory.
#[derive(Clone, Copy)]
pub(crate) struct Words<const LEN: usize>(*mut u32);

pub(crate) type Slot = Words<JOB_WORDS>;
pub(crate) type CallBlock = Words<CALL_WORDS>;

impl<const LEN: usize> Words<LEN> {
    /// The whole blocks that a region holds; none if it is misaligned.
    ///
    /// # Safety
    ///
    /// The region stays valid for as long as any of the blocks is used.
    pub(crate) unsafe fn all_in(region: Region) -> impl ExactSizeIterator<Item = Self> {
        let count = if region.address.is_multiple_of(4) { region.len / (4 * LEN) } else { 0 };
        (0..count).map(move |index| {
            Self(ptr::with_exposed_provenance_mut(region.address + index * 4 * LEN))
        })
    }

    #[inline(always)]
    pub(crate) fn get(self, at: usize) -> u32 {
        assert!(at < LEN);
        // SAFETY: the contract of `all_in`. Volatile, as another thread may be writing.
        unsafe { self.0.add(at).read_volatile() }
    }

    #[inline(always)]
    pub(crate) fn set(self, at: usize, value: u32) {
        assert!(at < LEN);
        // SAFETY: as for `get`.
        unsafe { self.0.add(at).write_volatile(value) }
    }

    #[inline(always)]
    pub(crate) fn optional(self, at: usize) -> Option<u32> {
        Some(self.get(at)).filter(|&word| word as usize != NONE)
    }

    #[inline(always)]
    fn get_wide(self, at: usize) -> usize {
        self.get(at) as usize | (self.get(at + 1) as usize) << 32
    }

    #[inline(always)]
    fn set_wide(self, at: usize, value: usize) {
        self.set(at, value as u32);
        self.set(at + 1, (value >> 32) as u32);
    }

    #[inline(always)]
    fn tags(self, at: usize) -> dif::Tags {
        let both = self.get(at + 1);
        dif::Tags {
            reference: self.get(at),
            application: both as u16,
            application_mask: (both >> 16) as u16,
        }
    }

    #[inline(always)]
    pub(crate) fn pattern(self) -> u64 {
        self.get_wide(PATTERN) as u64
    }

    #[inline(always)]
    pub(crate) fn job(self) -> Job {
        Job {
            operation: self.get(OPERATION),
            flags: Flags::from_bits_retain(self.get(FLAGS)),
            source_len: self.get_wide(SOURCE_LENGTH),
            destination_len: self.get_wide(DESTINATION_LENGTH),
            crc: self.get(CRC),
            expected_result: self.get(EXPECTED_RESULT) as u8,
            pattern: self.pattern(),
            dif_flags: dif::Flags::from_bits_truncate(self.get(DIF_FLAGS)),
            dif_block_len: self.get(DIF_BLOCK_SIZE),
            dif_source: self.tags(DIF_SOURCE_TAGS),
            dif_destination: self.tags(DIF_DESTINATION_TAGS),
        }
    }

    pub(crate) fn outputs(self) -> Outputs {
        Outputs {
            status: Status::from_number(self.get(STATUS)).unwrap_or(Status::JobCorrupted),
            result: self.get(RESULT) as u8,
            offset: self.get_wide(OFFSET),
            completed: self.get_wide(BYTES_COMPLETED),
            crc: self.get(CRC_VALUE),
            delta_len: self.get(DELTA_SIZE),
        }
    }

    #[inline(always)]
    pub(crate) fn set_outputs(self, outputs: &Outputs) {
        self.set(STATUS, outputs.status as u32);
        self.set(RESULT, outputs.result.into());
        self.set_wide(OFFSET, outputs.offset);
        self.set_wide(BYTES_COMPLETED, outputs.completed);
        self.set(CRC_VALUE, outputs.crc);
        self.set(DELTA_SIZE, outputs.delta_len);
    }
}

impl CallBlock {
    /// Reports a job that ran, and which of its fields that changes.
    #[inline(always)]
    pub(crate) fn reply(self, opcode: Opcode, outputs: &Outputs) {
        use Opcode::*;
        let written = match opcode {
            Crc | CopyCrc => REPLY_CRC,
            DeltaCreate => REPLY_RESULT | REPLY_DELTA,
            Compare | ComparePattern | DifCheck | DifStrip | DifUpdate => REPLY_RESULT,
            MemMove if outputs.status == Status::PageFaultError => REPLY_RESULT,
            _ => 0,
        };
        self.set_outputs(outputs);
        self.set(REPLY, (REPLY_ACCEPTED | written) as u32);
    }

    /// Answers a direct call, or declines it.
    #[inline(always)]
    pub(crate) fn answer(self, answer: Option<f64>) {
        const DECLINED: f64 = -2.0;
        // SAFETY: the contract of `all_in`, and the two words lie inside the block. One store, so
        // that JavaScript's one load can be served from it.
        unsafe {
            self.0.add(DIRECT_ANSWER).cast::<f64>().write_unaligned(answer.unwrap_or(DECLINED))
        }
    }

    pub(crate) fn add_trace(self, trace: &Trace) {
        self.set(QUEUE, trace.queue as u32);
        for (start, bytes) in [(DESCRIPTOR, &trace.descriptor.0[..]), (RECORD, &trace.record.0[..])]
        {
            for (index, word) in bytes.as_chunks().0.iter().enumerate() {
                self.set(start + index, u32::from_ne_bytes(*word));
            }
        }
        self.set(REPLY, self.get(REPLY) | REPLY_TRACE as u32);
    }
}
