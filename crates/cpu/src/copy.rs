//! Move, dualcast and fill.
//!
//! Each stores an unaligned first and last vector, and aligned ones between them.

use crate::Stores;
use crate::lanes::{Lanes, bytes_to_alignment, end_streaming};
use std::ptr;

/// Up to here the C library's branch-free ladder beats a loop.
pub(crate) const SHORT_LEN: usize = 256;
const UNROLL: usize = 4;

/// A load waits for any recent store whose address has the same low 12 bits. A forward copy meets
/// that at every step when its destination is a little past its source modulo 4096.
#[inline(always)]
fn loads_would_trail_stores(src: *const u8, dst: *const u8) -> bool {
    (1..1024).contains(&(dst.addr().wrapping_sub(src.addr()) % 4096))
}

/// Copies `len` bytes to each destination. A lone destination may overlap the source.
///
/// # Safety
///
/// The CPU has `V`'s instructions, and all pointers are valid for `len` bytes. The destinations
/// are equal modulo `V::LEN`.
#[inline(always)]
pub(crate) unsafe fn copy<V: Lanes, const N: usize>(
    src: *const u8,
    dst: [*mut u8; N],
    len: usize,
    stores: Stores,
) {
    // SAFETY: the caller's promise. The loops get the whole vector that they need at each end, and
    // run in the direction that an overlap demands.
    unsafe {
        if len <= SHORT_LEN {
            for dst in dst {
                ptr::copy(src, dst, len);
            }
            return;
        }
        // Loaded first and stored last, so that overlap cannot spoil them.
        let (first, last) = (V::load(src), V::load(src.add(len - V::LEN)));
        let start = bytes_to_alignment::<V>(dst[0]);
        let end = len - (len - start) % V::LEN;
        let overlaps = src.addr().abs_diff(dst[0].addr()) < len;
        let runs_backward = if overlaps {
            src < dst[0].cast_const()
        } else {
            loads_would_trail_stores(src, dst[0])
        };
        if !overlaps && stores == Stores::Streaming {
            forward::<V, N, true>(src, dst, start, end);
            end_streaming();
        } else if runs_backward {
            backward::<V, N>(src, dst, start, end);
        } else {
            forward::<V, N, false>(src, dst, start, end);
        }
        for dst in dst {
            first.store(dst);
            last.store(dst.add(len - V::LEN));
        }
    }
}

/// Loads `COUNT` vectors at offset `at`, and only then stores them.
#[inline(always)]
pub(crate) unsafe fn step<V: Lanes, const N: usize, const COUNT: usize, const STREAMING: bool>(
    src: *const u8,
    dst: [*mut u8; N],
    at: usize,
) {
    // SAFETY: the callers keep `at..at + COUNT * V::LEN` in bounds, and aligned if `STREAMING`.
    unsafe {
        let mut vectors = [V::splat(0); COUNT];
        for (index, vector) in vectors.iter_mut().enumerate() {
            *vector = V::load(src.add(at + index * V::LEN));
        }
        for dst in dst {
            for (index, vector) in vectors.iter().enumerate() {
                vector.put::<STREAMING>(dst.add(at + index * V::LEN));
            }
        }
    }
}

#[inline(always)]
unsafe fn forward<V: Lanes, const N: usize, const STREAMING: bool>(
    src: *const u8,
    dst: [*mut u8; N],
    mut at: usize,
    end: usize,
) {
    // SAFETY: `at..end` is a whole number of vectors, and each step ends at or before `end`.
    unsafe {
        while end - at >= UNROLL * V::LEN {
            step::<V, N, UNROLL, STREAMING>(src, dst, at);
            at += UNROLL * V::LEN;
        }
        while at < end {
            step::<V, N, 1, STREAMING>(src, dst, at);
            at += V::LEN;
        }
    }
}

#[inline(always)]
unsafe fn backward<V: Lanes, const N: usize>(
    src: *const u8,
    dst: [*mut u8; N],
    start: usize,
    mut at: usize,
) {
    // SAFETY: `start..at` is a whole number of vectors, and each step begins at or after `start`.
    unsafe {
        while at - start >= UNROLL * V::LEN {
            at -= UNROLL * V::LEN;
            step::<V, N, UNROLL, false>(src, dst, at);
        }
        while at > start {
            at -= V::LEN;
            step::<V, N, 1, false>(src, dst, at);
        }
    }
}

/// The pattern as it reads from `offset` bytes into a fill.
#[inline(always)]
pub(crate) const fn pattern_at(pattern: u64, offset: usize) -> u64 {
    pattern.rotate_right(8 * (offset % 8) as u32)
}

/// What a fill repeats: one little-endian word, or two.
pub(crate) trait Pattern: Copy {
    /// The vector that starts `offset` bytes into the fill.
    ///
    /// # Safety
    ///
    /// The CPU has `V`'s instructions.
    unsafe fn vector_at<V: Lanes>(self, offset: usize) -> V;
}

impl Pattern for u64 {
    #[inline(always)]
    unsafe fn vector_at<V: Lanes>(self, offset: usize) -> V {
        // SAFETY: the caller's promise.
        unsafe { V::splat(pattern_at(self, offset)) }
    }
}

impl Pattern for [u64; 2] {
    #[inline(always)]
    unsafe fn vector_at<V: Lanes>(self, offset: usize) -> V {
        let repeated = [self.map(u64::to_le); 5];
        const { assert!(V::LEN <= 4 * size_of::<Self>()) };
        // SAFETY: the caller's promise; the vector starts in the first copy, and four more follow.
        unsafe { V::load(repeated.as_ptr().cast::<u8>().add(offset % size_of::<Self>())) }
    }
}

/// Repeats the little-endian `pattern` over `len` bytes.
///
/// # Safety
///
/// The CPU has `V`'s instructions, and `dst` is valid for `len` bytes.
#[inline(always)]
pub(crate) unsafe fn fill<V: Lanes, P: Pattern>(
    pattern: P,
    dst: *mut u8,
    len: usize,
    stores: Stores,
) {
    // SAFETY: the caller's promise; every store ends at or before `len`.
    unsafe {
        if len < V::LEN {
            return ptr::copy_nonoverlapping(
                ptr::from_ref(&pattern.vector_at::<V>(0)).cast(),
                dst,
                len,
            );
        }
        let start = bytes_to_alignment::<V>(dst);
        let (vector, count) = (pattern.vector_at::<V>(start), (len - start) / V::LEN);
        pattern.vector_at::<V>(0).store(dst);
        if stores == Stores::Streaming {
            repeat::<V, true>(vector, dst.add(start), count);
            end_streaming();
        } else {
            repeat::<V, false>(vector, dst.add(start), count);
        }
        pattern.vector_at::<V>(len - V::LEN).store(dst.add(len - V::LEN));
    }
}

#[inline(always)]
unsafe fn repeat<V: Lanes, const STREAMING: bool>(vector: V, dst: *mut u8, count: usize) {
    for index in 0..count {
        // SAFETY: `fill` passes an aligned address with room for `count` vectors.
        unsafe { vector.put::<STREAMING>(dst.add(index * V::LEN)) };
    }
}
