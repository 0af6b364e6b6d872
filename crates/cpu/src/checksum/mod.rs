//! CRC-32C, CRC-64/NVME and the T10-DIF guard.

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod fold;
#[cfg(target_arch = "x86_64")]
mod gfni;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod guard;
mod portable;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod short;

use crate::Stores;
use crate::lanes::{Lanes, bytes_to_alignment, end_streaming};
use dml_descriptor::dif::BlockSize;
use std::ptr;

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(crate) use fold::Fused;
pub(crate) use portable::Portable;

/// DIF blocks are one or eight of these, and the odd sizes have one more word.
pub(crate) const SECTOR_LEN: usize = 512;

/// The guard's polynomial, with its x¹⁶ term.
const GUARD_POLYNOMIAL: u32 = 0x1_8BB7;

/// `value` times xⁿ modulo the guard's polynomial.
const fn shift_guard(value: u16, mut n: usize) -> u16 {
    let mut value = value as u32;
    while n > 0 {
        value = (value << 1) ^ (GUARD_POLYNOMIAL * (value >> 15));
        n -= 1;
    }
    value as u16
}

/// What starting from 0xFFFF instead of 0 adds to the guard of a block.
#[inline(always)]
pub(crate) fn inverted_seed_term(block: BlockSize) -> u16 {
    const fn term(code: usize) -> u16 {
        shift_guard(u16::MAX, 8 * BlockSize::LENGTHS[code])
    }
    let terms = const { [term(0), term(1), term(2), term(3)] };
    terms[usize::from(block.code())]
}

/// Where the bytes go as they are checksummed.
///
/// # Safety
///
/// Writes must stay inside the destination, if there is one.
#[cfg_attr(
    not(any(target_arch = "x86_64", target_arch = "aarch64")),
    expect(dead_code, reason = "only x86-64 and arm64 have vector kernels")
)]
pub(crate) trait Sink: Copy {
    /// Whether the bytes go anywhere.
    const COPIES: bool;

    /// How many bytes to take singly, so that the vectors after them are aligned where it matters.
    fn lead_len<V: Lanes>(self, src: *const u8) -> usize;

    /// Takes a vector whose offset is `lead_len` plus a multiple of its width.
    unsafe fn vector<V: Lanes>(self, at: usize, vector: V);

    unsafe fn bytes(self, at: usize, from: *const u8, len: usize);
}

/// Nowhere.
impl Sink for () {
    const COPIES: bool = false;

    #[inline(always)]
    fn lead_len<V: Lanes>(self, src: *const u8) -> usize {
        bytes_to_alignment::<V>(src)
    }

    #[inline(always)]
    unsafe fn vector<V: Lanes>(self, _: usize, _: V) {}

    #[inline(always)]
    unsafe fn bytes(self, _: usize, _: *const u8, _: usize) {}
}

#[derive(Clone, Copy)]
struct CopyTo<const STREAMING: bool>(*mut u8);

impl<const STREAMING: bool> Sink for CopyTo<STREAMING> {
    const COPIES: bool = true;

    #[inline(always)]
    fn lead_len<V: Lanes>(self, _: *const u8) -> usize {
        bytes_to_alignment::<V>(self.0)
    }

    #[inline(always)]
    unsafe fn vector<V: Lanes>(self, at: usize, vector: V) {
        // SAFETY: the trait's contract, and `lead_len` has made the address aligned.
        unsafe { vector.put::<STREAMING>(self.0.add(at)) }
    }

    #[inline(always)]
    unsafe fn bytes(self, at: usize, from: *const u8, len: usize) {
        // SAFETY: the trait's contract.
        unsafe { ptr::copy(from, self.0.add(at), len) }
    }
}

/// One kernel level's way of computing the checksums.
///
/// # Safety
///
/// The CPU has the implementor's instructions, and `src` and the sink are valid for the length.
pub(crate) trait Checksums {
    /// Feeds `len` bytes to a register, which is CRC-64's if `WIDE` and otherwise CRC-32C's. Each
    /// has its bits reversed if `REVERSED`.
    unsafe fn crc<S: Sink, const WIDE: bool, const REVERSED: bool>(
        register: u64,
        src: *const u8,
        len: usize,
        sink: S,
    ) -> u64;

    /// The guard of one block, from seed 0.
    unsafe fn guard(src: *const u8, block: BlockSize) -> u16;
}

/// Feeds bytes to a register while copying them, in one pass.
///
/// # Safety
///
/// As for [`Checksums`], with `dst` as the sink.
#[inline(always)]
pub(crate) unsafe fn copy_crc<C: Checksums, const WIDE: bool, const REVERSED: bool>(
    register: u64,
    src: *const u8,
    dst: *mut u8,
    len: usize,
    stores: Stores,
) -> u64 {
    // SAFETY: the caller's promise.
    unsafe {
        if stores == Stores::Cached {
            return C::crc::<_, WIDE, REVERSED>(register, src, len, CopyTo::<false>(dst));
        }
        let register = C::crc::<_, WIDE, REVERSED>(register, src, len, CopyTo::<true>(dst));
        end_streaming();
        register
    }
}
