//! Finding the first byte at which memory differs from other memory, or from a pattern.

use crate::copy::pattern_at;
use crate::lanes::{Lanes, bytes_to_alignment};

const UNROLL: usize = 4;

/// What the bytes are compared with.
///
/// # Safety
///
/// Reads must stay inside the memory behind it, if there is any.
pub(crate) trait Expected: Copy {
    /// The same, from `count` bytes further on.
    fn skip(self, count: usize) -> Self;

    /// The vector at an offset that is a multiple of 8.
    unsafe fn vector<V: Lanes>(self, at: usize) -> V;

    unsafe fn byte(self, at: usize) -> u8;
}

impl Expected for *const u8 {
    #[inline(always)]
    fn skip(self, count: usize) -> Self {
        self.wrapping_add(count)
    }

    #[inline(always)]
    unsafe fn vector<V: Lanes>(self, at: usize) -> V {
        // SAFETY: the trait's contract.
        unsafe { V::load(self.add(at)) }
    }

    #[inline(always)]
    unsafe fn byte(self, at: usize) -> u8 {
        // SAFETY: the trait's contract.
        unsafe { self.add(at).read() }
    }
}

impl Expected for u64 {
    #[inline(always)]
    fn skip(self, count: usize) -> Self {
        pattern_at(self, count)
    }

    #[inline(always)]
    unsafe fn vector<V: Lanes>(self, _: usize) -> V {
        // SAFETY: the caller has checked the CPU for `V`.
        unsafe { V::splat(self) }
    }

    #[inline(always)]
    unsafe fn byte(self, at: usize) -> u8 {
        pattern_at(self, at) as u8
    }
}

/// The offset of the first byte that is not the expected one.
///
/// # Safety
///
/// The CPU has `V`'s instructions, and both sides are valid for `len` bytes.
#[inline(always)]
pub(crate) unsafe fn first_mismatch<V: Lanes, E: Expected>(
    src: *const u8,
    expected: E,
    len: usize,
) -> Option<usize> {
    // SAFETY: the caller's promise; `equal_prefix` is at most `len`, and each read ends by `len`.
    unsafe {
        let mut at = equal_prefix::<V, E>(src, expected, len);
        while len - at >= <[u64; 2]>::LEN && matches::<[u64; 2], E>(src, expected, at) {
            at += <[u64; 2]>::LEN;
        }
        (at..len).find(|&at| src.add(at).read() != expected.byte(at))
    }
}

/// A count of leading bytes that match, short of the first mismatch by at most a few vectors.
#[inline(always)]
unsafe fn equal_prefix<V: Lanes, E: Expected>(src: *const u8, expected: E, len: usize) -> usize {
    // SAFETY: as for `first_mismatch`; each vector is checked to end at or before `len`.
    unsafe {
        if len < V::LEN || !matches::<V, E>(src, expected, 0) {
            return 0;
        }
        let mut at = bytes_to_alignment::<V>(src);
        let mut rest = expected.skip(at);
        while len - at >= UNROLL * V::LEN {
            let mut difference = V::splat(0);
            for index in 0..UNROLL {
                let offset = index * V::LEN;
                difference = difference.or(V::load(src.add(at + offset)).xor(rest.vector(offset)));
            }
            if !difference.is_zero() {
                return at;
            }
            at += UNROLL * V::LEN;
            rest = rest.skip(UNROLL * V::LEN);
        }
        while len - at > V::LEN && matches::<V, E>(src, expected, at) {
            at += V::LEN;
        }
        if len - at <= V::LEN && matches::<V, E>(src, expected, len - V::LEN) { len } else { at }
    }
}

#[inline(always)]
unsafe fn matches<V: Lanes, E: Expected>(src: *const u8, expected: E, at: usize) -> bool {
    // SAFETY: the callers keep `at + V::LEN` within the length.
    unsafe { V::load(src.add(at)).xor(expected.skip(at).vector(0)).is_zero() }
}
