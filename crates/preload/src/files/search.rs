//! `glob`, which reads directories past every wrapper unless it is handed the functions to use.

use super::redirect::claim;
use super::{Opaque, Path};
use crate::folder::text;
use libc::GLOB_ALTDIRFUNC;
use std::ffi::c_int;

/// glibc's `glob_t`, with the fields that the `libc` crate hides.
#[repr(C)]
struct Matches {
    results: [usize; 4],
    closedir: *const (),
    readdir: *const (),
    opendir: *const (),
    lstat: *const (),
    stat: *const (),
}

interpose! {
    fn [glob, glob64](pattern: Path, flags: c_int, on_error: Opaque, out: *mut Matches) -> c_int, hiding next {
        if flags & GLOB_ALTDIRFUNC != 0 || claim(text(pattern)).is_none() {
            return next(pattern, flags, on_error, out);
        }
        (*out).closedir = libc::closedir as _;
        (*out).readdir = libc::readdir as _;
        // These three are this library's own.
        (*out).opendir = libc::opendir as _;
        (*out).lstat = libc::lstat as _;
        (*out).stat = libc::stat as _;
        next(pattern, flags | GLOB_ALTDIRFUNC, on_error, out)
    }
}
