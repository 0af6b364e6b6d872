//! The C functions that take a path, sent to the emulated machine's files where it has them.

mod open;
mod redirect;
mod search;
mod status;

use crate::runtime::interpose::Opaque;
use redirect::redirected;
use std::ffi::{c_char, c_int};

type Path = *const c_char;

interpose! {
    fn [access, eaccess, euidaccess](path: Path, mode: c_int) -> c_int, hiding next {
        redirected(path, |path| next(path, mode))
    }
    fn [faccessat](at: c_int, path: Path, mode: c_int, flags: c_int) -> c_int, hiding next {
        redirected(path, |path| next(at, path, mode, flags))
    }
    fn [chdir](path: Path) -> c_int, hiding next {
        redirected(path, next)
    }
    fn [opendir](path: Path) -> Opaque, hiding next {
        redirected(path, next)
    }
    fn [scandir, scandir64](path: Path, list: Opaque, keep: Opaque, order: Opaque) -> c_int, hiding next {
        redirected(path, |path| next(path, list, keep, order))
    }
    fn [scandirat, scandirat64](
        at: c_int, path: Path, list: Opaque, keep: Opaque, order: Opaque,
    ) -> c_int, hiding next {
        redirected(path, |path| next(at, path, list, keep, order))
    }
    fn [readlink](path: Path, target: Opaque, len: usize) -> isize, hiding next {
        redirected(path, |path| next(path, target, len))
    }
    fn [__readlink_chk](path: Path, target: Opaque, len: usize, room: usize) -> isize, hiding next {
        redirected(path, |path| next(path, target, len, room))
    }
    fn [readlinkat](at: c_int, path: Path, target: Opaque, len: usize) -> isize, hiding next {
        redirected(path, |path| next(at, path, target, len))
    }
    fn [getxattr, lgetxattr](path: Path, name: Opaque, value: Opaque, len: usize) -> isize, hiding next {
        redirected(path, |path| next(path, name, value, len))
    }
    fn [listxattr, llistxattr](path: Path, names: Opaque, len: usize) -> isize, hiding next {
        redirected(path, |path| next(path, names, len))
    }
    fn [realpath](path: Path, resolved: *mut c_char) -> *mut c_char, hiding next {
        redirect::resolved(path, |path| next(path, resolved))
    }
    fn [__realpath_chk](path: Path, resolved: *mut c_char, room: usize) -> *mut c_char, hiding next {
        redirect::resolved(path, |path| next(path, resolved, room))
    }
    fn [canonicalize_file_name](path: Path) -> *mut c_char, hiding next {
        redirect::resolved(path, next)
    }
}
