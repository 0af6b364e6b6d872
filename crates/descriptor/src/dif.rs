//! T10 data integrity fields: block geometry, options and the tags that each block carries.

use crate::Opcode;

/// The bytes that follow each protected block: guard, application tag, reference tag.
pub const FIELD_LEN: usize = 8;

/// What to do with each block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Verify its field.
    Check,
    /// Copy it and append a field.
    Insert,
    /// Verify its field and copy the data alone.
    Strip,
    /// Verify its field, copy the data and append a new one.
    Update,
    /// Write its field alone, to a buffer of fields (DIX).
    Generate,
    /// Verify its field, which is in a buffer of fields (DIX). No device does this.
    CheckApart,
}

impl Action {
    /// The action of a DIF opcode.
    #[inline]
    pub const fn of(opcode: Opcode) -> Option<Self> {
        match opcode {
            Opcode::DifCheck => Some(Self::Check),
            Opcode::DifInsert => Some(Self::Insert),
            Opcode::DifStrip => Some(Self::Strip),
            Opcode::DifUpdate => Some(Self::Update),
            Opcode::DixGenerate => Some(Self::Generate),
            _ => None,
        }
    }

    /// Whether source blocks have fields to verify.
    #[inline]
    pub const fn reads_fields(self) -> bool {
        !matches!(self, Self::Insert | Self::Generate)
    }

    /// Whether it stores anything.
    #[inline]
    pub const fn writes(self) -> bool {
        !matches!(self, Self::Check | Self::CheckApart)
    }

    /// Whether destination blocks get fields.
    #[inline]
    pub const fn writes_fields(self) -> bool {
        matches!(self, Self::Insert | Self::Update | Self::Generate)
    }

    /// The bytes that one block takes in the source.
    #[inline]
    pub const fn source_stride(self, block: BlockSize) -> usize {
        block.len()
            + if self.reads_fields() && !matches!(self, Self::CheckApart) { FIELD_LEN } else { 0 }
    }

    /// The bytes that one block takes in the destination, or in a buffer of fields.
    #[inline]
    pub const fn destination_stride(self, block: BlockSize) -> usize {
        match self {
            Self::Check => 0,
            Self::Generate | Self::CheckApart => FIELD_LEN,
            Self::Strip => block.len(),
            Self::Insert | Self::Update => block.len() + FIELD_LEN,
        }
    }

    /// The bytes written for the whole blocks among `source_len` bytes.
    pub const fn destination_len(self, block: BlockSize, source_len: usize) -> usize {
        (source_len / self.source_stride(block)).saturating_mul(self.destination_stride(block))
    }
}

/// One of the four sizes that a block's data can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockSize(u8);

impl BlockSize {
    /// The sizes in bytes, in the order of their descriptor codes.
    pub const LENGTHS: [usize; 4] = [512, 520, 4096, 4104];

    /// The size with this many bytes.
    pub fn from_len(len: usize) -> Option<Self> {
        Self::LENGTHS.iter().position(|&known| known == len).map(|code| Self(code as u8))
    }

    /// The size named by the low two bits.
    pub const fn from_code(code: u8) -> Self {
        Self(code & 3)
    }

    /// The size's code in a descriptor, from 0 to 3.
    #[inline]
    pub const fn code(self) -> u8 {
        self.0 & 3
    }

    /// The size in bytes.
    #[inline]
    #[expect(clippy::len_without_is_empty, reason = "no block is empty")]
    pub const fn len(self) -> usize {
        Self::LENGTHS[self.code() as usize]
    }
}

