//! A descriptor as named numbers, for people who build or read one by hand. Unlike a
//! [`Command`](crate::Command), this form can say things that a device would turn down.

use crate::bytes::Wire;
use crate::descriptor::{
    DELTA_CAPACITY, DELTA_EXPECTED, DIF_DESTINATION_TAGS, DIF_SOURCE_TAGS, FETCH_STRIDE,
    FIRST_OPERAND, SECOND_OPERAND, SEED_ADDRESS, SIZE, SPECIFIC,
};
use crate::dif::BlockSize;
use crate::{Descriptor, Flags, Opcode};
use std::{error, fmt};

macro_rules! fields {
    ($($(#[$doc:meta])* $case:ident = $name:literal,)+) => {
        /// A field of some operation's descriptor. Most have the name and meaning of a job's.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[allow(missing_docs)]
        pub enum Field { $($(#[$doc])* $case,)+ }

        impl Field {
            /// Every field.
            pub const ALL: &[Self] = &[$(Self::$case),+];

            /// The name that users know it by.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$case => $name,)+ }
            }
        }
    };
}

fields! {
    /// Also a drain's first readback address, and the start of a translation fetch.
    SourceFirst = "sourceFirst",
    /// Also a drain's second readback address.
    SourceSecond = "sourceSecond",
    DestinationFirst = "destinationFirst",
    DestinationSecond = "destinationSecond",
    SourceLength = "sourceLength",
    /// Only where it does not follow from the source's length.
    DestinationLength = "destinationLength",
    Pattern = "pattern",
    /// The second half of a 16-byte pattern.
    PatternUpper = "patternUpper",
    /// The seed of a CRC-32C.
    Crc = "crc",
    /// The seed of a CRC-64.
    Crc64 = "crc64",
    SeedAddress = "seedAddress",
    ExpectedResult = "expectedResult",
    List = "list",
    Count = "count",
    Stride = "stride",
    DifFlags = "flags",
    /// In bytes, not as its code.
    BlockSize = "blockSize",
    SourceReferenceTagSeed = "sourceReferenceTagSeed",
    SourceApplicationTagMask = "sourceApplicationTagMask",
    SourceApplicationTagSeed = "sourceApplicationTagSeed",
    DestinationReferenceTagSeed = "destinationReferenceTagSeed",
    DestinationApplicationTagMask = "destinationApplicationTagMask",
    DestinationApplicationTagSeed = "destinationApplicationTagSeed",
}

impl Field {
    /// Whether it has 64 bits, as addresses and patterns do. No other has more than 32.
    pub const fn is_wide(self) -> bool {
        self.mask() == u64::MAX
    }

    /// Whether it belongs to a DIF operation's configuration.
    pub const fn is_dif(self) -> bool {
        self as u8 >= Self::DifFlags as u8
    }

    /// Its bits, counted from its first byte.
    const fn mask(self) -> u64 {
        use Field::*;
        match self {
            SourceFirst | SourceSecond | DestinationFirst | DestinationSecond | Pattern
            | PatternUpper | Crc64 | SeedAddress | List => u64::MAX,
            SourceLength
            | DestinationLength
            | Crc
            | Count
            | Stride
            | SourceReferenceTagSeed
            | DestinationReferenceTagSeed => 0xffff_ffff,
            SourceApplicationTagMask
            | SourceApplicationTagSeed
            | DestinationApplicationTagMask
            | DestinationApplicationTagSeed => 0xffff,
            ExpectedResult => 0xff,
            DifFlags => 0xfc_ffff,
            BlockSize => 0x3,
        }
    }

    /// Its first byte, if this operation with these flags has it.
    fn offset(self, opcode: Opcode, flags: Flags) -> Option<usize> {
        use {Field::*, Opcode as O};
        let has = |flag| flags.contains(flag);
        let is_dif = crate::dif::Action::of(opcode).is_some();
        Some(match (self, opcode) {
            (List, O::Batch) | (Pattern, O::Fill) => FIRST_OPERAND,
            (Count, O::Batch) => SIZE,
            (SourceFirst, O::Drain) if has(Flags::DRAIN_READBACK1) => FIRST_OPERAND,
            (SourceSecond, O::Drain) if has(Flags::DRAIN_READBACK2) => SECOND_OPERAND,
            (_, O::Nop | O::Batch | O::Drain) => return None,
            (SourceFirst | SourceLength, O::Fill | O::CacheFlush) => return None,
            (SourceFirst, _) => FIRST_OPERAND,
            (SourceLength, O::DeltaApply) | (DestinationFirst, O::DeltaCreate) => SPECIFIC,
            (SourceLength, _) | (DestinationLength, O::Fill | O::CacheFlush | O::DeltaApply) => {
                SIZE
            }
            (DestinationLength, O::DeltaCreate) => DELTA_CAPACITY,
            (SourceSecond, O::Compare | O::DeltaCreate) | (Pattern, O::ComparePattern) => {
                SECOND_OPERAND
            }
            (DestinationFirst, _) if opcode.writes() || opcode == O::CacheFlush => SECOND_OPERAND,
            (DestinationSecond, O::Dualcast) | (ExpectedResult, O::Compare | O::ComparePattern) => {
                SPECIFIC
            }
            (ExpectedResult, O::DeltaCreate) => DELTA_EXPECTED,
            (PatternUpper, O::Fill) if has(Flags::FILL_WIDE_PATTERN) => SPECIFIC,
            (Crc, O::Crc | O::CopyCrc) if !has(Flags::CRC_64) => SPECIFIC,
            (Crc64, O::Crc | O::CopyCrc) if has(Flags::CRC_64) => SPECIFIC,
            (SeedAddress, O::Crc | O::CopyCrc) if has(Flags::CRC_SEED_IN_MEMORY) => SEED_ADDRESS,
            (Stride, O::TranslationFetch) if has(Flags::FETCH_USE_STRIDE) => FETCH_STRIDE,
            _ if !is_dif => return None,
            (DifFlags, _) => SPECIFIC,
            (BlockSize, _) => SPECIFIC + 2,
            (SourceReferenceTagSeed, _) => DIF_SOURCE_TAGS,
            (SourceApplicationTagMask, _) => DIF_SOURCE_TAGS + 4,
            (SourceApplicationTagSeed, _) => DIF_SOURCE_TAGS + 6,
            (DestinationReferenceTagSeed, _) => DIF_DESTINATION_TAGS,
            (DestinationApplicationTagMask, _) => DIF_DESTINATION_TAGS + 4,
            (DestinationApplicationTagSeed, _) => DIF_DESTINATION_TAGS + 6,
            _ => return None,
        })
    }
}

/// Why a field cannot be set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldError {
    /// The descriptor's operation has no such field, or not with the flags that it has.
    Absent(Field),
    /// The field cannot hold this value.
    Unfit(Field, u64),
}

impl fmt::Display for FieldError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Absent(field) => write!(
                formatter,
                "this operation has no {} with these flags; {}",
                field.name(),
                match field {
                    Field::SourceLength => "one that only writes takes destinationLength",
                    Field::Crc64 => "set Flag.Crc64, or give crc",
                    _ => "leave it out, or set the flag for it",
                }
            ),
            Self::Unfit(Field::BlockSize, value) => {
                write!(formatter, "blockSize is {value}; use one of {:?}", BlockSize::LENGTHS)
            }
            Self::Unfit(field, value) => {
                let (name, mask) = (field.name(), field.mask());
                write!(formatter, "{name} is {value:#x}; use only the bits of {mask:#x}")
            }
        }
    }
}

