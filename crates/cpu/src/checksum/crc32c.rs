//! CRC-32C on two execution units at once: the `crc32` instruction and the carry-less multiplier.
//!
//! The input is cut into rounds of `GROUPS` groups. A group is `SCALAR` bytes and then `VECTORS`
//! vectors. `crc32` reduces the scalar bytes to a register, which stands for them once XORed into
//! the next four bytes. Each vector is folded into the one in the same place a round later. No
//! chain of `crc32` waits for another, and memory is read strictly in order.

use super::guard::{self, Weigh};
use super::{Checksums, Sink};
use crate::lanes::x86::Carryless;
use dml_descriptor::crc::power_of_x;
use dml_descriptor::dif::BlockSize;
use std::arch::x86_64::{__m128i, _mm_crc32_u8, _mm_crc32_u64};
use std::{marker::PhantomData, mem, ptr};

/// Below this, setting up vectors costs more than they save.
const SHORT_LEN: usize = 192;

/// The shape of a round, chosen for each level so that both units finish together.
pub(crate) struct Fused<V, const GROUPS: usize, const SCALAR: usize, const VECTORS: usize>(
    PhantomData<V>,
);

impl<V: Weigh, const GROUPS: usize, const SCALAR: usize, const VECTORS: usize> Checksums
    for Fused<V, GROUPS, SCALAR, VECTORS>
{
    #[inline(always)]
    unsafe fn crc<S: Sink, const REVERSED: bool>(
        register: u32,
        src: *const u8,
        len: usize,
        sink: S,
    ) -> u32 {
        let input = Input::<S, REVERSED> { src, len, sink };
        // SAFETY: the trait's contract.
        unsafe {
            // Scalar bytes cannot be copied or reversed at the speed of vectors.
            if S::COPIES || REVERSED {
                Fused::<V, 1, 0, 4>::feed(register, input)
            } else {
                Self::feed(register, input)
            }
        }
    }

    #[inline(always)]
    unsafe fn guard(src: *const u8, block: BlockSize) -> u16 {
        // SAFETY: the trait's contract.
        unsafe { guard::guard::<V>(src, block) }
    }
}

impl<V: Carryless, const GROUPS: usize, const SCALAR: usize, const VECTORS: usize>
    Fused<V, GROUPS, SCALAR, VECTORS>
{
    const GROUP_LEN: usize = SCALAR + VECTORS * V::LEN;
    const ROUND_LEN: usize = GROUPS * Self::GROUP_LEN;

    /// For each vector of a round, the factors that carry it to the round's last vector.
    const TO_ROUND_END: [[__m128i; VECTORS]; GROUPS] = {
        let mut table = [[factors(V::LEN); VECTORS]; GROUPS];
        let mut index = 0;
        while index < GROUPS * VECTORS - 1 {
            let (group, vector) = (index / VECTORS, index % VECTORS);
            table[group][vector] = factors(Self::ROUND_LEN - V::LEN - Self::offset(group, vector));
            index += 1;
        }
        table
    };

    /// The factors that carry a vector this many vectors forward, up to the longest round.
    const BY_VECTORS: [__m128i; 16] = {
        let mut table = [factors(V::LEN); _];
        assert!(Self::ROUND_LEN <= table.len() * V::LEN);
        let mut distance = 2;
        while distance < table.len() {
            table[distance] = factors(distance * V::LEN);
            distance += 1;
        }
        table
    };

    const fn offset(group: usize, vector: usize) -> usize {
        group * Self::GROUP_LEN + SCALAR + vector * V::LEN
    }

    #[inline(always)]
    unsafe fn feed<S: Sink, const REVERSED: bool>(register: u32, input: Input<S, REVERSED>) -> u32 {
        let len = input.len;
        // SAFETY: the contract of `Checksums`. `SHORT_LEN` exceeds the lead and a vector together,
        // and each later step first checks that it ends at or before `len`.
        unsafe {
            if len < SHORT_LEN {
                return input.singly(register, 0, len);
            }
            let mut at = input.sink.lead_len::<V>(input.src);
            let register = input.singly(register, 0, at);
            let mut sum;
            if len - at >= Self::ROUND_LEN {
                let mut sums = Self::read_round(register, input, at);
                at += Self::ROUND_LEN;
                let one_round = V::broadcast(const { factors(Self::ROUND_LEN) });
                while len - at >= Self::ROUND_LEN {
                    let next = Self::read_round(0, input, at);
                    for (sum, next) in sums.as_flattened_mut().iter_mut().zip(next.as_flattened()) {
                        *sum = sum.multiply_add(one_round, *next);
                    }
                    at += Self::ROUND_LEN;
                }
                sum = sums[GROUPS - 1][VECTORS - 1];
                for index in 0..GROUPS * VECTORS - 1 {
                    let to_end = V::broadcast(Self::TO_ROUND_END.as_flattened()[index]);
                    sum = sums.as_flattened()[index].multiply_add(to_end, sum);
                }
            } else {
                sum = input.vector::<V>(at).xor(V::from_word(register));
                at += V::LEN;
            }
            // Each vector that is left is carried straight to the last, so that none waits for another.
            let left = (len - at) / V::LEN;
            if left > 0 {
                let (by_vectors, mut carried) = (&Self::BY_VECTORS, V::splat(0));
                for distance in (1..left + 1).rev() {
                    carried = sum.multiply_add(V::broadcast(by_vectors[distance]), carried);
                    sum = input.vector(at);
                    at += V::LEN;
                }
                sum = sum.xor(carried);
            }
            // The sum has the same CRC as all the bytes that were folded into it.
            let register = scalar::<false>(0, ptr::from_ref(&sum).cast(), V::LEN);
            input.singly(register, at, len - at)
        }
    }

    /// A round's vectors, each group's first one with the scalar bytes before it worked in.
    #[inline(always)]
    unsafe fn read_round<S: Sink, const REVERSED: bool>(
        register: u32,
        input: Input<S, REVERSED>,
        at: usize,
    ) -> [[V; VECTORS]; GROUPS] {
        // SAFETY: `feed` has checked that a whole round follows `at`.
        unsafe {
            let mut vectors = [[V::splat(0); VECTORS]; GROUPS];
            for (group, vectors) in vectors.iter_mut().enumerate() {
                let start = if group == 0 { register } else { 0 };
                let register =
                    scalar::<REVERSED>(start, input.src.add(at + group * Self::GROUP_LEN), SCALAR);
                for (index, vector) in vectors.iter_mut().enumerate() {
                    *vector = input.vector(at + Self::offset(group, index));
                }
                vectors[0] = vectors[0].xor(V::from_word(register));
            }
            vectors
        }
    }
}

