//! Trying a device on a known CRC before trusting it with one.
//!
//! Intel's documents say that a device pads CRC input to a whole value, while all code written for
//! one needs it not to. An input of odd length settles the matter, for each width by itself.

use crate::OpenQueue;
use dml_descriptor::{Code, Command, Descriptor, Flags, Op, Opcode, Record, crc};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};

const LEN: usize = 9;
/// CRC-32C and CRC-64/NVME.
const CHECK_VALUES: [u64; 2] = [0xe306_9283, 0xae8b_1486_0a79_9888];

/// Aligned so as to lie within one page.
#[repr(C, align(32))]
struct Memory {
    input: [u8; LEN],
    copy: [AtomicU8; LEN],
    touched: AtomicBool,
}

static MEMORY: Memory = Memory {
    input: *b"123456789",
    copy: [const { AtomicU8::new(0) }; LEN],
    touched: AtomicBool::new(false),
};

/// A question to a device.
#[derive(Clone, Copy)]
pub struct Probe {
    wide: bool,
}

impl Probe {
    /// How often a job lets the probe fail, as by a page fault, before it takes the failure as its own.
    pub const ATTEMPTS: u8 = 16;

    /// The one that the queue's device must answer before it gets this operation.
    pub fn due(queue: &OpenQueue, op: &Op) -> Option<Self> {
        let Op::Crc { variant, .. } = *op else { return None };
        queue.crc_verdict(variant).is_none().then_some(Self { wide: variant.wide })
    }

    /// Whether a descriptor is a probe's, and so no part of any job.
    pub fn is_in(descriptor: &Descriptor) -> bool {
        let source = |command: Command| Some(command.op.operands().next()?.region.address);
        descriptor.decode().and_then(source) == Some(ptr::from_ref(&MEMORY).addr())
    }

    fn variant(self) -> crc::Variant {
        crc::Variant { wide: self.wide, ..Default::default() }
    }

    /// A copy with CRC if that is the only kind that the queue offers. Its memory is static.
    pub fn command(self, queue: &OpenQueue) -> Command {
        // A write makes the page present and writable, so that a real device does not fault on it.
        MEMORY.touched.store(true, Relaxed);
        let (config, src) = (&queue.queue.config, ptr::from_ref(&MEMORY).expose_provenance());
        let dst = (!config.operations.contains(Opcode::Crc)).then_some(src + LEN);
        let flags = if config.block_on_fault { Flags::BLOCK_ON_FAULT } else { Flags::empty() };
        let op = Op::Crc { src, dst, len: LEN, seed: 0, variant: self.variant() };
        Command { flags, ..Command::new(op) }
    }

    /// Records the verdict on the queue's device, or gives the status that left the question open.
    pub fn judge(self, queue: &OpenQueue, record: &Record) -> Result<(), Code> {
        let outcome = record.outcome(Opcode::Crc);
        if outcome.code != Code::Success {
            return Err(outcome.code);
        }
        let is_right = self.variant().truncate(outcome.crc) == CHECK_VALUES[usize::from(self.wide)];
        queue.judge_crc(self.variant(), is_right);
        Ok(())
    }
}
