//! Reading and writing a block.

use crate::layout::*;
use dml_descriptor::{Descriptor, Opcode, Region, dif};
use dml_job::{DeviceStop, FirstExchange, Flags, Job, Outputs, QueueReport, Report, Status};
use std::{array, ptr};

/// At least [`JOB_WORDS`] words of JavaScript's memory.
#[derive(Clone, Copy)]
pub struct Words<const LEN: usize>(*mut u32);

/// A task of a batch.
pub type Slot = Words<JOB_WORDS>;
/// The job of the call in progress, with its route and its reply.
pub type CallBlock = Words<CALL_WORDS>;

impl<const LEN: usize> Words<LEN> {
    /// The whole blocks that a region holds; none if it is misaligned.
    ///
    /// # Safety
    ///
    /// The region stays valid for as long as any of the blocks is used.
    pub unsafe fn all_in(region: Region) -> impl ExactSizeIterator<Item = Self> {
        let count = if region.address.is_multiple_of(4) { region.len / (4 * LEN) } else { 0 };
        (0..count).map(move |index| {
            Self(ptr::with_exposed_provenance_mut(region.address + index * 4 * LEN))
        })
    }

    /// One word.
    #[inline(always)]
    pub fn get(self, at: usize) -> u32 {
        assert!(at < LEN);
        // SAFETY: the contract of `all_in`. Volatile, as another thread may be writing.
        unsafe { self.0.add(at).read_volatile() }
    }

    /// Sets one word.
    #[inline(always)]
    pub fn set(self, at: usize, value: u32) {
        assert!(at < LEN);
        // SAFETY: as for `get`.
        unsafe { self.0.add(at).write_volatile(value) }
    }

    /// One word, unless it is [`NONE`].
    #[inline(always)]
    pub fn optional(self, at: usize) -> Option<u32> {
        Some(self.get(at)).filter(|&word| word != NONE)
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

    /// The pattern alone.
    #[inline(always)]
    pub fn pattern(self) -> u64 {
        self.get_wide(PATTERN) as u64
    }

    /// The seed of the CRC that these flags ask for.
    #[inline(always)]
    pub fn seed(self, flags: Flags) -> u64 {
        if flags.contains(Flags::CRC64) {
            self.get_wide(CRC64_SEED) as u64
        } else {
            self.get(CRC_SEED).into()
        }
    }

    /// The inputs.
    #[inline(always)]
    pub fn job(self) -> Job {
        let flags = Flags::from_bits_retain(self.get(FLAGS));
        Job {
            operation: self.get(OPERATION),
            flags,
            source_len: self.get_wide(SOURCE_LENGTH),
            destination_len: self.get_wide(DESTINATION_LENGTH),
            crc: self.seed(flags),
            block_len: self.get_wide(BLOCK_LENGTH),
            expected_result: self.get(EXPECTED_RESULT) as u8,
            pattern: self.pattern(),
            dif_flags: dif::Flags::from_bits_truncate(self.get(DIF_FLAGS)),
            dif_block_len: self.get(DIF_BLOCK_SIZE),
            dif_source: self.tags(DIF_SOURCE_TAGS),
            dif_destination: self.tags(DIF_DESTINATION_TAGS),
        }
    }

    /// The outputs.
    pub fn outputs(self) -> Outputs {
        let stop = self.get(DEVICE_STOP);
        Outputs {
            status: Status::from_number(self.get(STATUS)).unwrap_or(Status::JobCorrupted),
            result: self.get(RESULT) as u8,
            offset: self.get_wide(OFFSET),
            completed: self.get_wide(BYTES_COMPLETED),
            crc: self.get_wide(CRC_VALUE) as u64,
            delta_len: self.get(DELTA_SIZE),
            stop: DeviceStop {
                status: stop as u8,
                was_retried: stop & 0x100 != 0,
                queue: (stop >> 16) as u16,
            },
        }
    }

    /// Sets the one output. One store, so that JavaScript's one load can be served from it.
    #[inline(always)]
    pub fn set_crc(self, crc: u64) {
        // SAFETY: the contract of `all_in`, and every block has a job's words.
        unsafe { self.0.add(CRC_VALUE).cast::<u64>().write_unaligned(crc) }
    }

    /// Sets the outputs.
    #[inline(always)]
    pub fn set_outputs(self, outputs: &Outputs) {
        self.set(STATUS, outputs.status as u32);
        self.set(RESULT, outputs.result.into());
        self.set_wide(OFFSET, outputs.offset);
        self.set_wide(BYTES_COMPLETED, outputs.completed);
        self.set_crc(outputs.crc);
        self.set(DELTA_SIZE, outputs.delta_len);
        let DeviceStop { status, was_retried, queue } = outputs.stop;
        self.set(
            DEVICE_STOP,
            u32::from(status) | u32::from(was_retried) << 8 | u32::from(queue) << 16,
        );
    }
}

/// The `REPLY_` bits for the fields that a job changes by ending with this status.
#[inline(always)]
pub fn changed_fields(opcode: Opcode, flags: Flags, status: Status) -> u32 {
    use Opcode::*;
    match opcode {
        _ if status == Status::Cancelled || flags.contains(Flags::PER_BLOCK) => 0,
        Crc | CopyCrc if flags.contains(Flags::CRC64) => REPLY_CRC64,
        DixGenerate if flags.contains(Flags::CHECK_RESULT) => REPLY_RESULT,
        Crc | CopyCrc => REPLY_CRC,
        DeltaCreate => REPLY_RESULT | REPLY_DELTA,
        Compare | ComparePattern | DifCheck | DifStrip | DifUpdate => REPLY_RESULT,
        MemMove if status == Status::PageFaultError => REPLY_RESULT,
        _ => 0,
    }
}

impl CallBlock {
    /// Answers a direct call, or declines it.
    #[inline(always)]
    pub fn answer(self, answer: Option<f64>) {
        // SAFETY: the contract of `all_in`, and the two words lie inside the block. One store, so
        // that JavaScript's one load can be served from it.
        unsafe {
            self.0.add(DIRECT_ANSWER).cast::<f64>().write_unaligned(answer.unwrap_or(DECLINED))
        }
    }

