//! The T10-DIF guard on vectors.
//!
//! A block is short enough for each word to have a factor of its own, which carries it straight to
//! the block's end. No product waits for another, so neighbouring blocks overlap in the CPU.

use super::{GUARD_POLYNOMIAL, SECTOR_LEN, shift_guard};
use crate::lanes::{Carryless, Lane, Lanes, bits_of, lane_of, multiply};
use dml_descriptor::dif::BlockSize;

const MOST_WORDS: usize = BlockSize::LENGTHS[2] / 8;
/// Puts a sum's low 16 bits at the top of its low word, and the rest in its high word.
const SCALE: u32 = 48;

/// An entry for each word of eight sectors. A single sector uses the last ones.
#[repr(align(64))]
pub(super) struct PerWord(pub(super) [u64; MOST_WORDS]);

impl PerWord {
    /// Each word's factor, shifted up by `scale` bits.
    pub(super) const fn factors(scale: u32) -> Self {
        let (mut table, mut factor, mut index) = ([0; MOST_WORDS], factor(0), MOST_WORDS);
        while index > 0 {
            index -= 1;
            table[index] = (factor as u64) << scale;
            factor = shift_guard(factor, 64);
        }
        Self(table)
    }

    /// The entries for the last `len` bytes.
    #[inline(always)]
    pub(super) fn last(&self, len: usize) -> *const u8 {
        self.0[MOST_WORDS - len / 8..].as_ptr().cast()
    }
}

/// The factor for a word that has `following` bytes of the block after it.
const fn factor(following: usize) -> u16 {
    shift_guard(1, 8 * following + 16)
}

static FACTORS: PerWord = PerWord::factors(SCALE);

/// x⁸⁰ divided by the polynomial, less its leading term, for Barrett's reduction.
const RECIPROCAL: u64 = {
    let (mut remainder, mut quotient, mut bit) = (1_u128 << 80, 0_u128, 65);
    while bit > 0 {
        bit -= 1;
        if remainder >> (bit + 16) & 1 == 1 {
            remainder ^= (GUARD_POLYNOMIAL as u128) << bit;
            quotient |= 1 << bit;
        }
    }
    quotient as u64
};

/// A vector's way of multiplying words by their factors.
pub(crate) trait Weigh: Carryless {
    /// The scaled sum of the products over `len` bytes, which are one sector or eight.
    ///
    /// # Safety
    ///
    /// The CPU has this level's instructions, and `src` is valid for `len` bytes.
    #[inline(always)]
    unsafe fn weigh(src: *const u8, len: usize) -> Lane {
        let factors = FACTORS.last(len);
        // SAFETY: the caller's promise; the factors are as long as the input.
        unsafe {
            let mut sum = Self::splat(0);
            for sector in 0..len / SECTOR_LEN {
                for index in 0..SECTOR_LEN / Self::LEN {
                    let at = sector * SECTOR_LEN + index * Self::LEN;
                    sum = Self::load(src.add(at))
                        .swap_bytes()
                        .multiply_add(Self::load(factors.add(at)), sum);
                }
            }
            sum.sum_lanes()
        }
    }
}

impl Weigh for Lane {}
#[cfg(target_arch = "x86_64")]
impl Weigh for std::arch::x86_64::__m256i {}

/// The guard of one block, from seed 0.
///
/// # Safety
///
/// The CPU has `V`'s instructions, and `src` is valid for the block.
#[inline(always)]
pub(super) unsafe fn guard<V: Weigh>(src: *const u8, block: BlockSize) -> u16 {
    let (lead, is_short) = (block.len() % SECTOR_LEN, block.len() < 2 * SECTOR_LEN);
    // SAFETY: the caller's promise. With its length known, a single sector's loop unrolls fully.
    unsafe {
        let mut sum = if is_short {
            V::weigh(src.add(lead), SECTOR_LEN)
        } else {
            V::weigh(src.add(lead), 8 * SECTOR_LEN)
        };
        if lead != 0 {
            let word = Lane::from_word(u64::from_be_bytes(src.cast::<[u8; 8]>().read()));
            let factor = if is_short {
                const { factor(SECTOR_LEN) }
            } else {
                const { factor(8 * SECTOR_LEN) }
            };
            sum = sum.xor(multiply::<0, 0>(word, Lane::splat(u64::from(factor) << SCALE)));
        }
        let constants = lane_of([RECIPROCAL, u64::from(GUARD_POLYNOMIAL) << SCALE]);
        let quotient = multiply::<1, 0>(sum, constants).xor(sum);
        let remainder = multiply::<1, 1>(quotient, constants).xor(sum);
        (bits_of(remainder) >> SCALE) as u16
    }
}
