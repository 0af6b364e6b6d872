//! The 128-, 256- and 512-bit vectors of x86-64.
//!
//! Each method is an intrinsic or two. The traits' contract, that the CPU has the instruction set,
//! is the whole reason why they are sound.

#![allow(unsafe_op_in_unsafe_fn)]

use super::Lanes;
use std::arch::x86_64::*;

/// A vector of 128-bit lanes that multiplies without carries.
///
/// # Safety
///
/// As for [`Lanes`], with PCLMULQDQ at this width.
pub(crate) trait Carryless: Lanes {
    /// Every lane is `lane`.
    unsafe fn broadcast(lane: __m128i) -> Self;

    /// `word`, then zeros.
    unsafe fn from_word(word: u64) -> Self;

    /// In each lane: low word × low factor + high word × high factor + addend.
    unsafe fn multiply_add(self, factors: Self, addend: Self) -> Self;

    /// All lanes XORed together.
    unsafe fn sum_lanes(self) -> __m128i;

    /// In each lane, byte k becomes the byte that `indices[k]` names.
    unsafe fn shuffle(self, indices: Self) -> Self;

    /// Reverses the bits of each byte.
    unsafe fn reverse_bits(self) -> Self;

    /// Reverses the bytes of each word.
    #[inline(always)]
    unsafe fn swap_bytes(self) -> Self {
        self.shuffle(Self::broadcast(_mm_setr_epi8(
            7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8,
        )))
    }
}

/// Reverses each byte, given its two nibbles, by looking both up.
#[inline(always)]
unsafe fn reverse_nibbles<V: Carryless>(low: V, high: V) -> V {
    let reversed = _mm_setr_epi8(0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15);
    V::broadcast(_mm_slli_epi16::<4>(reversed))
        .shuffle(low)
        .or(V::broadcast(reversed).shuffle(high))
}

/// Declares methods that are each one expression, always inlined so that they take on the
/// instruction set of the kernel that uses them.
macro_rules! intrinsics {
    ($(fn $name:ident($($parameters:tt)*) $(-> $output:ty)? $body:block)+) => {
        $(#[inline(always)] unsafe fn $name($($parameters)*) $(-> $output)? $body)+
    };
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