impl error::Error for FieldError {}

impl Descriptor {
    fn offset_of(&self, field: Field) -> Option<usize> {
        field.offset(Opcode::from_number(self.opcode().into())?, self.flags())
    }

    /// A field's value, if the descriptor's operation has it with the flags that are set.
    pub fn get(&self, field: Field) -> Option<u64> {
        let bits = u64::get(&self.padded(), self.offset_of(field)?) & field.mask();
        Some(if field == Field::BlockSize {
            BlockSize::LENGTHS[bits as usize] as u64
        } else {
            bits
        })
    }

    /// The fields that it has, with their values.
    pub fn fields(&self) -> impl Iterator<Item = (Field, u64)> {
        Field::ALL.iter().filter_map(|&field| Some((field, self.get(field)?)))
    }

    /// Changes one field. The opcode and the flags decide which there are.
    pub fn set(&mut self, field: Field, value: u64) -> Result<(), FieldError> {
        let at = self.offset_of(field).ok_or(FieldError::Absent(field))?;
        let bits = match field {
            Field::BlockSize => BlockSize::from_len(value as usize).map(|size| size.code().into()),
            _ => (value & !field.mask() == 0).then_some(value),
        };
        let bits = bits.ok_or(FieldError::Unfit(field, value))?;
        let mut bytes = self.padded();
        (u64::get(&bytes, at) & !field.mask() | bits).put(&mut bytes, at);
        self.0.copy_from_slice(&bytes[..size_of::<Self>()]);
        Ok(())
    }

    /// The bytes, with room to take a whole word at any of them.
    fn padded(&self) -> [u8; 72] {
        std::array::from_fn(|at| self.0.get(at).copied().unwrap_or(0))
    }
}
