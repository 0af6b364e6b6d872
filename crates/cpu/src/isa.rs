//! The kernel levels.

/// An instruction set that kernels are compiled for, from the plainest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Isa {
    /// Plain Rust, for any CPU.
    Portable,
    /// NEON, with the CRC and PMULL instructions of arm64. The levels after it are those of x86-64.
    Neon,
    /// SSE4.2 with PCLMULQDQ.
    Sse42,
    /// AVX2, with 128-bit carry-less multiplication.
    Avx2,
    /// AVX2 with VPCLMULQDQ.
    Avx2Vpclmulqdq,
    /// AVX-512 F, BW and VL, with VPCLMULQDQ and GFNI.
    Avx512,
}

impl Isa {
    /// Every level, lowest first.
    pub const ALL: [Self; 6] =
        [Self::Portable, Self::Neon, Self::Sse42, Self::Avx2, Self::Avx2Vpclmulqdq, Self::Avx512];

    /// The name that `DML_ISA` takes.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            Self::Neon => "neon",
            Self::Sse42 => "sse4.2",
            Self::Avx2 => "avx2",
            Self::Avx2Vpclmulqdq => "avx2-vpclmulqdq",
            Self::Avx512 => "avx512",
        }
    }

    /// The level with this name, whatever its case and punctuation.
    pub fn from_name(name: &str) -> Option<Self> {
        let letters = |text: &str| {
            text.to_ascii_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "")
        };
        Self::ALL.into_iter().find(|isa| letters(isa.name()) == letters(name))
    }
}
