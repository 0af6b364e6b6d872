//! The 64-byte descriptor (DSA architecture specification, sections 8.1 and 8.3).

use crate::bytes::Wire;
use crate::{Address, Code, Flags, Op, Opcode, Outcome, dif};

const FLAGS: usize = 4;
const OPCODE: usize = 7;
const RECORD: usize = 8;
pub(crate) const FIRST_OPERAND: usize = 16;
pub(crate) const SECOND_OPERAND: usize = 24;
pub(crate) const SIZE: usize = 32;
/// Where each operation's own fields begin: a third address, a seed, a size or an expected result.
pub(crate) const SPECIFIC: usize = 40;
pub(crate) const DELTA_CAPACITY: usize = 48;
pub(crate) const DELTA_EXPECTED: usize = 56;
pub(crate) const SEED_ADDRESS: usize = 48;
pub(crate) const FETCH_STRIDE: usize = 48;
pub(crate) const DIF_SOURCE_TAGS: usize = 48;
pub(crate) const DIF_DESTINATION_TAGS: usize = 56;

pub(crate) const FLAG_BITS: u32 = 0xff_ffff;
const DIF_SOURCE_FLAGS: u32 = 0x00ff;
const DIF_DESTINATION_FLAGS: u32 = 0xff00;
const DIF_BLOCK_SHIFT: u32 = 16;

/// An operation and how to run it: all that a descriptor says, but where to answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command {
    /// The work.
    pub op: Op,
    /// Flags besides those that `op` implies.
    pub flags: Flags,
    /// The expectation that [`Flags::CHECK_RESULT`] tests.
    pub expected: u8,
}

/// A descriptor, aligned as portals and batch lists need it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(64))]
pub struct Descriptor(pub [u8; 64]);

impl Command {
    /// An operation with no flags.
    pub const fn new(op: Op) -> Self {
        Self { op, flags: Flags::empty(), expected: 0 }
    }

    /// Whether a batch ends before this task, given whether an earlier one has failed.
    #[inline]
    pub const fn is_barred(&self, after_failure: bool) -> bool {
        after_failure && self.flags.contains(Flags::FENCE)
    }

    /// Turns a success whose result is not the expected one into a false predicate.
    #[inline]
    pub fn judge(&self, outcome: Outcome) -> Outcome {
        if !self.flags.contains(Flags::CHECK_RESULT) || outcome.code != Code::Success {
            return outcome;
        }
        let met = match self.op {
            Op::DeltaCreate { .. } => self.expected >> outcome.result.min(7) & 1 == 1,
            _ => self.expected & 1 == outcome.result,
        };
        if met { outcome } else { Outcome { code: Code::FalsePredicate, ..outcome } }
    }

