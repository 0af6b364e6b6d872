//! The numbers of the operations.

crate::numbered_enum! {
    /// An operation's number, the same in a job and in a descriptor.
    pub enum Opcode: u8 {
        Nop = 0x00,
        Batch = 0x01,
        Drain = 0x02,
        MemMove = 0x03,
        Fill = 0x04,
        Compare = 0x05,
        ComparePattern = 0x06,
        DeltaCreate = 0x07,
        DeltaApply = 0x08,
        Dualcast = 0x09,
        TranslationFetch = 0x0a,
        Crc = 0x10,
        CopyCrc = 0x11,
        DifCheck = 0x12,
        DifInsert = 0x13,
        DifStrip = 0x14,
        DifUpdate = 0x15,
        DixGenerate = 0x17,
        CacheFlush = 0x20,
    }
}

impl Opcode {
    /// Whether the operation stores bytes in a destination.
    #[inline]
    pub const fn writes(self) -> bool {
        use Opcode::*;
        matches!(
            self,
            MemMove
                | Fill
                | DeltaCreate
                | DeltaApply
                | Dualcast
                | CopyCrc
                | DifInsert
                | DifStrip
                | DifUpdate
                | DixGenerate
        )
    }

    /// Whether the operation has a result that can be tested against an expectation.
    #[inline]
    pub const fn compares(self) -> bool {
        matches!(self, Self::Compare | Self::ComparePattern | Self::DeltaCreate)
    }

    /// Whether the operation computes a CRC.
    #[inline]
    pub const fn checksums(self) -> bool {
        matches!(self, Self::Crc | Self::CopyCrc)
    }
}

/// The low 64 bits of an `op_cap` word: bit k stands for opcode k.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OpcodeSet(pub u64);

impl OpcodeSet {
    /// The 17 operations of Intel's DML, which the first devices had.
    pub const CLASSIC: Self = Self(0x1_003f_03ff);
    /// The operations that a job can ask for. The others go only in descriptors built by hand.
    pub const JOBS: Self = Self::CLASSIC.with(Opcode::DixGenerate);

    /// Whether the set has this operation.
    #[inline]
    pub const fn contains(self, opcode: Opcode) -> bool {
        self.0 >> opcode as u8 & 1 == 1
    }

    /// The set with one more operation.
    #[must_use]
    pub const fn with(self, opcode: Opcode) -> Self {
        Self(self.0 | 1 << opcode as u8)
    }

    /// The operations that both sets have.
    #[must_use]
    pub const fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The members that this library knows.
    pub fn iter(self) -> impl Iterator<Item = Opcode> {
        Opcode::ALL.iter().copied().filter(move |&opcode| self.contains(opcode))
    }
}

impl FromIterator<Opcode> for OpcodeSet {
    fn from_iter<I: IntoIterator<Item = Opcode>>(opcodes: I) -> Self {
        opcodes.into_iter().fold(Self::default(), Self::with)
    }
}
