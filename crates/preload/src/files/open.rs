//! Opening the machine's files: a node opens its queue, and the rest can only be read.

use super::redirect::{Claim, claim, redirected};
use super::{Opaque, Path};
use crate::folder::{PathBuffer, text};
use crate::queues::node;
use crate::runtime::interpose::{Hidden, Returned, fail};
use crate::traps;
use libc::{AT_FDCWD, FILE, O_ACCMODE, O_CLOEXEC, O_CREAT, O_RDONLY, O_RDWR, O_TRUNC, mode_t};
use std::ffi::{c_char, c_int};

interpose! {
    fn [open, open64](path: Path, flags: c_int, mode: mode_t) -> c_int, hiding next {
        open_as(AT_FDCWD, path, flags, |path| next(path, flags, mode), |file| file)
    }
    fn [__open_2, __open64_2](path: Path, flags: c_int) -> c_int, hiding next {
        open_as(AT_FDCWD, path, flags, |path| next(path, flags), |file| file)
    }
    fn [openat, openat64](at: c_int, path: Path, flags: c_int, mode: mode_t) -> c_int, hiding next {
        open_as(at, path, flags, |path| next(at, path, flags, mode), |file| file)
    }
    fn [__openat_2, __openat64_2](at: c_int, path: Path, flags: c_int) -> c_int, hiding next {
        open_as(at, path, flags, |path| next(at, path, flags), |file| file)
    }
    fn [creat, creat64](path: Path, mode: mode_t) -> c_int, hiding next {
        open_as(AT_FDCWD, path, libc::O_WRONLY | O_CREAT, |path| next(path, mode), |file| file)
    }
    fn [fopen, fopen64](path: Path, mode: *const c_char) -> *mut FILE, hiding next {
        // A stream writes past every wrapper, so a node's is good only for `fileno`.
        let stream = |file| libc::fdopen(file, c"r".as_ptr());
        open_as(AT_FDCWD, path, flags_of(text(mode)), |path| next(path, mode), stream)
    }
    fn [freopen, freopen64](path: Path, mode: *const c_char, stream: Opaque) -> *mut FILE, hiding next {
        open_file(path, flags_of(text(mode)), |path| next(path, mode, stream))
    }
}

/// As much of a stream's mode as matters here.
fn flags_of(mode: &[u8]) -> c_int {
    let access = match mode {
        [b'r', ..] if mode.contains(&b'+') => O_RDWR,
        [b'r', ..] => O_RDONLY,
        _ => O_RDWR | O_CREAT,
    };
    access | if mode.contains(&b'e') { O_CLOEXEC } else { 0 }
}

/// Opens a node itself and gives its file to `adopt`, or else leaves the work to `open`.
///
/// # Safety
///
/// `path` is null or a C string.
unsafe fn open_as<R: Returned>(
    at: c_int,
    path: Path,
    flags: c_int,
    open: impl Fn(Path) -> R,
    adopt: impl FnOnce(c_int) -> R,
) -> R {
    // SAFETY: the caller's promise, which `redirected` passes on.
    unsafe {
        if flags & (libc::O_PATH | libc::O_DIRECTORY) == 0 && node::has_name(text(path)) {
            let mut opened = None;
            redirected::<c_int>(path, |path| {
                opened = node::open(at, path, flags);
                0
            });
            if let Some(opened) = opened {
                // The constructor of another library can submit before ours has run.
                traps::install();
                return opened.map_or_else(fail, adopt);
            }
        }
        open_file(path, flags, open)
    }
}

/// # Safety
///
/// `path` is null or a C string.
unsafe fn open_file<R: Returned>(path: Path, flags: c_int, open: impl Fn(Path) -> R) -> R {
    // SAFETY: the caller's promise.
    let name = unsafe { text(path) };
    let changes = flags & O_ACCMODE != O_RDONLY || flags & (O_CREAT | O_TRUNC) != 0;
    if !changes && let Some(file) = older_op_cap(name, &open) {
        file
    } else if !changes || claim(name) != Some(Claim::Whole) {
        // SAFETY: the caller's promise.
        unsafe { redirected(path, open) }
    } else if name.ends_with(b"/cmd_status") {
        // libaccel-config clears this on every discovery.
        open(c"/dev/null".as_ptr())
    } else {
        // SAFETY: the caller's promise.
        let exists = unsafe { libc::access(path, libc::F_OK) } == 0;
        fail(if exists || flags & O_CREAT != 0 { libc::EACCES } else { libc::ENOENT })
    }
}

/// libaccel-config before release 4 reads `op_cap` only as older kernels wrote it, and later ones
/// only as they write it now. So the older form is kept beside it, for a process that has the former.
fn older_op_cap<R: Returned>(path: &[u8], open: impl Fn(Path) -> R) -> Option<R> {
    #[inline(never)]
    fn open_in<R: Returned>(folder: &[u8], open: impl Fn(Path) -> R) -> Option<R> {
        let path = PathBuffer::concat(&[folder, b".older_op_cap"])?;
        // SAFETY: the buffer holds a C string.
        Some(unsafe { redirected(path.as_ptr(), open) }).filter(|file| *file != R::FAILED)
    }

    let folder = path.strip_suffix(b"op_cap")?;
    let has = |name| Hidden::new(name).find().is_some();
    let is_older = has("accfg_device_get_op_cap\0") && !has("accfg_wq_get_op_config\0");
    is_older.then(|| open_in(folder, open))?
}