    /// See [`DIRECT_LIMIT`].
    #[inline(always)]
    pub fn direct_limit(self) -> i32 {
        self.get(DIRECT_LIMIT) as i32
    }

    /// The descriptor to send.
    pub fn descriptor(self) -> Descriptor {
        Descriptor(array::from_fn(|at| self.get(DESCRIPTOR + at / 4).to_ne_bytes()[at % 4]))
    }

    /// Sets all of a job's report but its queues.
    #[inline(always)]
    pub fn set_report(self, job_len: usize, report: &Report) {
        self.set_wide(JOB_BYTES, job_len);
        self.set_wide(CPU_BYTES, report.cpu_bytes);
        self.set(REASONS, report.reasons.into());
        self.set(DEVICE_STATUS, report.device_status.into());
        self.set(REPORTED_QUEUES, report.queues.len() as u32);
    }

    /// Sets one of those.
    pub fn set_reported_queue(
        self,
        &QueueReport { queue, bytes, descriptors, faults }: &QueueReport,
    ) {
        self.set(REPORTED_QUEUE, queue as u32);
        self.set_wide(REPORTED_BYTES, bytes);
        self.set_wide(REPORTED_DESCRIPTORS, descriptors);
        self.set_wide(REPORTED_FAULTS, faults);
    }

    /// Adds an exchange with a device to the reply.
    pub fn add_exchange(self, exchange: &FirstExchange) {
        self.set(QUEUE, exchange.queue as u32);
        for (start, bytes) in
            [(DESCRIPTOR, &exchange.descriptor.0[..]), (RECORD, &exchange.record.0[..])]
        {
            for (index, word) in bytes.as_chunks().0.iter().enumerate() {
                self.set(start + index, u32::from_ne_bytes(*word));
            }
        }
        self.set(REPLY, self.get(REPLY) | REPLY_EXCHANGE);
    }
}
