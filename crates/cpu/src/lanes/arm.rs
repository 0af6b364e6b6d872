//! The 128-bit vectors of arm64, and its CRC and PMULL instructions.
//!
//! Each function is an intrinsic or two. The traits' contract, that the CPU has the instruction set,
//! is the whole reason why they are sound.

#![allow(unsafe_op_in_unsafe_fn)]

use super::{Carryless, Lanes, lane_of};
use std::arch::aarch64::*;

pub(crate) type Lane = uint8x16_t;

#[inline(always)]
unsafe fn words(lane: Lane) -> uint64x2_t {
    vreinterpretq_u64_u8(lane)
}

/// The carry-less product of word `LEFT` of one lane and word `RIGHT` of another.
#[inline]
#[target_feature(enable = "neon,aes")]
pub(crate) unsafe fn multiply<const LEFT: i32, const RIGHT: i32>(left: Lane, right: Lane) -> Lane {
    let (left, right) =
        (vgetq_lane_u64::<LEFT>(words(left)), vgetq_lane_u64::<RIGHT>(words(right)));
    vreinterpretq_u8_p128(vmull_p64(left, right))
}

#[inline]
#[target_feature(enable = "crc")]
pub(crate) unsafe fn crc32c_word(register: u64, word: u64) -> u64 {
    __crc32cd(register as u32, word).into()
}

#[inline]
#[target_feature(enable = "crc")]
pub(crate) unsafe fn crc32c_byte(register: u64, byte: u8) -> u64 {
    __crc32cb(register as u32, byte).into()
}

impl Lanes for Lane {
    intrinsics! {
        // Arm's cores notice a long run of writes, and then go around the cache by themselves.
        fn stream(self, to: *mut u8) { self.store(to) }
        fn splat(word: u64) -> Self { lane_of([word; 2]) }
        fn xor(self, other: Self) -> Self { veorq_u8(self, other) }
        fn or(self, other: Self) -> Self { vorrq_u8(self, other) }
        fn is_zero(self) -> bool {
            // One pairwise step brings all 16 bytes to bear on the low word.
            vgetq_lane_u64::<0>(words(vpmaxq_u8(self, self))) == 0
        }
        fn differing_words(self, other: Self) -> u64 {
            vaddvq_u64(vbicq_u64(words(lane_of([1, 2])), vceqq_u64(words(self), words(other))))
        }
    }
}

impl Carryless for Lane {
    intrinsics! {
        fn broadcast(lane: Lane) -> Self { lane }
        fn from_word(word: u64) -> Self { lane_of([word, 0]) }
        fn multiply_add(self, factors: Self, addend: Self) -> Self {
            multiply::<0, 0>(self, factors).xor(addend).xor(multiply::<1, 1>(self, factors))
        }
        fn sum_lanes(self) -> Lane { self }
        fn shuffle(self, indices: Self) -> Self { vqtbl1q_u8(self, indices) }
        fn reverse_bits(self) -> Self { vrbitq_u8(self) }
    }
}