crate::flag_set! {
    /// A descriptor's source, destination and common DIF flag bytes, lowest first.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// With `SRC_F_DETECT_ALL`, a field of all ones is an error.
        const SRC_F_ENABLE_ERROR = 0x1;
        /// A field of all ones is not checked.
        const SRC_F_DETECT_ALL = 0x2;
        /// A field whose application tag is all ones is not checked.
        const SRC_F_DETECT_APP_TAG = 0x4;
        /// A field whose two tags are all ones is not checked.
        const SRC_F_DETECT_TAGS = 0x8;
        /// The expected application tag rises with each block.
        const SRC_INC_APP_TAG = 0x10;
        /// Guards are not checked.
        const SRC_GUARD_CHECK_DISABLE = 0x20;
        /// Reference tags are not checked.
        const SRC_REF_TAG_CHECK_DISABLE = 0x40;
        /// The expected reference tag is the same for every block.
        const SRC_FIX_REF_TAG = 0x80;
        /// The source's application tag is kept.
        const DST_PASS_APP_TAG = 0x800;
        /// The written application tag rises with each block.
        const DST_INC_APP_TAG = 0x1000;
        /// The source's guard is kept.
        const DST_PASS_GUARD = 0x2000;
        /// The source's reference tag is kept.
        const DST_PASS_REF_TAG = 0x4000;
        /// The written reference tag is the same for every block.
        const DST_FIX_REF_TAG = 0x8000;
        /// Guards start from 0xFFFF.
        const INVERT_CRC_SEED = 0x4_0000;
        /// Guards are complemented.
        const INVERT_CRC_RESULT = 0x8_0000;
    }

    /// Why a block failed its check.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Mismatch: u8 {
        /// The guard is not the data's.
        const GUARD = 1;
        /// The application tag is not the expected one.
        const APPLICATION_TAG = 2;
        /// The reference tag is not the expected one.
        const REFERENCE_TAG = 4;
        /// The field is all ones, and that was asked to be an error.
        const ALL_ONES = 8;
    }
}

/// The tags of the first block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tags {
    /// The reference tag.
    pub reference: u32,
    /// Bits that are set here are cleared in the application tag.
    pub application_mask: u16,
    /// The application tag, before masking.
    pub application: u16,
}

impl Tags {
    #[inline]
    fn skip(self, blocks: usize, fixed_reference: bool, rising_application: bool) -> Self {
        let reference_step = if fixed_reference { 0 } else { blocks as u32 };
        let application_step = if rising_application { blocks as u16 } else { 0 };
        Self {
            reference: self.reference.wrapping_add(reference_step),
            application: self.application.wrapping_add(application_step),
            ..self
        }
    }
}

/// Everything about a DIF operation but its addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    /// The size of each block's data.
    pub block: BlockSize,
    /// Options.
    pub flags: Flags,
    /// What source fields should hold.
    pub source: Tags,
    /// What destination fields get.
    pub destination: Tags,
}

impl Flags {
    /// Those that decide a guard's value.
    pub const GUARD_FORMAT: Self = Self::INVERT_CRC_SEED.union(Self::INVERT_CRC_RESULT);
}

impl Config {
    /// A configuration with no destination tags.
    #[inline]
    pub const fn checking(block: BlockSize, flags: Flags, source: Tags) -> Self {
        let destination = Tags { reference: 0, application_mask: 0, application: 0 };
        Self { block, flags, source, destination }
    }

    /// The configuration that carries on `blocks` blocks later.
    #[inline]
    #[must_use]
    pub fn skip(self, blocks: usize) -> Self {
        let has = |flag| self.flags.contains(flag);
        Self {
            source: self.source.skip(
                blocks,
                has(Flags::SRC_FIX_REF_TAG),
                has(Flags::SRC_INC_APP_TAG),
            ),
            destination: self.destination.skip(
                blocks,
                has(Flags::DST_FIX_REF_TAG),
                has(Flags::DST_INC_APP_TAG),
            ),
            ..self
        }
    }

    /// The same, with a check that every block passes.
    #[must_use]
    pub fn unchecked(mut self) -> Self {
        self.flags.remove(Flags::SRC_F_ENABLE_ERROR);
        self.flags.insert(Flags::SRC_GUARD_CHECK_DISABLE | Flags::SRC_REF_TAG_CHECK_DISABLE);
        self.source.application_mask = u16::MAX;
        self
    }
}
