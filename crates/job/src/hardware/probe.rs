//! Trying a device on a known CRC before trusting it with one.
//!
//! Intel's documents say that a device pads CRC input to four bytes, while all code written for
//! one needs it not to. An input of odd length settles the matter.

use dml_descriptor::{Code, Command, Flags, Op, Opcode, Record, crc};
use dml_device::OpenQueue;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};

/// How often a job lets the probe fail, as by a page fault, before it takes the failure as its own.
pub(super) const ATTEMPTS: usize = 16;

const LEN: usize = 9;
const CRC: u32 = 0xe306_9283;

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

fn address() -> usize {
    ptr::from_ref(&MEMORY).expose_provenance()
}

pub(super) fn is_due(queue: &OpenQueue, command: &Command) -> bool {
    command.op.opcode().checksums() && queue.crc_verdict.get().is_none()
}

/// The probe, as a copy with CRC if that is the only kind that the queue offers.
pub(super) fn command(queue: &OpenQueue) -> Command {
    // A write makes the page present and writable, so that a real device does not fault on it.
    MEMORY.touched.store(true, Relaxed);
    let dst = (!queue.offers(Opcode::Crc)).then(|| address() + LEN);
    let flags =
        if queue.queue.config.block_on_fault { Flags::BLOCK_ON_FAULT } else { Flags::empty() };
    Command {
        flags,
        ..Command::new(Op::Crc {
            src: address(),
            dst,
            len: LEN,
            seed: 0,
            variant: crc::Variant::default(),
        })
    }
}

pub(super) fn is_probe(op: &Op) -> bool {
    matches!(*op, Op::Crc { src, .. } if src == address())
}

/// Records the verdict on the queue's device, or gives the status that left the question open.
pub(super) fn judge(queue: &OpenQueue, record: &Record) -> Result<(), Code> {
    let outcome = record.outcome(Opcode::Crc);
    if outcome.code != Code::Success {
        return Err(outcome.code);
    }
    queue.crc_verdict.get_or_init(|| outcome.crc as u32 == CRC);
    Ok(())
}
