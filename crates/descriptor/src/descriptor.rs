//! The 64-byte descriptor (DSA architecture specification, sections 8.1 and 8.3).

use crate::bytes::Field;
use crate::{Address, Code, Op, Opcode, Outcome, crc, dif};

const FLAGS: usize = 4;
const OPCODE: usize = 7;
const RECORD: usize = 8;
const FIRST_OPERAND: usize = 16;
const SECOND_OPERAND: usize = 24;
const SIZE: usize = 32;
/// Where each operation's own fields begin: a third address, a seed, a size or an expected result.
const SPECIFIC: usize = 40;
const DELTA_CAPACITY: usize = 48;
const DELTA_EXPECTED: usize = 56;
const DIF_SOURCE_TAGS: usize = 48;
const DIF_DESTINATION_TAGS: usize = 56;

const DIF_SOURCE_FLAGS: u32 = 0x00ff;
const DIF_DESTINATION_FLAGS: u32 = 0xff00;
const DIF_BLOCK_SHIFT: u32 = 16;

bitflags::bitflags! {
    /// A descriptor's 24 flag bits.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// In a batch, wait for the earlier members, and run only if they all succeeded.
        const FENCE = 0x1;
        /// Wait for the operating system to supply missing pages.
        const BLOCK_ON_FAULT = 0x2;
        /// The completion record's address is valid.
        const RECORD_ADDRESS_VALID = 0x4;
        /// Write the record after success too.
        const REQUEST_RECORD = 0x8;
        /// Test the result against the expected one.
        const CHECK_RESULT = 0x80;
        /// Write to the cache; on a flush, keep the lines.
        const CACHE_CONTROL = 0x100;
        /// Traffic class B for the first address.
        const ADDRESS1_TCB = 0x200;
        /// Traffic class B for the second address.
        const ADDRESS2_TCB = 0x400;
        /// Traffic class B for the third address.
        const ADDRESS3_TCB = 0x800;
        /// See [`crc::Variant::bypass_reflection`].
        const CRC_BYPASS_REFLECTION = 0x2_0000;
        /// See [`crc::Variant::bypass_data_reflection`].
        const CRC_BYPASS_DATA_REFLECTION = 0x4_0000;
    }
}

impl Flags {
    /// The three traffic class hints.
    pub const TRAFFIC_CLASSES: Self =
        Self::ADDRESS1_TCB.union(Self::ADDRESS2_TCB).union(Self::ADDRESS3_TCB);

    /// The flags that a device accepts on this operation (specification, tables 5-3 to 5-5).
    pub const fn legal_for(opcode: Opcode) -> Self {
        use Opcode::*;
        const fn when(condition: bool, flag: Flags) -> u32 {
            if condition { flag.bits() } else { 0 }
        }
        Self::from_bits_retain(
            Self::FENCE.bits()
                | Self::RECORD_ADDRESS_VALID.bits()
                | Self::REQUEST_RECORD.bits()
                | when(!matches!(opcode, Nop | Batch | Drain), Self::BLOCK_ON_FAULT)
                | when(opcode.compares(), Self::CHECK_RESULT)
                | when(opcode.writes() || matches!(opcode, CacheFlush), Self::CACHE_CONTROL)
                | when(!matches!(opcode, Nop | Drain | Fill | CacheFlush), Self::ADDRESS1_TCB)
                | when(
                    opcode.writes() || matches!(opcode, Compare | CacheFlush),
                    Self::ADDRESS2_TCB,
                )
                | when(matches!(opcode, DeltaCreate | Dualcast), Self::ADDRESS3_TCB)
                | when(opcode.checksums(), Self::CRC_BYPASS_REFLECTION)
                | when(opcode.checksums(), Self::CRC_BYPASS_DATA_REFLECTION),
        )
    }
}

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
        let mut flags = self.flags | Flags::RECORD_ADDRESS_VALID | Flags::REQUEST_RECORD;
        let (first, second, size) = match self.op {
            Op::Nop | Op::Drain => (0, 0, 0),
            Op::Batch { list, count } => (list, 0, count),
            Op::Move { src, dst, len } => (src, dst, len),
            Op::Fill { pattern, dst, len } => (pattern as usize, dst, len),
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
                seed.put(&mut bytes, SPECIFIC);
                flags.set(Flags::CRC_BYPASS_REFLECTION, variant.bypass_reflection);
                flags.set(Flags::CRC_BYPASS_DATA_REFLECTION, variant.bypass_data_reflection);
                (src, dst.unwrap_or(0), len)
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
    /// The opcode byte, known or not.
    pub const fn opcode(&self) -> u8 {
        self.0[OPCODE]
    }

    /// All 24 flag bits, known or not.
    pub fn flags(&self) -> Flags {
        Flags::from_bits_retain(u32::get(&self.0, FLAGS) & 0xff_ffff)
    }

    /// Where the answer goes.
    pub fn record(&self) -> Address {
        Field::get(&self.0, RECORD)
    }

    /// What it asks for, if the opcode is known. Reserved bytes are ignored; they are all zero
    /// exactly when encoding the result gives this descriptor again.
    pub fn decode(&self) -> Option<Command> {
        let bytes = &self.0;
        let opcode = Opcode::from_number(self.opcode().into())?;
        let flags = self.flags();
        let first: usize = Field::get(bytes, FIRST_OPERAND);
        let second: usize = Field::get(bytes, SECOND_OPERAND);
        let third: usize = Field::get(bytes, SPECIFIC);
        let size_at = |at| u32::get(bytes, at) as usize;
        let len = size_at(SIZE);
        let op = match opcode {
            Opcode::Nop => Op::Nop,
            Opcode::Drain => Op::Drain,
            Opcode::Batch => Op::Batch { list: first, count: len },
            Opcode::MemMove => Op::Move { src: first, dst: second, len },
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
                seed: Field::get(bytes, SPECIFIC),
                variant: crc::Variant {
                    bypass_reflection: flags.contains(Flags::CRC_BYPASS_REFLECTION),
                    bypass_data_reflection: flags.contains(Flags::CRC_BYPASS_DATA_REFLECTION),
                },
            },
            Opcode::DifCheck | Opcode::DifInsert | Opcode::DifStrip | Opcode::DifUpdate => {
                let dif_flags = u32::get(bytes, SPECIFIC);
                let config = dif::Config {
                    block: dif::BlockSize::from_code((dif_flags >> DIF_BLOCK_SHIFT) as u8),
                    flags: dif::Flags::from_bits_truncate(dif_flags),
                    source: Field::get(bytes, DIF_SOURCE_TAGS),
                    destination: Field::get(bytes, DIF_DESTINATION_TAGS),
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
