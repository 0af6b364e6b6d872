//! The loops compiled for each level, and the choice among them.

use crate::checksum::{self, Checksums, Portable};
use crate::{Isa, Stores, compare, copy, delta, dif, flush, scan};
use dml_descriptor::dif::{Action, Config};
use dml_descriptor::{Op, Outcome};
#[cfg(target_arch = "aarch64")]
use std::arch::is_aarch64_feature_detected as has_feature;
#[cfg(target_arch = "x86_64")]
use std::arch::is_x86_feature_detected as has_feature;
use std::ptr::{
    self, with_exposed_provenance as source, with_exposed_provenance_mut as destination,
};

type Crc = unsafe fn(u64, *const u8, usize) -> u64;
type CopyCrc = unsafe fn(u64, *const u8, *mut u8, usize, Stores) -> u64;

/// The kernels of one level. Holding a reference proves that this CPU can run them.
pub struct Kernels {
    isa: Isa,
    copy: unsafe fn(*const u8, [*mut u8; 1], usize, Stores),
    dualcast: unsafe fn(*const u8, [*mut u8; 2], usize, Stores),
    fill: unsafe fn(u64, *mut u8, usize, Stores),
    wide_fill: unsafe fn([u64; 2], *mut u8, usize, Stores),
    compare: unsafe fn(*const u8, *const u8, usize) -> Option<usize>,
    compare_pattern: unsafe fn(*const u8, u64, usize) -> Option<usize>,
    create_delta: unsafe fn(*const u8, *const u8, usize, *mut u8, usize) -> Outcome,
    /// CRC-32C and CRC-64, each without and with the bits of each byte reversed.
    crc: [[(Crc, CopyCrc); 2]; 2],
    dif: unsafe fn(Action, *const u8, *mut u8, usize, &Config) -> Outcome,
}

/// A pointer to `$generic`, compiled with the given CPU features.
macro_rules! compiled {
    ([$($feature:tt),*] $generic:expr, ($($name:ident: $type:ty),+) $(-> $output:ty)?) => {{
        $(#[target_feature(enable = $feature)])*
        unsafe fn kernel($($name: $type),+) $(-> $output)? {
            // SAFETY: `Kernels::run` makes the promises of the generic loop.
            unsafe { $generic($($name),+) }
        }
        kernel
    }};
}

/// The table for one level, if the CPU has every feature that it is compiled with.
macro_rules! level {
    ($isa:expr, $lanes:ty, $checksums:ty, $features:tt) => {{
        static KERNELS: Kernels = Kernels {
            isa: $isa,
            copy: compiled!($features copy::copy::<$lanes, 1>,
                (src: *const u8, dst: [*mut u8; 1], len: usize, stores: Stores)),
            dualcast: compiled!($features copy::copy::<$lanes, 2>,
                (src: *const u8, dst: [*mut u8; 2], len: usize, stores: Stores)),
            fill: compiled!($features copy::fill::<$lanes, _>, (pattern: u64, dst: *mut u8, len: usize, stores: Stores)),
            wide_fill: compiled!($features copy::fill::<$lanes, _>,
                (pattern: [u64; 2], dst: *mut u8, len: usize, stores: Stores)),
            compare: compiled!($features compare::first_mismatch::<$lanes, _>,
                (src: *const u8, other: *const u8, len: usize) -> Option<usize>),
            compare_pattern: compiled!($features compare::first_mismatch::<$lanes, _>,
                (src: *const u8, pattern: u64, len: usize) -> Option<usize>),
            create_delta: compiled!($features delta::create::<$lanes>,
                (old: *const u8, new: *const u8, len: usize, record: *mut u8, capacity: usize) -> Outcome),
            crc: [
                [level!(@crc $features $checksums, false, false), level!(@crc $features $checksums, false, true)],
                [level!(@crc $features $checksums, true, false), level!(@crc $features $checksums, true, true)],
            ],
            dif: compiled!($features dif::run::<$lanes, $checksums>,
                (action: Action, src: *const u8, dst: *mut u8, len: usize, config: &Config) -> Outcome),
        };
        level!(@detect $features).then_some(&KERNELS)
    }};
    (@crc $features:tt $checksums:ty, $wide:literal, $reversed:literal) => {(
        compiled!($features crc::<$checksums, $wide, $reversed>, (register: u64, src: *const u8, len: usize) -> u64),
        compiled!($features checksum::copy_crc::<$checksums, $wide, $reversed>,
            (register: u64, src: *const u8, dst: *mut u8, len: usize, stores: Stores) -> u64),
    )};
    // The standard library also asks whether the operating system saves the wider registers.
    (@detect [$($feature:tt),*]) => { true $(&& has_feature!($feature))* };
}

#[inline(always)]
unsafe fn crc<C: Checksums, const WIDE: bool, const REVERSED: bool>(
    register: u64,
    src: *const u8,
    len: usize,
) -> u64 {
    // SAFETY: the contract of `Checksums`, which `Kernels::run` keeps.
    unsafe { C::crc::<(), WIDE, REVERSED>(register, src, len, ()) }
}

#[cfg(target_arch = "x86_64")]
fn vector_level(isa: Isa) -> Option<&'static Kernels> {
    use crate::checksum::Fused;
    use std::arch::x86_64::{__m128i, __m256i, __m512i};
    match isa {
        Isa::Portable | Isa::Neon => None,
        Isa::Sse42 => {
            level!(Isa::Sse42, __m128i, Fused<__m128i, 3, 48, 2>, ["sse4.2", "pclmulqdq"])
        }
        Isa::Avx2 => level!(Isa::Avx2, __m256i, Fused<__m128i, 3, 48, 2>, ["avx2", "pclmulqdq"]),
        Isa::Avx2Vpclmulqdq => {
            level!(Isa::Avx2Vpclmulqdq, __m256i, Fused<__m256i, 2, 64, 2>, ["avx2", "vpclmulqdq"])
        }
        Isa::Avx512 => level!(
            Isa::Avx512,
            __m512i,
            Fused<__m512i, 1, 64, 3>,
            ["avx512f", "avx512bw", "avx512vl", "vpclmulqdq", "gfni"]
        ),
    }
}

