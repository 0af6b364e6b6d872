//! The T10-DIF guard with x86-64's GFNI, which multiplies bytes by bit matrices at twice the rate of
//! the carry-less multiplier, and needs no byte swap. All bytes of a word get the word's factor, and
//! their places within it are settled last.

use super::guard::{PerWord, Weigh};
use super::{SECTOR_LEN, shift_guard};
use crate::lanes::{Carryless, Lanes};
use std::arch::x86_64::*;

static MATRICES: [PerWord; 2] = [matrices(0), matrices(8)];

const fn matrices(lowest_bit: usize) -> PerWord {
    let (mut table, mut index) = (PerWord::factors(0), 0);
    while index < table.0.len() {
        table.0[index] = matrix(table.0[index] as u16, lowest_bit);
        index += 1;
    }
    table
}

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
