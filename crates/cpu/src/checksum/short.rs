//! CRCs of a few bytes: too few for vectors, or left over beside them.

use crate::lanes::{self, Carryless, Lane, Lanes, bits_of, crc32c_byte, crc32c_word};
use dml_descriptor::crc::Polynomial;
use std::mem;

/// Below this, setting up vectors costs more than they save.
pub(super) const LEN: usize = 192;

const NVME: &Polynomial = Polynomial::of(true);

/// Entry k carries a word past itself and the k words that follow. A reflected product comes out
/// one place too high, which the factors allow for.
static WORD_FACTORS: [u64; LEN / 8] = {
    let (mut factors, mut following) = ([0; _], 0);
    while following < factors.len() {
        factors[following] = NVME.power_of_x(64 * following + 63);
        following += 1;
    }
    factors
};

/// x¹²⁷ divided by the polynomial, reflected, for Barrett's reduction.
const RECIPROCAL: u64 = {
    let (mut remainder, mut quotient, mut bit) = (1, 0, 0);
    while bit < 64 {
        quotient |= (remainder & 1) << bit;
        remainder = NVME.times_x(remainder);
        bit += 1;
    }
    quotient
};

/// Feeds bytes to a register, each with its bits reversed if `REVERSED`.
///
/// # Safety
///
/// The CPU has CRC-32C and carry-less instructions, and `src` is valid for `len` bytes, which is at most [`LEN`].
#[inline(always)]
pub(super) unsafe fn feed<const WIDE: bool, const REVERSED: bool>(
    mut register: u64,
    src: *const u8,
    len: usize,
) -> u64 {
    let (words, tail) = (len / 8, len - len % 8..len);
    // SAFETY: the caller's promise; no read passes `len`.
    unsafe {
        let ordered = |word: u64| if REVERSED { word.reverse_bits().swap_bytes() } else { word };
        let word = |index| ordered(src.cast::<u64>().add(index).read_unaligned());
        let byte = |at| src.add(at).read();
        if !WIDE {
            for index in 0..words {
                register = crc32c_word(register, word(index));
            }
            for at in tail {
                let byte = if REVERSED { byte(at).reverse_bits() } else { byte(at) };
                register = crc32c_byte(register, byte);
            }
            return register;
        }
        // Each word is carried straight to the end, so that no product waits for another.
        if words > 0 {
            let mut sum = Lane::splat(0);
            for index in 0..words {
                let factor = WORD_FACTORS[words - 1 - index];
                sum = sum.xor(multiply(word(index) ^ mem::take(&mut register), factor));
            }
            register = reduce(bits_of(sum));
        }
        if !tail.is_empty() {
            let shift = 64 - 8 * tail.len();
            let bytes = tail.rfold(0, |bytes, at| bytes << 8 | u64::from(byte(at)));
            register = reduce(u128::from(register ^ ordered(bytes)) << shift);
        }
        register
    }
}

#[inline(always)]
unsafe fn multiply(left: u64, right: u64) -> Lane {
    // SAFETY: as for `feed`.
    unsafe { lanes::multiply::<0, 0>(Lane::from_word(left), Lane::from_word(right)) }
}

/// A reflected value of 128 bits, modulo CRC-64's polynomial.
#[inline(always)]
unsafe fn reduce(value: u128) -> u64 {
    // SAFETY: as for `feed`.
    unsafe {
        let quotient = bits_of(multiply(value as u64, RECIPROCAL)) as u64;
        let multiple = bits_of(multiply(quotient, NVME.terms));
        (value >> 64 ^ multiple >> 63) as u64
    }
}
