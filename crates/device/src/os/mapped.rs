//! Submitting by instruction, to a queue's page mapped into this process.

use super::cpuid::Feature;
use crate::{Mode, Portal};
use dml_descriptor::Descriptor;
use std::arch::asm;
use std::arch::x86_64::_mm_sfence;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::{env, fs, io, mem, ptr};

const PAGE_LEN: usize = 4096;

/// A mapped portal: ENQCMD for a shared queue, MOVDIR64B for a dedicated one.
pub struct MappedPortal {
    page: usize,
    mode: Mode,
}

impl MappedPortal {
    /// Maps a queue's page, if the kernel allows it and the instruction is sure to work.
    pub(super) fn map(file: &fs::File, mode: Mode) -> Option<Self> {
        let feature = if mode == Mode::Shared { Feature::EnqCmd } else { Feature::MovDir64B };
        // Other files can be mapped too, but ENQCMD is fatal unless a real queue has given us a PASID.
        let is_real = feature.is_present() && belongs_to_driver(file);
        if !is_real && !is_trapped(file) {
            return None;
        }
        let flags = libc::MAP_SHARED | libc::MAP_POPULATE;
        // SAFETY: a new mapping, at an address that the kernel picks.
        let page = unsafe {
            libc::mmap(ptr::null_mut(), PAGE_LEN, libc::PROT_WRITE, flags, file.as_raw_fd(), 0)
        };
        // SAFETY: the page is a queue's portal, and its instruction is offered by CPUID or trapped.
        (page != libc::MAP_FAILED).then(|| unsafe { Self::new(page.expose_provenance(), mode) })
    }

    /// Takes over a mapped page.
    ///
    /// # Safety
    ///
    /// `page` is a 4096-byte mapping that nothing else owns. The mode's instruction works on it,
    /// or the caller handles the trap.
    pub const unsafe fn new(page: usize, mode: Mode) -> Self {
        Self { page, mode }
    }

    /// # Safety
    ///
    /// As for [`Portal::submit`].
    unsafe fn store(&self, descriptor: &Descriptor) -> bool {
        let (page, descriptor) = (self.page, ptr::from_ref(descriptor));
        let mut full: u8 = 0;
        // SAFETY: `new` was promised a working portal, and the caller keeps the memory valid.
        unsafe {
            match self.mode {
                Mode::Shared => {
                    asm!("enqcmd rax, [rdx]", "setz {}", out(reg_byte) full, in("rax") page, in("rdx") descriptor, options(nostack));
                }
                Mode::Dedicated => {
                    asm!("movdir64b rax, [rdx]", in("rax") page, in("rdx") descriptor, options(nostack, preserves_flags));
                }
            }
        }
        full == 0
    }
}

/// Asks the running kernel, never a tree that the caller chose.
fn belongs_to_driver(file: &fs::File) -> bool {
    let subsystem = file.metadata().and_then(|metadata| {
        let (major, minor) = (libc::major(metadata.rdev()), libc::minor(metadata.rdev()));
        fs::read_link(format!("/sys/dev/char/{major}:{minor}/subsystem"))
    });
    subsystem.is_ok_and(|link| link.ends_with("bus/dsa"))
}

/// Lets the tests run the instructions on a CPU that lacks them, by setting a variable. That does
/// nothing unless the library of `dml emulate` is in this process and will trap them for this file.
fn is_trapped(file: &fs::File) -> bool {
    env::var_os("DML_TEST_TRAPPED_PORTALS").is_some() && {
        // SAFETY: the name is a C string, and crates/preload gives the function this type.
        let traps_portal: Option<extern "C" fn(RawFd) -> bool> = unsafe {
            mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"dml_emulate_traps_portal".as_ptr()))
        };
        traps_portal.is_some_and(|traps_portal| traps_portal(file.as_raw_fd()))
    }
}

impl Portal for MappedPortal {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize> {
        // SAFETY: SFENCE is baseline; it keeps the weakly ordered portal writes behind our earlier
        // stores. `store` gets the caller's promise.
        unsafe {
            _mm_sfence();
            Ok(descriptors.iter().take_while(|descriptor| self.store(descriptor)).count())
        }
    }
}

impl Drop for MappedPortal {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours alone.
        unsafe { libc::munmap(ptr::with_exposed_provenance_mut(self.page), PAGE_LEN) };
    }
}
