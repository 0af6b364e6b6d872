//! The T10-DIF guard on vectors.
//!
//! A block is short enough for each word to have a factor of its own, which carries it straight to
//! the block's end. No product waits for another, so neighbouring blocks overlap in the CPU.

use super::{GUARD_POLYNOMIAL, shift_guard};
use crate::lanes::{Lanes, x86::Carryless};
use dml_descriptor::dif::BlockSize;
use std::arch::x86_64::*;

/// Blocks are one or eight of these, and the odd sizes have one more word in front.
const SECTOR_LEN: usize = 512;
const MOST_WORDS: usize = BlockSize::LENGTHS[2] / 8;
/// Puts a sum's low 16 bits at the top of its low word, and the rest in its high word.
const SCALE: u32 = 48;

/// An entry for each word of eight sectors. A single sector uses the last ones.
#[repr(align(64))]
struct PerWord([u64; MOST_WORDS]);

impl PerWord {
    /// The entries for the last `len` bytes.
    #[inline(always)]
    fn last(&self, len: usize) -> *const u8 {
        self.0[MOST_WORDS - len / 8..].as_ptr().cast()
    }
}

/// The factor for a word that has `following` bytes of the block after it.
const fn factor(following: usize) -> u16 {
    shift_guard(1, 8 * following + 16)
}

/// A table of `$entry` for each word's `$factor`.
macro_rules! per_word {
    (|$factor:ident| $entry:expr) => {{
        let (mut table, mut $factor, mut index) = ([0; MOST_WORDS], factor(0), MOST_WORDS);
        while index > 0 {
            index -= 1;
            table[index] = $entry;
            $factor = shift_guard($factor, 64);
        }
        PerWord(table)
    }};
}

static FACTORS: PerWord = per_word!(|factor| (factor as u64) << SCALE);
static MATRICES: [PerWord; 2] =
    [per_word!(|factor| matrix(factor, 0)), per_word!(|factor| matrix(factor, 8))];

/// The bit matrix that multiplies a byte by `factor` and keeps eight bits from `lowest_bit` up, in
/// the form that GF2P8AFFINEQB takes.
const fn matrix(factor: u16, lowest_bit: usize) -> u64 {
    let (mut matrix, mut cell) = (0, 0);
    while cell < 64 {
        let (output, input) = (7 - cell / 8, cell % 8);
        matrix |= (shift_guard(factor, input) as u64 >> (lowest_bit + output) & 1) << cell;
        cell += 1;
    }
    matrix
}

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
    unsafe fn weigh(src: *const u8, len: usize) -> __m128i {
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

impl Weigh for __m128i {}
impl Weigh for __m256i {}

/// GFNI multiplies bytes by bit matrices at twice the rate of the carry-less multiplier, and needs no
/// byte swap. All bytes of a word get the word's factor, and their places within it are settled last.
impl Weigh for __m512i {
    #[inline(always)]
    unsafe fn weigh(src: *const u8, len: usize) -> __m128i {
        const NONE: i8 = -1;
        let matrices = [MATRICES[0].last(len), MATRICES[1].last(len)];
        // SAFETY: as for the default, and this level has GFNI.
        unsafe {
            let mut halves = [Self::splat(0); 2];
            for sector in 0..len / SECTOR_LEN {
                for index in 0..SECTOR_LEN / Self::LEN {
                    let at = sector * SECTOR_LEN + index * Self::LEN;
                    let bytes = Self::load(src.add(at));
                    for (half, matrices) in halves.iter_mut().zip(matrices) {
                        *half = half.xor(_mm512_gf2p8affine_epi64_epi8::<0>(
                            bytes,
                            Self::load(matrices.add(at)),
                        ));
                    }
                }
            }
            // The products' low bytes end up in one word and their high bytes in the other.
            let [low, high] = halves;
            let both =
                _mm512_unpacklo_epi64(low, high).xor(_mm512_unpackhi_epi64(low, high)).sum_lanes();
            let low_places = _mm_setr_epi8(
                NONE, NONE, NONE, NONE, NONE, NONE, 7, 6, 5, 4, 3, 2, 1, 0, NONE, NONE,
            );
            let high_places = _mm_setr_epi8(
                NONE, NONE, NONE, NONE, NONE, NONE, NONE, 15, 14, 13, 12, 11, 10, 9, 8, NONE,
            );
            both.shuffle(low_places).xor(both.shuffle(high_places))
        }
    }
}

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
            let word = _mm_cvtsi64_si128(i64::from_be_bytes(src.cast::<[u8; 8]>().read()));
            let factor = if is_short {
                const { factor(SECTOR_LEN) }
            } else {
                const { factor(8 * SECTOR_LEN) }
            };
            sum = sum.xor(_mm_clmulepi64_si128::<0x00>(
                word,
                __m128i::splat(u64::from(factor) << SCALE),
            ));
        }
        let constants =
            _mm_set_epi64x((u64::from(GUARD_POLYNOMIAL) << SCALE) as i64, RECIPROCAL as i64);
        let quotient = _mm_clmulepi64_si128::<0x01>(sum, constants).xor(sum);
        let remainder = _mm_clmulepi64_si128::<0x11>(quotient, constants).xor(sum);
        _mm_extract_epi16::<3>(remainder) as u16
    }
}
