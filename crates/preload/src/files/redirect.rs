//! Which paths belong to the emulated machine, and where they really are.

use super::Path;
use crate::folder::{self, PathBuffer, text};
use crate::runtime::interpose::{Returned, fail};
use crate::runtime::kernel;
use dml_emulator::Tree;
use std::ffi::c_char;

/// What the emulated machine has to do with a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Claim {
    /// It is the machine's alone, so the host's own accelerators are out of sight.
    Whole,
    /// It tells of NUMA nodes, and is the host's unless the machine has such a file.
    Overlay,
}

pub(super) fn claim(path: &[u8]) -> Option<Claim> {
    let mut names = path
        .strip_prefix(b"/")?
        .split(|&byte| byte == b'/')
        .filter(|name| !matches!(name, [] | [b'.']));
    let claim = match (names.next()?, names.next()?, names.next().unwrap_or_default()) {
        (b"dev", b"dsa" | b"iax", _)
        | (b"sys", b"bus", b"dsa" | b"iax")
        | (b"sys", b"module", b"idxd") => Claim::Whole,
        (b"sys", b"devices", bridge) if bridge == Tree::HOST_BRIDGE.as_bytes() => Claim::Whole,
        (b"sys", b"devices", b"system") => match (names.next()?, names.next_back()) {
            (b"node", _) | (b"cpu", Some(b"physical_package_id")) => Claim::Overlay,
            _ => return None,
        },
        _ => return None,
    };
    folder::root().and(Some(claim))
}

/// Calls `call` with the path at which the file really is.
///
/// # Safety
///
/// `path` is null or a C string.
pub(super) unsafe fn redirected<R: Returned>(path: Path, call: impl FnOnce(Path) -> R) -> R {
    // SAFETY: the caller's promise.
    let bytes = unsafe { text(path) };
    match claim(bytes) {
        Some(claim) => in_folder(bytes, claim, |inside| call(inside.unwrap_or(path))),
        None => call(path),
    }
}

/// Kept apart so that other paths do not pay for the buffer, on what may be a small stack.
#[inline(never)]
fn in_folder<R: Returned>(path: &[u8], claim: Claim, call: impl FnOnce(Option<Path>) -> R) -> R {
    let Some(inside) = PathBuffer::concat(&[folder::root().unwrap_or_default(), path]) else {
        return fail(libc::ENAMETOOLONG);
    };
    // SAFETY: the kernel only reads the path.
    let exists = || unsafe { kernel::call(libc::SYS_access, [inside.as_ptr() as _]) }.is_ok();
    call((claim == Claim::Whole || exists()).then_some(inside.as_ptr()))
}

/// Resolves a path with `resolve`, and gives the result the name by which the program knows it.
///
/// # Safety
///
/// `path` is null or a C string, and `resolve` gives null or a C string that may be changed.
pub(super) unsafe fn resolved(
    path: Path,
    resolve: impl FnOnce(Path) -> *mut c_char,
) -> *mut c_char {
    // SAFETY: the caller's promises. The tail that is moved, with its zero, lies inside the result.
    unsafe {
        let result = redirected(path, resolve);
        if let Some(root) = folder::root()
            && let Some(tail) = text(result).strip_prefix(root)
            && claim(tail).is_some()
        {
            let len = tail.len();
            result.copy_from(result.add(root.len()), len + 1);
        }
        result
    }
}
