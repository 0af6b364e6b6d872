//! The 128-, 256- and 512-bit vectors of x86-64.
//!
//! Each function is an intrinsic or two. The traits' contract, that the CPU has the instruction set,
//! is the whole reason why they are sound.

#![allow(unsafe_op_in_unsafe_fn)]

use super::{Carryless, Lanes};
use std::arch::x86_64::*;

pub(crate) type Lane = __m128i;

/// The carry-less product of word `LEFT` of one lane and word `RIGHT` of another.
#[inline(always)]
pub(crate) unsafe fn multiply<const LEFT: i32, const RIGHT: i32>(left: Lane, right: Lane) -> Lane {
    match (LEFT, RIGHT) {
        (0, 0) => _mm_clmulepi64_si128::<0x00>(left, right),
        (0, _) => _mm_clmulepi64_si128::<0x10>(left, right),
        (_, 0) => _mm_clmulepi64_si128::<0x01>(left, right),
        (_, _) => _mm_clmulepi64_si128::<0x11>(left, right),
    }
}

#[inline(always)]
pub(crate) unsafe fn crc32c_word(register: u64, word: u64) -> u64 {
    _mm_crc32_u64(register, word)
}

#[inline(always)]
pub(crate) unsafe fn crc32c_byte(register: u64, byte: u8) -> u64 {
    _mm_crc32_u8(register as u32, byte).into()
}

/// Reverses each byte, given its two nibbles, by looking both up.
#[inline(always)]
unsafe fn reverse_nibbles<V: Carryless>(low: V, high: V) -> V {
    let reversed = _mm_setr_epi8(0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15);
    V::broadcast(_mm_slli_epi16::<4>(reversed))
        .shuffle(low)
        .or(V::broadcast(reversed).shuffle(high))
}

impl Lanes for __m128i {
    intrinsics! {
        fn stream(self, to: *mut u8) { _mm_stream_si128(to.cast(), self) }
        fn splat(word: u64) -> Self { _mm_set1_epi64x(word as i64) }
        fn xor(self, other: Self) -> Self { _mm_xor_si128(self, other) }
        fn or(self, other: Self) -> Self { _mm_or_si128(self, other) }
        fn is_zero(self) -> bool { _mm_testz_si128(self, self) != 0 }
        fn differing_words(self, other: Self) -> u64 {
            _mm_movemask_pd(_mm_castsi128_pd(_mm_cmpeq_epi64(self, other))) as u64 ^ 0b11
        }
    }
}

impl Carryless for __m128i {
    intrinsics! {
        fn broadcast(lane: __m128i) -> Self { lane }
        fn from_word(word: u64) -> Self { _mm_cvtsi64_si128(word as i64) }
        fn multiply_add(self, factors: Self, addend: Self) -> Self {
            _mm_clmulepi64_si128::<0x00>(self, factors).xor(addend).xor(_mm_clmulepi64_si128::<0x11>(self, factors))
        }
        fn sum_lanes(self) -> __m128i { self }
        fn shuffle(self, indices: Self) -> Self { _mm_shuffle_epi8(self, indices) }
        fn reverse_bits(self) -> Self {
            let nibble = _mm_set1_epi8(0xf);
            reverse_nibbles(_mm_and_si128(self, nibble), _mm_and_si128(_mm_srli_epi16::<4>(self), nibble))
        }
    }
}

impl Lanes for __m256i {
    intrinsics! {
        fn stream(self, to: *mut u8) { _mm256_stream_si256(to.cast(), self) }
        fn splat(word: u64) -> Self { _mm256_set1_epi64x(word as i64) }
        fn xor(self, other: Self) -> Self { _mm256_xor_si256(self, other) }
        fn or(self, other: Self) -> Self { _mm256_or_si256(self, other) }
        fn is_zero(self) -> bool { _mm256_testz_si256(self, self) != 0 }
        fn differing_words(self, other: Self) -> u64 {
            _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpeq_epi64(self, other))) as u64 ^ 0b1111
        }
    }
}

impl Carryless for __m256i {
    intrinsics! {
        fn broadcast(lane: __m128i) -> Self { _mm256_broadcastsi128_si256(lane) }
        fn from_word(word: u64) -> Self { _mm256_zextsi128_si256(__m128i::from_word(word)) }
        fn multiply_add(self, factors: Self, addend: Self) -> Self {
            let low = _mm256_clmulepi64_epi128::<0x00>(self, factors);
            low.xor(addend).xor(_mm256_clmulepi64_epi128::<0x11>(self, factors))
        }
        fn sum_lanes(self) -> __m128i { _mm256_castsi256_si128(self).xor(_mm256_extracti128_si256::<1>(self)) }
        fn shuffle(self, indices: Self) -> Self { _mm256_shuffle_epi8(self, indices) }
        fn reverse_bits(self) -> Self {
            let nibble = _mm256_set1_epi8(0xf);
            reverse_nibbles(_mm256_and_si256(self, nibble), _mm256_and_si256(_mm256_srli_epi16::<4>(self), nibble))
        }
    }
}

impl Lanes for __m512i {
    intrinsics! {
        fn stream(self, to: *mut u8) { _mm512_stream_si512(to.cast(), self) }
        fn splat(word: u64) -> Self { _mm512_set1_epi64(word as i64) }
        fn xor(self, other: Self) -> Self { _mm512_xor_si512(self, other) }
        fn or(self, other: Self) -> Self { _mm512_or_si512(self, other) }
        fn is_zero(self) -> bool { _mm512_test_epi64_mask(self, self) == 0 }
        fn differing_words(self, other: Self) -> u64 { _mm512_cmpneq_epi64_mask(self, other).into() }
    }
}

impl Carryless for __m512i {
    intrinsics! {
        fn broadcast(lane: __m128i) -> Self { _mm512_broadcast_i32x4(lane) }
        fn from_word(word: u64) -> Self { _mm512_zextsi128_si512(__m128i::from_word(word)) }
        fn multiply_add(self, factors: Self, addend: Self) -> Self {
            const THREE_WAY_XOR: i32 = 0x96;
            let low = _mm512_clmulepi64_epi128::<0x00>(self, factors);
            _mm512_ternarylogic_epi64::<THREE_WAY_XOR>(low, _mm512_clmulepi64_epi128::<0x11>(self, factors), addend)
        }
        fn sum_lanes(self) -> __m128i {
            _mm512_castsi512_si256(self).xor(_mm512_extracti64x4_epi64::<1>(self)).sum_lanes()
        }
        fn shuffle(self, indices: Self) -> Self { _mm512_shuffle_epi8(self, indices) }
        fn reverse_bits(self) -> Self {
            const ANTI_DIAGONAL: u64 = 0x8040_2010_0804_0201;
            _mm512_gf2p8affine_epi64_epi8::<0>(self, Self::splat(ANTI_DIAGONAL))
        }
    }
}
