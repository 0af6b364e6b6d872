//! One case per operation, holding just what that operation needs.

use crate::{Opcode, Scan, crc, dif};

/// A virtual address of this process, whose pointer's provenance has been exposed.
pub type Address = usize;

/// The format and limits of delta records.
pub mod delta {
    /// The unit in which inputs are compared.
    pub const WORD_LEN: usize = 8;
    /// A 16-bit word index, then the new word.
    pub const ENTRY_LEN: usize = 10;
    /// The most input that a 16-bit index can address.
    pub const MAX_INPUT_LEN: usize = 0x8_0000;
    /// The least room that a descriptor may offer for a record.
    pub const MIN_CAPACITY: usize = 80;
}

/// A run of bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Region {
    /// Its first byte.
    pub address: Address,
    /// Its length in bytes.
    pub len: usize,
}

impl Region {
    /// Whether the two share a byte. Touching is not overlap.
    #[inline]
    pub const fn overlaps(self, other: Self) -> bool {
        let (low, high) = if self.address <= other.address { (self, other) } else { (other, self) };
        high.len != 0 && high.address - low.address < low.len
    }
}

/// Memory that an operation uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operand {
    /// All the bytes that it may reach.
    pub region: Region,
    /// Whether it is a destination.
    pub written: bool,
}

/// A piece of work. `len` always counts the bytes that it works through, in its source if it has
/// one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the cases are those of `Opcode`")]
pub enum Op {
    Nop,
    Drain,
    Batch { list: Address, count: usize },
    Move { src: Address, dst: Address, len: usize },
    Fill { pattern: u64, dst: Address, len: usize },
    WideFill { pattern: [u64; 2], dst: Address, len: usize },
    Compare { first: Address, second: Address, len: usize },
    ComparePattern { src: Address, pattern: u64, len: usize },
    DeltaCreate { old: Address, new: Address, len: usize, record: Address, capacity: usize },
    DeltaApply { record: Address, len: usize, dst: Address, dst_len: usize },
    Dualcast { src: Address, dst: [Address; 2], len: usize },
    TranslationFetch { src: Address, len: usize, stride: Option<u32> },
    Crc { src: Address, dst: Option<Address>, len: usize, seed: u64, variant: crc::Variant },
    Dif { action: dif::Action, src: Address, dst: Address, len: usize, config: dif::Config },
    CacheFlush { dst: Address, len: usize, keep_lines: bool },
    Scan(Scan),
}

const _: () = assert!(size_of::<Op>() <= 56, "every call and every task of a batch copies one");

impl Op {
    /// The most bytes that any device takes in one descriptor.
    pub const MAX_TRANSFER: usize = 1 << 31;

    /// The operation's number.
    #[inline]
    pub const fn opcode(&self) -> Opcode {
        match self {
            Self::Nop => Opcode::Nop,
            Self::Drain => Opcode::Drain,
            Self::Batch { .. } => Opcode::Batch,
            Self::Move { .. } => Opcode::MemMove,
            Self::Fill { .. } | Self::WideFill { .. } => Opcode::Fill,
            Self::TranslationFetch { .. } => Opcode::TranslationFetch,
            Self::Compare { .. } => Opcode::Compare,
            Self::ComparePattern { .. } => Opcode::ComparePattern,
            Self::DeltaCreate { .. } => Opcode::DeltaCreate,
            Self::DeltaApply { .. } => Opcode::DeltaApply,
            Self::Dualcast { .. } => Opcode::Dualcast,
            Self::Crc { dst: None, .. } => Opcode::Crc,
            Self::Crc { dst: Some(_), .. } => Opcode::CopyCrc,
            Self::Dif { action: dif::Action::Check, .. } => Opcode::DifCheck,
            Self::Dif { action: dif::Action::Insert, .. } => Opcode::DifInsert,
            Self::Dif { action: dif::Action::Strip, .. } => Opcode::DifStrip,
            Self::Dif { action: dif::Action::Update, .. } => Opcode::DifUpdate,
            Self::Dif { action: dif::Action::Generate | dif::Action::CheckApart, .. } => {
                Opcode::DixGenerate
            }
            Self::CacheFlush { .. } => Opcode::CacheFlush,
            Self::Scan(scan) => scan.opcode(),
        }
    }