/// The factors that carry a lane's two words `distance` bytes forward. The offsets allow for
/// where a reflected 32-bit factor puts a product within 128 bits.
const fn factors(distance: usize) -> __m128i {
    let words = [power_of_x(8 * distance + 31) as u64, power_of_x(8 * distance - 33) as u64];
    // SAFETY: both types are 16 bytes with no invalid values.
    unsafe { mem::transmute(words) }
}

/// The bytes to checksum; reading any hands them to the sink too.
#[derive(Clone, Copy)]
struct Input<S, const REVERSED: bool> {
    src: *const u8,
    len: usize,
    sink: S,
}

impl<S: Sink, const REVERSED: bool> Input<S, REVERSED> {
    #[inline(always)]
    unsafe fn vector<V: Carryless>(self, at: usize) -> V {
        // SAFETY: the callers keep the vector within `len`, a whole number of them past the lead.
        unsafe {
            let vector = V::load(self.src.add(at));
            self.sink.vector(at, vector);
            if REVERSED { vector.reverse_bits() } else { vector }
        }
    }

    #[inline(always)]
    unsafe fn singly(self, register: u32, at: usize, len: usize) -> u32 {
        // SAFETY: the callers keep `at + len` within the input.
        unsafe {
            self.sink.bytes(at, self.src.add(at), len);
            scalar::<REVERSED>(register, self.src.add(at), len)
        }
    }
}

/// One chain of `crc32` instructions.
#[inline(always)]
unsafe fn scalar<const REVERSED: bool>(mut register: u32, src: *const u8, len: usize) -> u32 {
    // SAFETY: every level that gets here has SSE4.2, and `src` is valid for `len` bytes.
    unsafe {
        let mut wide = u64::from(register);
        for index in 0..len / 8 {
            let word = src.cast::<u64>().add(index).read_unaligned();
            wide =
                _mm_crc32_u64(wide, if REVERSED { word.reverse_bits().swap_bytes() } else { word });
        }
        register = wide as u32;
        for at in len - len % 8..len {
            let byte = src.add(at).read();
            register = _mm_crc32_u8(register, if REVERSED { byte.reverse_bits() } else { byte });
        }
    }
    register
}
