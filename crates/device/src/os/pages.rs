//! Bringing pages in, so that a device finds them.

use dml_descriptor::Operand;
use std::ptr;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// No system has smaller pages.
const LEAST_PAGE_LEN: usize = 4096;

/// Has the system map an operand's pages for its access, changing no byte. Gives false if it
/// refuses one, as for writing to a read-only mapping.
///
/// # Safety
///
/// The operand is valid for its access.
pub unsafe fn touch(Operand { region, written }: Operand) -> bool {
    #[cfg(target_os = "linux")]
    if let Some(is_mapped) = linux::populate(region, written) {
        return is_mapped;
    }
    let end = region.address + region.len;
    let next_page = |at: &usize| Some((at + 1).next_multiple_of(LEAST_PAGE_LEN));
    for at in std::iter::successors(Some(region.address), next_page).take_while(|&at| at < end) {
        let byte = ptr::with_exposed_provenance_mut::<u8>(at);
        // SAFETY: the caller's promise. The exchange stores only what is there at that instant.
        unsafe {
            let value = byte.read_volatile();
            if written {
                _ = AtomicU8::from_ptr(byte).compare_exchange(value, value, Relaxed, Relaxed);
            }
        }
    }
    true
}

#[cfg(target_os = "linux")]
mod linux {
    use dml_descriptor::Region;
    use std::{io, ptr};

    /// `None` before Linux 5.14, which lacks the advice.
    pub(super) fn populate(region: Region, write: bool) -> Option<bool> {
        let advice = if write { libc::MADV_POPULATE_WRITE } else { libc::MADV_POPULATE_READ };
        // SAFETY: `sysconf` has no preconditions.
        let page_len = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
        let start = region.address - region.address % page_len;
        // SAFETY: this advice changes no byte and no mapping, and fails for a bad address.
        let advise =
            |len| unsafe { libc::madvise(ptr::without_provenance_mut(start), len, advice) };
        while advise(region.address + region.len - start) != 0 {
            if io::Error::last_os_error().kind() != io::ErrorKind::Interrupted {
                // With no length, only an advice that is unknown can fail.
                return (advise(0) == 0).then_some(false);
            }
        }
        Some(true)
    }
}

#[cfg(target_os = "linux")]
#[test]
fn pages_are_brought_in_unless_the_access_is_forbidden() {
    const LEN: usize = 1 << 16;
    let flags = libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: the mapping is the test's own, and nothing writes to it.
    unsafe {
        let start = libc::mmap(ptr::null_mut(), LEN, libc::PROT_READ, flags, -1, 0);
        let region =
            dml_descriptor::Region { address: start.expose_provenance() + 1, len: LEN - 2 };
        assert!(touch(Operand { region, written: false }));
        let mut present = [0; LEN / LEAST_PAGE_LEN];
        assert_eq!(libc::mincore(start, LEN, present.as_mut_ptr()), 0);
        let pages = LEN / libc::sysconf(libc::_SC_PAGESIZE) as usize;
        assert!(present[..pages].iter().all(|entry| entry & 1 == 1));
        assert_ne!(linux::populate(region, true), Some(true));
        libc::munmap(start, LEN);
    }
}