    /// The bytes that it works through; 0 for the operations without data.
    #[inline]
    pub const fn size(&self) -> usize {
        match *self {
            Self::Nop | Self::Drain | Self::Batch { .. } => 0,
            Self::Move { len, .. }
            | Self::Fill { len, .. }
            | Self::WideFill { len, .. }
            | Self::TranslationFetch { len, .. }
            | Self::Compare { len, .. }
            | Self::ComparePattern { len, .. }
            | Self::DeltaCreate { len, .. }
            | Self::DeltaApply { len, .. }
            | Self::Dualcast { len, .. }
            | Self::Crc { len, .. }
            | Self::Dif { len, .. }
            | Self::CacheFlush { len, .. }
            | Self::Scan(Scan { len, .. }) => len,
        }
    }

    /// The data that it reads and writes, sources first.
    pub fn operands(&self) -> impl Iterator<Item = Operand> + Clone + use<> {
        let read = |address, len| Some(Operand { region: Region { address, len }, written: false });
        let write = |address, len| Some(Operand { region: Region { address, len }, written: true });
        let operands = match *self {
            Self::Nop | Self::Drain | Self::Batch { .. } => [None; 3],
            Self::Move { src, dst, len } => [read(src, len), write(dst, len), None],
            Self::Fill { dst, len, .. }
            | Self::WideFill { dst, len, .. }
            | Self::CacheFlush { dst, len, .. } => [write(dst, len), None, None],
            Self::Compare { first, second, len } => [read(first, len), read(second, len), None],
            Self::ComparePattern { src, len, .. }
            | Self::TranslationFetch { src, len, .. }
            | Self::Dif { action: dif::Action::Check, src, len, .. } => {
                [read(src, len), None, None]
            }
            Self::DeltaCreate { old, new, len, record, capacity } => {
                [read(old, len), read(new, len), write(record, capacity)]
            }
            Self::DeltaApply { record, len, dst, dst_len } => {
                [read(record, len), write(dst, dst_len), None]
            }
            Self::Dualcast { src, dst, len } => {
                [read(src, len), write(dst[0], len), write(dst[1], len)]
            }
            Self::Crc { src, dst, len, .. } => {
                [read(src, len), dst.and_then(|dst| write(dst, len)), None]
            }
            Self::Dif { action, src, dst, len, config } => {
                let region =
                    Region { address: dst, len: action.destination_len(config.block, len) };
                [read(src, len), Some(Operand { region, written: action.writes() }), None]
            }
            Self::Scan(scan) => {
                let mut sources = scan.as_one().operands();
                [
                    sources.next(),
                    sources.next(),
                    write(scan.entries, scan.count() * scan.entry_len()),
                ]
            }
        };
        operands.into_iter().flatten()
    }

    /// Whether a descriptor can say it, given a device that offers it and a size that fits.
    #[inline]
    pub const fn has_descriptor(&self) -> bool {
        !matches!(self, Self::Scan(_) | Self::Dif { action: dif::Action::CheckApart, .. })
    }

    /// How far apart the source and destination of a move are, if they overlap.
    #[inline]
    pub const fn overlap_distance(&self) -> Option<usize> {
        match *self {
            Self::Move { src, dst, len } if src.abs_diff(dst) < len => Some(src.abs_diff(dst)),
            _ => None,
        }
    }

    /// Whether it is a move that must run from its end, lest it overwrite bytes not yet read.
    #[inline]
    pub const fn runs_backward(&self) -> bool {
        matches!(*self, Self::Move { src, dst, len } if src < dst && dst - src < len)
    }
}
