//! What the checksum loops ask of a CPU, beyond [`Lanes`].

use super::{Lane, Lanes};
use std::mem;

/// A vector of 128-bit lanes that multiplies without carries.
///
/// # Safety
///
/// As for [`Lanes`], with carry-less multiplication at this width.
pub(crate) trait Carryless: Lanes {
    /// Every lane is `lane`.
    unsafe fn broadcast(lane: Lane) -> Self;

    /// `word`, then zeros.
    unsafe fn from_word(word: u64) -> Self;

    /// In each lane: low word × low factor + high word × high factor + addend.
    unsafe fn multiply_add(self, factors: Self, addend: Self) -> Self;

    /// All lanes XORed together.
    unsafe fn sum_lanes(self) -> Lane;

    /// In each lane, byte k becomes the byte that `indices[k]` names.
    unsafe fn shuffle(self, indices: Self) -> Self;

    /// Reverses the bits of each byte.
    unsafe fn reverse_bits(self) -> Self;

    /// Reverses the bytes of each word.
    #[inline(always)]
    unsafe fn swap_bytes(self) -> Self {
        let indices = lane_of([0x0001_0203_0405_0607, 0x0809_0a0b_0c0d_0e0f]);
        // SAFETY: the trait's contract.
        unsafe { self.shuffle(Self::broadcast(indices)) }
    }
}

/// The lane with this low word and this high word.
#[inline(always)]
pub(crate) const fn lane_of(words: [u64; 2]) -> Lane {
    // SAFETY: both types are 16 bytes with no invalid values.
    unsafe { mem::transmute(words) }
}

/// A lane's 128 bits.
#[inline(always)]
pub(crate) const fn bits_of(lane: Lane) -> u128 {
    // SAFETY: both types are 16 bytes with no invalid values.
    unsafe { mem::transmute(lane) }
}
