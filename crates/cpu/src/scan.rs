//! Testing each block by itself.

use crate::{Kernels, Stores};
use dml_descriptor::{Code, Outcome, Scan, Test};
use std::ptr;

/// Stores a block's entry, given the outcome of [its operation](Scan::block).
///
/// # Safety
///
/// The scan's entries are valid, and `index` is below its count.
#[inline(always)]
pub unsafe fn store_entry(scan: &Scan, index: usize, outcome: &Outcome) {
    let entry = ptr::with_exposed_provenance_mut::<u8>(scan.entries + index * scan.entry_len());
    // SAFETY: the caller's promise; each write is as long as an entry.
    unsafe {
        match scan.entry_len() {
            1 => entry.write(outcome.result),
            4 => entry.cast::<u32>().write_unaligned(outcome.crc as u32),
            _ => entry.cast::<u64>().write_unaligned(outcome.crc),
        }
    }
}

/// # Safety
///
/// As for [`Kernels::run`].
#[inline(never)]
pub(crate) unsafe fn run(kernels: &Kernels, scan: &Scan) {
    // SAFETY: the caller's promise. Each arm gets a loop of its own, with no test of its kind.
    unsafe {
        match scan.test {
            test @ Test::Crc { .. } => each_block(kernels, &Scan { test, ..*scan }),
            test @ Test::Compare { .. } => each_block(kernels, &Scan { test, ..*scan }),
            test @ Test::Pattern { .. } => each_block(kernels, &Scan { test, ..*scan }),
            Test::Dif { .. } => each_bad_block(kernels, scan),
        }
    }
}

#[inline(always)]
unsafe fn each_block(kernels: &Kernels, scan: &Scan) {
    for index in 0..scan.count() {
        // SAFETY: as for `run`; a block lies within the scan.
        unsafe { store_entry(scan, index, &kernels.run(&scan.block(index), Stores::Cached)) };
    }
}

/// A check runs at full speed up to a bad block, and another starts after that.
unsafe fn each_bad_block(kernels: &Kernels, scan: &Scan) {
    // SAFETY: as for `run`; a check reports only a block that it was given.
    unsafe {
        ptr::with_exposed_provenance_mut::<u8>(scan.entries).write_bytes(0, scan.count());
        let mut index = 0;
        while index < scan.count() {
            let outcome = kernels.run(&scan.skip(index, usize::MAX).as_one(), Stores::Cached);
            if outcome.code == Code::Success {
                return;
            }
            index += outcome.completed / scan.block_len();
            store_entry(scan, index, &outcome);
            index += 1;
        }
    }
}
