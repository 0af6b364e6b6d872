//! Creating and applying delta records.

use crate::lanes::Lanes;
use dml_descriptor::delta::{ENTRY_LEN, WORD_LEN};
use dml_descriptor::{Address, Code, Outcome};
use std::ptr;

type Index = [u8; 2];
type Word = [u8; WORD_LEN];

/// The input that one 64-bit mask of changed words covers. Taking a whole mask's entries at once
/// costs one mispredicted branch, where testing each vector would cost one per change.
const SPAN: usize = 64 * WORD_LEN;

/// Writes an entry for each word that differs, until `capacity` runs out.
///
/// # Safety
///
/// The CPU has `V`'s instructions. `old` and `new` are valid for `len` bytes, and `record` for
/// `capacity`.
#[inline(always)]
pub(crate) unsafe fn create<V: Lanes>(
    old: *const u8,
    new: *const u8,
    len: usize,
    record: *mut u8,
    capacity: usize,
) -> Outcome {
    let mut written = 0;
    for start in (0..len).step_by(SPAN) {
        // SAFETY: the span ends at or before `len`.
        let mut changed =
            unsafe { changed_words::<V>(old.add(start), new.add(start), len - start) };
        while changed != 0 {
            let at = start + changed.trailing_zeros() as usize * WORD_LEN;
            if capacity - written < ENTRY_LEN {
                let delta_len = written as u32;
                return Outcome {
                    result: Outcome::OVERFLOW,
                    completed: at,
                    delta_len,
                    ..Outcome::SUCCESS
                };
            }
            // SAFETY: the entry fits, and the mask has bits only for whole words before `len`.
            unsafe {
                record.add(written).cast::<Index>().write(((at / WORD_LEN) as u16).to_le_bytes());
                record
                    .add(written + size_of::<Index>())
                    .cast::<Word>()
                    .write(new.add(at).cast::<Word>().read());
            }
            written += ENTRY_LEN;
            changed &= changed - 1;
        }
    }
    Outcome { result: (written != 0).into(), delta_len: written as u32, ..Outcome::SUCCESS }
}

/// Bit k is set if word k differs, among the first `SPAN` of `len` bytes.
#[inline(always)]
unsafe fn changed_words<V: Lanes>(old: *const u8, new: *const u8, len: usize) -> u64 {
    let mut changed = 0_u64;
    // SAFETY: as for `create`; neither loop passes `len`.
    unsafe {
        if len >= SPAN {
            // Rotating each part in keeps this scalar. Given plain shifts, the compiler builds the mask
            // in a vector, at twice the cost.
            for index in 0..SPAN / V::LEN {
                let part = V::load(old.add(index * V::LEN))
                    .differing_words(V::load(new.add(index * V::LEN)));
                changed = (changed | part).rotate_right((V::LEN / WORD_LEN) as u32);
            }
        } else {
            for word in 0..len / WORD_LEN {
                changed |= u64::from(
                    old.cast::<Word>().add(word).read() != new.cast::<Word>().add(word).read(),
                ) << word;
            }
        }
    }
    changed
}

/// Hands `visit` each entry's target offset and word, and stops at the first bad index.
#[inline(always)]
unsafe fn walk(
    record: *const u8,
    len: usize,
    dst_len: usize,
    mut visit: impl FnMut(usize, *const Word),
) -> Outcome {
    let mut lowest_allowed = 0;
    for at in (0..len - len % ENTRY_LEN).step_by(ENTRY_LEN) {
        // SAFETY: the entry ends at or before `len`. The read is volatile so that the index which
        // passes the checks is the one used, even if another thread is changing the record.
        let (index, word) = unsafe {
            (record.add(at).cast::<Index>().read_volatile(), record.add(at + size_of::<Index>()))
        };
        let offset = usize::from(u16::from_le_bytes(index)) * WORD_LEN;
        if offset < lowest_allowed {
            return Outcome::stopped(Code::DeltaNotRising, at);
        }
        lowest_allowed = offset + WORD_LEN;
        if lowest_allowed > dst_len {
            return Outcome::stopped(Code::DeltaOutOfRange, at);
        }
        visit(offset, word.cast());
    }
    Outcome::SUCCESS
}

/// Stores each entry's word, up to the first bad index.
///
/// # Safety
///
/// `record` is valid for `len` bytes and `dst` for `dst_len`.
pub(crate) unsafe fn apply(record: *const u8, len: usize, dst: *mut u8, dst_len: usize) -> Outcome {
    // SAFETY: the caller's promise; `walk` yields only offsets whose word ends within `dst_len`.
    unsafe {
        walk(record, len, dst_len, |offset, word| dst.add(offset).cast::<Word>().write(word.read()))
    }
}

/// The outcome that applying a record would have, without applying it.
///
/// # Safety
///
/// `record` is valid for `len` bytes.
pub unsafe fn check(record: Address, len: usize, dst_len: usize) -> Outcome {
    // SAFETY: the caller's promise.
    unsafe { walk(ptr::with_exposed_provenance(record), len, dst_len, |_, _| {}) }
}

/// The word index of the entry at `entry`.
///
/// # Safety
///
/// `entry` is valid for one entry.
pub unsafe fn index_at(entry: Address) -> u16 {
    // SAFETY: the caller's promise.
    u16::from_le_bytes(unsafe { ptr::with_exposed_provenance::<Index>(entry).read() })
}

/// Corrects the indices of entries that were made from an input starting `start` bytes in.
///
/// # Safety
///
/// `entries` is valid for `len` bytes.
pub unsafe fn rebase(entries: Address, len: usize, start: usize) {
    for entry in (entries..entries + len - len % ENTRY_LEN).step_by(ENTRY_LEN) {
        // SAFETY: the entry ends at or before `entries + len`.
        unsafe {
            let index = index_at(entry).wrapping_add((start / WORD_LEN) as u16);
            ptr::with_exposed_provenance_mut::<Index>(entry).write(index.to_le_bytes());
        }
    }
}
