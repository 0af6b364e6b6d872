//! CRCs by folding with the carry-less multiplier. CRC-32C also has the `crc32` instruction, and
//! keeps both execution units busy at once.
//!
//! The input is cut into rounds of `GROUPS` groups. A group is `SCALAR` bytes and then `VECTORS`
//! vectors. `crc32` reduces the scalar bytes to a register, which stands for them once XORed into
//! the next four bytes. Each vector is folded into the one in the same place a round later. No
//! chain of `crc32` waits for another, and memory is read strictly in order. CRC-64 is the same
//! loop with no scalar bytes.

use super::guard::{self, Weigh};
use super::{Checksums, Sink, short};
use crate::lanes::{Carryless, Lane, lane_of};
use dml_descriptor::crc::Polynomial;
use dml_descriptor::dif::BlockSize;
use std::{marker::PhantomData, ptr};

/// The shape of CRC-32C's round, chosen for each level so that both units finish together.
pub(crate) struct Fused<V, const GROUPS: usize, const SCALAR: usize, const VECTORS: usize>(
    PhantomData<V>,
);

impl<V: Weigh, const GROUPS: usize, const SCALAR: usize, const VECTORS: usize> Checksums
    for Fused<V, GROUPS, SCALAR, VECTORS>
{
    #[inline(always)]
    unsafe fn crc<S: Sink, const WIDE: bool, const REVERSED: bool>(
        register: u64,
        src: *const u8,
        len: usize,
        sink: S,
    ) -> u64 {
        let input = Input::<S, WIDE, REVERSED> { src, len, sink };
        // SAFETY: the trait's contract.
        unsafe {
            if S::COPIES || REVERSED {
                // Scalar bytes cannot be copied or reversed at the speed of vectors.
                Rounds::<V, WIDE, 1, 0, 4>::feed(register, input)
            } else if WIDE {
                Rounds::<V, WIDE, 1, 0, 8>::feed(register, input)
            } else {
                Rounds::<V, WIDE, GROUPS, SCALAR, VECTORS>::feed(register, input)
            }
        }
    }

    #[inline(always)]
    unsafe fn guard(src: *const u8, block: BlockSize) -> u16 {
        // SAFETY: the trait's contract.
        unsafe { guard::guard::<V>(src, block) }
    }
}

/// The loop, for one polynomial and one shape of round.
struct Rounds<V, const WIDE: bool, const GROUPS: usize, const SCALAR: usize, const VECTORS: usize>(
    PhantomData<V>,
);

impl<V: Carryless, const WIDE: bool, const GROUPS: usize, const SCALAR: usize, const VECTORS: usize>
    Rounds<V, WIDE, GROUPS, SCALAR, VECTORS>
{
    const GROUP_LEN: usize = SCALAR + VECTORS * V::LEN;
    const ROUND_LEN: usize = GROUPS * Self::GROUP_LEN;

    /// For each vector of a round, the factors that carry it to the round's last vector.
    const TO_ROUND_END: [[Lane; VECTORS]; GROUPS] = {
        let mut table = [[factors(WIDE, V::LEN); VECTORS]; GROUPS];
        let mut index = 0;
        while index < GROUPS * VECTORS - 1 {
            let (group, vector) = (index / VECTORS, index % VECTORS);
            table[group][vector] =
                factors(WIDE, Self::ROUND_LEN - V::LEN - Self::offset(group, vector));
            index += 1;
        }
        table
    };

    /// The factors that carry a vector this many vectors forward, up to the longest round.
    const BY_VECTORS: [Lane; 16] = {
        let mut table = [factors(WIDE, V::LEN); _];
        assert!(Self::ROUND_LEN <= table.len() * V::LEN);
        let mut distance = 2;
        while distance < table.len() {
            table[distance] = factors(WIDE, distance * V::LEN);
            distance += 1;
        }
        table
    };

    const fn offset(group: usize, vector: usize) -> usize {
        group * Self::GROUP_LEN + SCALAR + vector * V::LEN
    }

    #[inline(always)]
    unsafe fn feed<S: Sink, const REVERSED: bool>(
        register: u64,
        input: Input<S, WIDE, REVERSED>,
    ) -> u64 {
        let len = input.len;
        // SAFETY: the contract of `Checksums`. `short::LEN` exceeds the lead and a vector together,
        // and each later step first checks that it ends at or before `len`.
        unsafe {
            if len < short::LEN {
                return input.singly(register, 0, len);
            }
            let mut at = input.sink.lead_len::<V>(input.src);
            let register = input.singly(register, 0, at);
            let mut sum;
            if len - at >= Self::ROUND_LEN {
                let mut sums = Self::read_round(register, input, at);
                at += Self::ROUND_LEN;
                let one_round = V::broadcast(const { factors(WIDE, Self::ROUND_LEN) });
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
            let register = short::feed::<WIDE, false>(0, ptr::from_ref(&sum).cast(), V::LEN);
            input.singly(register, at, len - at)
        }
    }

    /// A round's vectors, each group's first one with the scalar bytes before it worked in.
    #[inline(always)]
    unsafe fn read_round<S: Sink, const REVERSED: bool>(
        register: u64,
        input: Input<S, WIDE, REVERSED>,
        at: usize,
    ) -> [[V; VECTORS]; GROUPS] {
        // SAFETY: `feed` has checked that a whole round follows `at`.
        unsafe {
            let mut vectors = [[V::splat(0); VECTORS]; GROUPS];
            for (group, vectors) in vectors.iter_mut().enumerate() {
                let start = if group == 0 { register } else { 0 };
                let register = short::feed::<WIDE, REVERSED>(
                    start,
                    input.src.add(at + group * Self::GROUP_LEN),
                    SCALAR,
                );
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
/// where a reflected factor puts a product within 128 bits.
const fn factors(wide: bool, distance: usize) -> Lane {
    let polynomial = Polynomial::of(wide);
    let power = 8 * distance + polynomial.degree - 1;
    lane_of([polynomial.power_of_x(power), polynomial.power_of_x(power - 64)])
}

/// The bytes to checksum; reading any hands them to the sink too.
#[derive(Clone, Copy)]
struct Input<S, const WIDE: bool, const REVERSED: bool> {
    src: *const u8,
    len: usize,
    sink: S,
}

impl<S: Sink, const WIDE: bool, const REVERSED: bool> Input<S, WIDE, REVERSED> {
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
    unsafe fn singly(self, register: u64, at: usize, len: usize) -> u64 {
        // SAFETY: the callers keep `at + len` within the input.
        unsafe {
            self.sink.bytes(at, self.src.add(at), len);
            short::feed::<WIDE, REVERSED>(register, self.src.add(at), len)
        }
    }
}