    /// The descriptor that asks for this, and for an answer at `record`.
    ///
    /// # Panics
    ///
    /// If a size needs more than 32 bits: take a [part](Op::part) first.
    pub fn encode(&self, record: Address) -> Descriptor {
        let narrow = |size: usize| u32::try_from(size).expect("a descriptor's sizes have 32 bits");
        let mut bytes = [0; 64];
        let mut flags = self.flags | Flags::ALWAYS_ANSWER;
        let (first, second, size) = match self.op {
            Op::Nop | Op::Drain => (0, 0, 0),
            Op::Batch { list, count } => (list, 0, count),
            Op::Move { src, dst, len } => (src, dst, len),
            Op::Fill { pattern, dst, len } => (pattern as usize, dst, len),
            Op::WideFill { pattern: [lower, upper], dst, len } => {
                upper.put(&mut bytes, SPECIFIC);
                flags |= Flags::FILL_WIDE_PATTERN;
                (lower as usize, dst, len)
            }
            Op::TranslationFetch { src, len, stride } => {
                stride.unwrap_or(0).put(&mut bytes, FETCH_STRIDE);
                flags.set(Flags::FETCH_USE_STRIDE, stride.is_some());
                (src, 0, len)
            }
            Op::Compare { first, second, len } => {
                bytes[SPECIFIC] = self.expected;
                (first, second, len)
            }
            Op::ComparePattern { src, pattern, len } => {
                bytes[SPECIFIC] = self.expected;
                (src, pattern as usize, len)
            }
            Op::DeltaCreate { old, new, len, record, capacity } => {
                record.put(&mut bytes, SPECIFIC);
                narrow(capacity).put(&mut bytes, DELTA_CAPACITY);
                bytes[DELTA_EXPECTED] = self.expected;
                (old, new, len)
            }
            Op::DeltaApply { record, len, dst, dst_len } => {
                narrow(len).put(&mut bytes, SPECIFIC);
                (record, dst, dst_len)
            }
            Op::Dualcast { src, dst, len } => {
                dst[1].put(&mut bytes, SPECIFIC);
                (src, dst[0], len)
            }
            Op::Crc { src, dst, len, seed, variant } => {
                variant.truncate(seed).put(&mut bytes, SPECIFIC);
                flags.set(Flags::CRC_64, variant.wide);
                flags.set(Flags::CRC_BYPASS_REFLECTION, variant.bypass_reflection);
                flags.set(Flags::CRC_BYPASS_DATA_REFLECTION, variant.bypass_data_reflection);
                (src, dst.unwrap_or(0), len)
            }
            // These two have no descriptor, so they show the first one that would go for them.
            Op::Scan(scan) => return Self { op: scan.block(0), ..*self }.encode(record),
            Op::Dif { action: dif::Action::CheckApart, src, len, config, .. } => {
                encode_dif(dif::Action::Generate, &config, &mut bytes);
                (src, 0, len)
            }
            Op::Dif { action, src, dst, len, config } => {
                encode_dif(action, &config, &mut bytes);
                (src, if action == dif::Action::Check { 0 } else { dst }, len)
            }
            Op::CacheFlush { dst, len, keep_lines } => {
                flags.set(Flags::CACHE_CONTROL, keep_lines);
                (0, dst, len)
            }
        };
        flags.bits().put(&mut bytes, FLAGS);
        bytes[OPCODE] = self.op.opcode() as u8;
        record.put(&mut bytes, RECORD);
        first.put(&mut bytes, FIRST_OPERAND);
        second.put(&mut bytes, SECOND_OPERAND);
        narrow(size).put(&mut bytes, SIZE);
        Descriptor(bytes)
    }
}

/// The side that an action does not use is reserved, so it stays zero.
fn encode_dif(action: dif::Action, config: &dif::Config, bytes: &mut [u8; 64]) {
    let mut flags = (config.flags & dif::Flags::all()).bits();
    if action.reads_fields() {
        config.source.put(bytes, DIF_SOURCE_TAGS);
    } else {
        flags &= !DIF_SOURCE_FLAGS;
    }
    if action.writes_fields() {
        config.destination.put(bytes, DIF_DESTINATION_TAGS);
    } else {
        flags &= !DIF_DESTINATION_FLAGS;
    }
    (flags | u32::from(config.block.code()) << DIF_BLOCK_SHIFT).put(bytes, SPECIFIC);
}

impl Descriptor {
    /// A descriptor whose other bytes are 0. Only the low 24 bits of `flags` count.
    pub fn new(opcode: u8, flags: Flags, record: Address) -> Self {
        let mut descriptor = Self([0; 64]);
        descriptor.0[OPCODE] = opcode;
        descriptor.answered_at(record, flags)
    }

    /// The same, with another address for its record and with more flags.
    #[must_use]
    pub fn answered_at(mut self, record: Address, flags: Flags) -> Self {
        (u32::get(&self.0, FLAGS) | flags.bits() & FLAG_BITS).put(&mut self.0, FLAGS);
        record.put(&mut self.0, RECORD);
        self
    }

