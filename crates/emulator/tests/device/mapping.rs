//! Pages straight from the kernel, untouched, whose protection a test sets.

use std::ops::Range;
use std::ptr;

pub struct Mapping {
    start: usize,
    pages: usize,
}

pub fn page_len() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

impl Mapping {
    pub fn new(pages: usize) -> Self {
        let (protection, flags) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
        // SAFETY: a fresh anonymous mapping.
        let start =
            unsafe { libc::mmap(ptr::null_mut(), pages * page_len(), protection, flags, -1, 0) };
        assert_ne!(start, libc::MAP_FAILED);
        // SAFETY: the advice changes no byte. It keeps one touch from bringing in the neighbours.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(start, pages * page_len(), libc::MADV_NOHUGEPAGE)
        };
        Self { start: start.expose_provenance(), pages }
    }

    /// The address of a page.
    pub fn at(&self, page: usize) -> usize {
        self.start + page * page_len()
    }

    /// The bytes of some pages, which must not be protected against their use.
    pub fn pages(&mut self, pages: Range<usize>) -> &mut [u8] {
        assert!(pages.end <= self.pages);
        let start = ptr::with_exposed_provenance_mut(self.at(pages.start));
        // SAFETY: they lie within the mapping, which `self` owns.
        unsafe { std::slice::from_raw_parts_mut(start, pages.len() * page_len()) }
    }

    pub fn protect(&mut self, page: usize, protection: i32) {
        assert!(page < self.pages);
        let start = ptr::with_exposed_provenance_mut(self.at(page));
        // SAFETY: the page is part of the mapping, and nothing borrows it.
        let result = unsafe { libc::mprotect(start, page_len(), protection) };
        assert_eq!(result, 0);
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the mapping came from `new`, and nothing borrows it now.
        unsafe {
            libc::munmap(ptr::with_exposed_provenance_mut(self.start), self.pages * page_len())
        };
    }
}