#[cfg(target_arch = "aarch64")]
fn vector_level(isa: Isa) -> Option<&'static Kernels> {
    use crate::{checksum::Fused, lanes::Lane};
    match isa {
        // Rust's "aes" includes PMULL. The round is SSE's, and has not been tuned on Arm's cores.
        Isa::Neon => level!(Isa::Neon, Lane, Fused<Lane, 3, 48, 2>, ["neon", "crc", "aes"]),
        _ => None,
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn vector_level(_: Isa) -> Option<&'static Kernels> {
    None
}

impl Kernels {
    /// The kernels of this level, if the CPU has it.
    pub fn detect(isa: Isa) -> Option<&'static Self> {
        if isa == Isa::Portable {
            level!(Isa::Portable, [u64; 2], Portable, [])
        } else {
            vector_level(isa)
        }
    }

    /// The best kernels that the CPU has, up to the level `cap`.
    pub fn best_up_to(cap: Isa) -> &'static Self {
        let mut levels = Isa::ALL.into_iter().rev().filter(|&isa| isa <= cap);
        levels.find_map(Self::detect).expect("every CPU has the portable level")
    }

    /// Their level.
    pub const fn isa(&self) -> Isa {
        self.isa
    }

    /// Does the work. Nop, drain, batch and translation fetch have none for a CPU.
    ///
    /// # Safety
    ///
    /// Every [operand](Op::operands) is valid for its length until this returns. A dualcast's
    /// destinations are equal modulo 64.
    #[inline(always)]
    pub unsafe fn run(&self, op: &Op, stores: Stores) -> Outcome {
        // SAFETY: the caller vouches for the memory, and `detect` for the instructions.
        unsafe {
            match *op {
                Op::Nop | Op::Drain | Op::Batch { .. } | Op::TranslationFetch { .. } => {}
                Op::Move { src, dst, len } if len <= copy::SHORT_LEN => {
                    ptr::copy::<u8>(source(src), destination(dst), len)
                }
                Op::Move { src, dst, len } => {
                    (self.copy)(source(src), [destination(dst)], len, stores)
                }
                Op::Dualcast { src, dst, len } => {
                    (self.dualcast)(source(src), dst.map(destination), len, stores)
                }
                Op::Fill { pattern, dst, len } => {
                    (self.fill)(pattern, destination(dst), len, stores)
                }
                Op::WideFill { pattern, dst, len } => {
                    (self.wide_fill)(pattern, destination(dst), len, stores)
                }
                Op::CacheFlush { dst, len, keep_lines } => {
                    flush::flush(source(dst), len, keep_lines)
                }
                Op::Compare { first, second, len } => {
                    return compared((self.compare)(source(first), source(second), len));
                }
                Op::ComparePattern { src, pattern, len } => {
                    // Only a difference in the last, partial word is reported exactly.
                    let rounded = |at: usize| if at < len - len % 8 { at - at % 8 } else { at };
                    return compared(
                        (self.compare_pattern)(source(src), pattern, len).map(rounded),
                    );
                }
                Op::DeltaCreate { old, new, len, record, capacity } => {
                    return (self.create_delta)(
                        source(old),
                        source(new),
                        len,
                        destination(record),
                        capacity,
                    );
                }
                Op::DeltaApply { record, len, dst, dst_len } => {
                    return delta::apply(source(record), len, destination(dst), dst_len);
                }
                Op::Crc { src, dst, len, seed, variant } => {
                    let (crc, copy_crc) = &self.crc[usize::from(variant.wide)]
                        [usize::from(variant.bypass_data_reflection)];
                    let register = variant.convert(seed);
                    let register = match dst {
                        None => crc(register, source(src), len),
                        Some(dst) => copy_crc(register, source(src), destination(dst), len, stores),
                    };
                    return Outcome { crc: variant.convert(register), ..Outcome::SUCCESS };
                }
                Op::Scan(ref scan) => scan::run(self, scan),
                Op::Dif { action, src, dst, len, ref config } => {
                    return (self.dif)(action, source(src), destination(dst), len, config);
                }
            }
        }
        Outcome::SUCCESS
    }
}

#[inline(always)]
fn compared(mismatch: Option<usize>) -> Outcome {
    Outcome {
        result: mismatch.is_some().into(),
        completed: mismatch.unwrap_or(0),
        ..Outcome::SUCCESS
    }
}
