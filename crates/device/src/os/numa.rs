//! Where threads run and where memory lives, on Linux.

use dml_descriptor::Region;
use std::{io, ptr};

/// The calling thread's CPU, stale as soon as the thread moves.
pub fn current_cpu() -> u32 {
    // SAFETY: the call takes no arguments.
    let cpu = unsafe { libc::sched_getcpu() };
    u32::try_from(cpu).unwrap_or(0)
}

/// The kernel's form for a set of CPUs or nodes.
fn bit_mask(members: &[u32]) -> Vec<u64> {
    let mut mask = vec![0; members.iter().max().map_or(1, |&highest| highest as usize / 64 + 1)];
    for &member in members {
        mask[member as usize / 64] |= 1 << (member % 64);
    }
    mask
}

fn checked(result: libc::c_long) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Keeps the calling thread on these CPUs.
pub fn bind_thread(cpus: &[u32]) -> io::Result<()> {
    let mask = bit_mask(cpus);
    // SAFETY: the kernel reads the mask for the length given, and changes no memory.
    checked(unsafe {
        libc::syscall(libc::SYS_sched_setaffinity, 0, size_of_val(&*mask), mask.as_ptr())
    })
}

/// The pages that lie wholly inside a region, as a start and a length.
fn whole_pages(region: Region) -> (*mut libc::c_void, usize) {
    // SAFETY: asking for a constant has no preconditions.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    let start = region.address.next_multiple_of(page);
    let end = (region.address + region.len) / page * page;
    (ptr::without_provenance_mut(start), end.saturating_sub(start))
}

/// Places a region's whole pages on a node, moving those that are already elsewhere.
pub fn bind_memory(region: Region, node: u32) -> io::Result<()> {
    const MPOL_BIND: libc::c_long = 2;
    const MPOL_MF_MOVE: libc::c_long = 2;
    let ((start, len), mask) = (whole_pages(region), bit_mask(&[node]));
    // The kernel takes one bit fewer than it is told.
    let bits = 64 * mask.len() + 1;
    // SAFETY: a memory policy changes where pages live, never what they hold.
    checked(unsafe {
        libc::syscall(libc::SYS_mbind, start, len, MPOL_BIND, mask.as_ptr(), bits, MPOL_MF_MOVE)
    })
}

/// Asks for transparent huge pages. It is only advice, so a refusal is no error.
pub fn advise_huge_pages(region: Region) {
    let (start, len) = whole_pages(region);
    // SAFETY: this advice does not change what the pages hold.
    unsafe { libc::madvise(start, len, libc::MADV_HUGEPAGE) };
}
