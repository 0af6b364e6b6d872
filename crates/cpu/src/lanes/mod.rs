//! The few vector operations that the loops use.

/// Declares methods that are each one expression, always inlined so that they take on the
/// instruction set of the kernel that uses them.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! intrinsics {
    ($(fn $name:ident($($parameters:tt)*) $(-> $output:ty)? $body:block)+) => {
        $(#[inline(always)] unsafe fn $name($($parameters)*) $(-> $output)? $body)+
    };
}

#[cfg(target_arch = "aarch64")]
mod arm;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod carryless;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(target_arch = "aarch64")]
pub(crate) use arm::{Lane, crc32c_byte, crc32c_word, multiply};
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(crate) use carryless::{Carryless, bits_of, lane_of};
#[cfg(target_arch = "x86_64")]
pub(crate) use x86::{Lane, crc32c_byte, crc32c_word, multiply};

/// A register of 64-bit words.
///
/// # Safety
///
/// Every method needs a CPU with the implementor's instruction set. A pointer must be valid for
/// `LEN` bytes, and need not be aligned unless the method says so.
pub(crate) trait Lanes: Copy {
    /// The width in bytes.
    const LEN: usize = size_of::<Self>();

    #[inline(always)]
    unsafe fn load(from: *const u8) -> Self {
        // SAFETY: the trait's contract.
        unsafe { from.cast::<Self>().read_unaligned() }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u8) {
        // SAFETY: the trait's contract.
        unsafe { to.cast::<Self>().write_unaligned(self) }
    }

    /// Stores around the cache. `to` must be aligned to `LEN`, and [`end_streaming`] must follow.
    unsafe fn stream(self, to: *mut u8);

    /// Every word is `word`, little-endian.
    unsafe fn splat(word: u64) -> Self;

    unsafe fn xor(self, other: Self) -> Self;

    unsafe fn or(self, other: Self) -> Self;

    unsafe fn is_zero(self) -> bool;

    /// Bit k is set if word k differs.
    unsafe fn differing_words(self, other: Self) -> u64;

    /// Stores to an address aligned to `LEN`, around the cache if `STREAMING`.
    #[inline(always)]
    unsafe fn put<const STREAMING: bool>(self, to: *mut u8) {
        // SAFETY: the trait's contract.
        unsafe { if STREAMING { self.stream(to) } else { self.store(to) } }
    }
}

/// Orders streamed stores before later ones, such as the store that tells another thread "done".
#[inline(always)]
pub(crate) fn end_streaming() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SFENCE is part of baseline x86-64.
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}

/// Asks for the cache lines of `len` bytes ahead of their use. Any address will do.
#[inline(always)]
pub(crate) fn prefetch(address: *const u8, len: usize) {
    for _line in (0..len / 64).map(|index| address.wrapping_add(index * 64)) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: PREFETCHT0 is part of baseline x86-64, and never faults.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_line.cast());
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: PRFM is part of baseline arm64, and never faults.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) _line, options(nostack, readonly, preserves_flags));
        }
    }
}

/// The bytes from `address` up to the next multiple of `V::LEN`; 0 if it is one.
#[inline(always)]
pub(crate) fn bytes_to_alignment<V: Lanes>(address: *const u8) -> usize {
    address.addr().wrapping_neg() % V::LEN
}

/// The portable vector: two words, which compilers map to whatever the baseline CPU has.
impl Lanes for [u64; 2] {
    #[inline(always)]
    unsafe fn stream(self, to: *mut u8) {
        // SAFETY: the trait's contract.
        unsafe { self.store(to) }
    }

    #[inline(always)]
    unsafe fn splat(word: u64) -> Self {
        [word.to_le(); 2]
    }

    #[inline(always)]
    unsafe fn xor(self, other: Self) -> Self {
        [self[0] ^ other[0], self[1] ^ other[1]]
    }

    #[inline(always)]
    unsafe fn or(self, other: Self) -> Self {
        [self[0] | other[0], self[1] | other[1]]
    }

    #[inline(always)]
    unsafe fn is_zero(self) -> bool {
        self[0] | self[1] == 0
    }

    #[inline(always)]
    unsafe fn differing_words(self, other: Self) -> u64 {
        u64::from(self[0] != other[0]) | u64::from(self[1] != other[1]) << 1
    }
}
