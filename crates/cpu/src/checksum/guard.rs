//! The T10-DIF guard by carry-less multiplication.
//!
//! A block is short enough for each word to have a factor of its own, which carries it straight to
//! the block's end. No product waits for another, so neighbouring blocks overlap in the CPU.

use super::{GUARD_POLYNOMIAL, shift_guard};
use crate::lanes::{Lanes, x86::Carryless};
use dml_descriptor::dif::BlockSize;
use std::arch::x86_64::*;

/// Blocks are one or eight of these, and the odd sizes have one more word in front.
const SECTOR_LEN: usize = 512;
const MOST_WORDS: usize = BlockSize::LENGTHS[3] / 8;
/// Puts a product's low 16 bits at the top of its low word, and the rest in its high word.
const SCALE: u32 = 48;

/// A factor for each word of the largest block; a smaller block uses the last ones.
#[repr(C, align(64))]
struct Factors {
    /// Aligns the factors of whole sectors, which begin at the second.
    _padding: [u64; 7],
    of_word: [u64; MOST_WORDS],
}

static FACTORS: Factors = {
    let mut of_word = [0; MOST_WORDS];
    let (mut factor, mut index) = (shift_guard(1, 16), MOST_WORDS);
    while index > 0 {
        index -= 1;
        of_word[index] = (factor as u64) << SCALE;
        factor = shift_guard(factor, 64);
    }
    Factors { _padding: [0; 7], of_word }
};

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

/// The guard of one block, from seed 0.
///
/// # Safety
///
/// The CPU has `V`'s instructions, and `src` is valid for the block.
#[inline(always)]
pub(super) unsafe fn guard<V: Carryless>(src: *const u8, block: BlockSize) -> u16 {
    let len = block.len();
    let lead = len % SECTOR_LEN;
    let factors = &FACTORS.of_word[MOST_WORDS - len / 8..];
    // SAFETY: the caller's promise; `factors` is exactly as long as the block.
    unsafe {
        let mut sum = V::splat(0);
        for sector in 0..len / SECTOR_LEN {
            for index in 0..SECTOR_LEN / V::LEN {
                let at = lead + sector * SECTOR_LEN + index * V::LEN;
                let words = V::load(src.add(at)).swap_bytes();
                sum = words.multiply_add(V::load(factors.as_ptr().byte_add(at).cast()), sum);
            }
        }
        let mut sum = sum.sum_lanes();
        if lead != 0 {
            let word = _mm_cvtsi64_si128(i64::from_be_bytes(src.cast::<[u8; 8]>().read()));
            sum = sum.xor(_mm_clmulepi64_si128::<0x00>(word, _mm_cvtsi64_si128(factors[0] as i64)));
        }
        let constants =
            _mm_set_epi64x((u64::from(GUARD_POLYNOMIAL) << SCALE) as i64, RECIPROCAL as i64);
        let quotient = _mm_clmulepi64_si128::<0x01>(sum, constants).xor(sum);
        let remainder = _mm_clmulepi64_si128::<0x11>(quotient, constants).xor(sum);
        _mm_extract_epi16::<3>(remainder) as u16
    }
}