    /// The opcode byte, known or not.
    pub const fn opcode(&self) -> u8 {
        self.0[OPCODE]
    }

    /// All 24 flag bits, known or not.
    pub fn flags(&self) -> Flags {
        Flags::from_bits_retain(u32::get(&self.0, FLAGS) & FLAG_BITS)
    }

    /// Where the answer goes.
    pub fn record(&self) -> Address {
        Wire::get(&self.0, RECORD)
    }

    /// What it asks for, if the opcode is known. Reserved bytes are ignored, and so are the
    /// addresses of a seed and of readbacks, which only [`Self::get`] gives.
    pub fn decode(&self) -> Option<Command> {
        let bytes = &self.0;
        let opcode = Opcode::from_number(self.opcode().into())?;
        let flags = self.flags();
        let first: usize = Wire::get(bytes, FIRST_OPERAND);
        let second: usize = Wire::get(bytes, SECOND_OPERAND);
        let third: usize = Wire::get(bytes, SPECIFIC);
        let size_at = |at| u32::get(bytes, at) as usize;
        let len = size_at(SIZE);
        let op = match opcode {
            Opcode::Nop => Op::Nop,
            Opcode::Drain => Op::Drain,
            Opcode::Batch => Op::Batch { list: first, count: len },
            Opcode::MemMove => Op::Move { src: first, dst: second, len },
            Opcode::Fill if flags.contains(Flags::FILL_WIDE_PATTERN) => {
                Op::WideFill { pattern: [first as u64, third as u64], dst: second, len }
            }
            Opcode::TranslationFetch => Op::TranslationFetch {
                src: first,
                len,
                stride: flags
                    .contains(Flags::FETCH_USE_STRIDE)
                    .then(|| Wire::get(bytes, FETCH_STRIDE)),
            },
            Opcode::Fill => Op::Fill { pattern: first as u64, dst: second, len },
            Opcode::Compare => Op::Compare { first, second, len },
            Opcode::ComparePattern => {
                Op::ComparePattern { src: first, pattern: second as u64, len }
            }
            Opcode::DeltaCreate => Op::DeltaCreate {
                old: first,
                new: second,
                len,
                record: third,
                capacity: size_at(DELTA_CAPACITY),
            },
            Opcode::DeltaApply => {
                Op::DeltaApply { record: first, len: size_at(SPECIFIC), dst: second, dst_len: len }
            }
            Opcode::Dualcast => Op::Dualcast { src: first, dst: [second, third], len },
            Opcode::Crc | Opcode::CopyCrc => Op::Crc {
                src: first,
                dst: (opcode == Opcode::CopyCrc).then_some(second),
                len,
                seed: flags.crc_variant().truncate(third as u64),
                variant: flags.crc_variant(),
            },
            Opcode::DifCheck
            | Opcode::DifInsert
            | Opcode::DifStrip
            | Opcode::DifUpdate
            | Opcode::DixGenerate => {
                let dif_flags = u32::get(bytes, SPECIFIC);
                let config = dif::Config {
                    block: dif::BlockSize::from_code((dif_flags >> DIF_BLOCK_SHIFT) as u8),
                    flags: dif::Flags::from_bits_truncate(dif_flags),
                    source: Wire::get(bytes, DIF_SOURCE_TAGS),
                    destination: Wire::get(bytes, DIF_DESTINATION_TAGS),
                };
                Op::Dif { action: dif::Action::of(opcode)?, src: first, dst: second, len, config }
            }
            Opcode::CacheFlush => Op::CacheFlush {
                dst: second,
                len,
                keep_lines: flags.contains(Flags::CACHE_CONTROL),
            },
        };
        let expected = match opcode {
            Opcode::Compare | Opcode::ComparePattern => bytes[SPECIFIC],
            Opcode::DeltaCreate => bytes[DELTA_EXPECTED],
            _ => 0,
        };
        Some(Command { op, flags, expected })
    }
}
