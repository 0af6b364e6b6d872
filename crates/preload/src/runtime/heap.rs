//! The library's own heap. A descriptor can arrive from inside the program's `malloc`, or from a
//! handler that interrupted it, so neither we nor the engines can wait for that one's locks.
//!
//! Blocks come in powers of two, each aligned to its size up to a page. A block needs no header,
//! so one that a forked child inherits can be freed into a list that has started afresh.

use super::ProcessLock;
use super::kernel::{self, PAGE_LEN};
use std::alloc::{GlobalAlloc, Layout};
use std::ptr;

/// Blocks are cut from mappings of this size, and any that is larger has a mapping of its own.
const CHUNK_LEN: usize = 64 << 10;

/// The first free block of each size, or 0. A free block starts with the address of the next.
type FreeLists = [usize; CHUNK_LEN.ilog2() as usize + 1];

struct Heap(ProcessLock<FreeLists>);

#[global_allocator]
static HEAP: Heap = Heap(ProcessLock::new());

fn block_len(layout: Layout) -> usize {
    layout.size().max(layout.align()).max(size_of::<usize>()).next_power_of_two()
}

fn map(len: usize) -> Option<usize> {
    let access = libc::PROT_READ | libc::PROT_WRITE;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a new mapping, at an address that the kernel picks.
    unsafe { kernel::call(libc::SYS_mmap, [0, len, access as _, flags as _, usize::MAX]) }.ok()
}

/// # Safety
///
/// The block is unused, and of the list's size.
unsafe fn push(list: &mut usize, block: usize) {
    // SAFETY: the caller's promise.
    unsafe { (block as *mut usize).write(*list) };
    *list = block;
}

fn pop(list: &mut usize, len: usize) -> Option<usize> {
    if *list == 0 {
        let chunk = map(CHUNK_LEN)?;
        // SAFETY: the blocks are distinct parts of a new mapping.
        (chunk..chunk + CHUNK_LEN).step_by(len).for_each(|block| unsafe { push(list, block) });
    }
    let block = *list;
    // SAFETY: `push` wrote this word.
    *list = unsafe { (block as *const usize).read() };
    Some(block)
}

// SAFETY: a block is as large and as aligned as its layout asks, and is in no list while in use.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let block = match block_len(layout) {
            _ if layout.align() > PAGE_LEN => None,
            len @ ..=CHUNK_LEN => self.0.with(|lists| pop(&mut lists[len.ilog2() as usize], len)),
            len => map(len),
        };
        block.map_or(ptr::null_mut(), |block| block as *mut u8)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let (block, len) = (block as usize, block_len(layout));
        // SAFETY: the caller has finished with the block, which `alloc` made for this layout.
        unsafe {
            if len <= CHUNK_LEN {
                self.0.with(|lists| push(&mut lists[len.ilog2() as usize], block));
            } else {
                let _ = kernel::call(libc::SYS_munmap, [block, len]);
            }
        }
    }
}
