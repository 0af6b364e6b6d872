//! Device nodes, which an ordinary user cannot make, played by files that name their queues.
//!
//! A node is always opened for reading only. So `write` and a writable `mmap` fail, which is our
//! cue to act, and a portal is the file's own page, which faults when written and names its queue
//! when read. The open file carries the rest: its owner is the process that opened the queue, and
//! its lock keeps a dedicated queue busy until the last descriptor and mapping have gone.

use super::Machine;
use crate::runtime::Undisturbed;
use crate::runtime::kernel::{self, Errno, PAGE_LEN};
use dml_device::Mode;
use std::ffi::{c_char, c_int};
use std::{mem, str};

/// What a node's file starts with. The queue's name and a newline follow.
const SIGNATURE: &[u8] = b"dml emulate: the portal of ";

/// The start of a node's file.
pub(crate) struct Label([u8; 64]);

impl Label {
    /// That of an open file, if it is a node.
    pub(crate) fn of_file(file: c_int) -> Option<Self> {
        // SAFETY: the kernel fills the record, for which zeroes are valid too.
        let status = unsafe {
            let mut status: libc::stat = mem::zeroed();
            kernel::call(libc::SYS_fstat, [file as _, &raw mut status as _]).map(|_| status)
        };
        status.ok().filter(|status| has_mode(status.st_mode))?;
        let mut bytes = [0; _];
        let arguments = [file as _, bytes.as_mut_ptr() as _, bytes.len()];
        // SAFETY: the buffer has the length given.
        unsafe { kernel::call(libc::SYS_pread64, arguments) }.ok()?;
        Self::new(bytes)
    }

    /// That of the page around an address, if it is a portal.
    pub(crate) fn of_page(address: usize) -> Option<Self> {
        Self::new(kernel::peek(address - address % PAGE_LEN)?)
    }

    fn new(bytes: [u8; 64]) -> Option<Self> {
        bytes.starts_with(SIGNATURE).then_some(Self(bytes))
    }

    pub(crate) fn queue(&self) -> &str {
        let name = self.0[SIGNATURE.len()..].split(|&byte| byte == b'\n').next();
        str::from_utf8(name.unwrap_or_default()).unwrap_or_default()
    }
}

/// Whether a node could have this path. Most files are ruled out here, at no cost.
pub(crate) fn has_name(path: &[u8]) -> bool {
    path.rsplit(|&byte| byte == b'/').next().is_some_and(|name| name.starts_with(b"wq"))
}

/// Whether a node's file could have this mode. It has the sticky bit, which means nothing on a file.
pub(crate) const fn has_mode(mode: libc::mode_t) -> bool {
    mode == libc::S_IFREG | libc::S_ISVTX | 0o600
}

/// Opens the queue whose node this is, or gives `None` if it is no node.
///
/// # Safety
///
/// `path` is a C string.
pub(crate) unsafe fn open(
    at: c_int,
    path: *const c_char,
    flags: c_int,
) -> Option<Result<c_int, Errno>> {
    // SAFETY: the kernel reads the path and fills the record, for which zeroes are valid too.
    let opened = unsafe {
        let mut status: libc::stat = mem::zeroed();
        kernel::call(libc::SYS_newfstatat, [at as _, path as _, &raw mut status as _]).ok()?;
        has_mode(status.st_mode).then_some(())?;
        kernel::call(libc::SYS_openat, [at as _, path as _, (flags & libc::O_CLOEXEC) as _])
    };
    let file = match opened {
        Ok(file) => file as c_int,
        Err(errno) => return Some(Err(errno)),
    };
    let claimed = Label::of_file(file).map(|label| claim(file, &label, flags));
    if claimed != Some(Ok(())) {
        // SAFETY: the file is ours.
        let _ = unsafe { kernel::call(libc::SYS_close, [file as _]) };
    }
    claimed.map(|claimed| claimed.map(|()| file))
}

fn claim(file: c_int, label: &Label, flags: c_int) -> Result<(), Errno> {
    let mode = Machine::open_queue(&Undisturbed::begin(), label.queue())?;
    // SAFETY: neither call touches memory.
    unsafe {
        if mode == Mode::Dedicated {
            let lock = libc::LOCK_EX | libc::LOCK_NB;
            kernel::call(libc::SYS_flock, [file as _, lock as _]).or(Err(libc::EBUSY))?;
        }
        if flags & libc::O_ACCMODE != libc::O_RDONLY {
            kernel::call(libc::SYS_fcntl, [file as _, libc::F_SETOWN as _, kernel::process_id()])?;
        }
    }
    Ok(())
}

/// Whether this process is the one that opened the node for writing.
pub(super) fn is_ours(file: c_int) -> bool {
    // SAFETY: the call touches no memory.
    let owner = unsafe { kernel::call(libc::SYS_fcntl, [file as _, libc::F_GETOWN as _]) };
    owner == Ok(kernel::process_id())
}
