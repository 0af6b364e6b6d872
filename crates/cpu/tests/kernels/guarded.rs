//! Memory with an inaccessible page on each side, so that a stray access kills the test.

/// A multiple of every page size in use.
const GUARD_LEN: usize = 64 << 10;
const USABLE_LEN: usize = 64 << 10;

pub struct Guarded {
    mapping: *mut u8,
    start: usize,
    len: usize,
}

/// Where the bytes lie between the guards.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// This many bytes after the first guard.
    Front(usize),
    /// Touching the second guard.
    Back,
}

const FILLER: u8 = 0xa5;

impl Guarded {
    pub fn new(bytes: &[u8], place: Place) -> Self {
        let start = match place {
            Place::Front(gap) => gap,
            Place::Back => USABLE_LEN - bytes.len(),
        };
        let mut guarded = Self { mapping: pages::map(), start, len: bytes.len() };
        guarded.usable().fill(FILLER);
        guarded.usable()[start..][..bytes.len()].copy_from_slice(bytes);
        guarded
    }

    fn usable(&mut self) -> &mut [u8] {
        // SAFETY: `map` made these bytes accessible, and `self` owns them.
        unsafe { std::slice::from_raw_parts_mut(self.mapping.add(GUARD_LEN), USABLE_LEN) }
    }

    pub fn address(&self) -> usize {
        self.mapping.expose_provenance() + GUARD_LEN + self.start
    }

    /// The bytes now, after checking that nothing around them has changed.
    pub fn bytes(&mut self) -> Vec<u8> {
        let (start, end) = (self.start, self.start + self.len);
        let usable = self.usable();
        assert!(
            usable[..start].iter().chain(&usable[end..]).all(|&byte| byte == FILLER),
            "a write went astray"
        );
        usable[start..end].to_vec()
    }
}

impl Drop for Guarded {
    fn drop(&mut self) {
        // SAFETY: the mapping came from `map`, and nothing borrows it now.
        unsafe { pages::unmap(self.mapping) }
    }
}

#[cfg(unix)]
mod pages {
    use super::{GUARD_LEN, USABLE_LEN};

    const LEN: usize = 2 * GUARD_LEN + USABLE_LEN;

    pub fn map() -> *mut u8 {
        // SAFETY: a fresh anonymous mapping, of which only the middle is opened up.
        unsafe {
            let start = libc::mmap(
                std::ptr::null_mut(),
                LEN,
                libc::PROT_NONE,
                libc::MAP_PRIVATE | libc::MAP_ANON,
                -1,
                0,
            );
            assert_ne!(start, libc::MAP_FAILED);
            assert_eq!(
                libc::mprotect(
                    start.byte_add(GUARD_LEN),
                    USABLE_LEN,
                    libc::PROT_READ | libc::PROT_WRITE
                ),
                0
            );
            start.cast()
        }
    }

    pub unsafe fn unmap(start: *mut u8) {
        // SAFETY: the caller passes what `map` returned.
        unsafe { libc::munmap(start.cast(), LEN) };
    }
}

/// Without `mprotect`, only the filler catches strays.
#[cfg(not(unix))]
mod pages {
    use std::alloc::{Layout, alloc_zeroed, dealloc};

    fn layout() -> Layout {
        Layout::from_size_align(2 * super::GUARD_LEN + super::USABLE_LEN, 4096).unwrap()
    }

    pub fn map() -> *mut u8 {
        // SAFETY: the layout is not empty.
        unsafe { alloc_zeroed(layout()) }
    }

    pub unsafe fn unmap(start: *mut u8) {
        // SAFETY: the caller passes what `map` returned.
        unsafe { dealloc(start, layout()) }
    }
}
