//! The `stat` family, to which a node is a character device.

use super::Path;
use super::redirect::redirected;
use crate::folder::text;
use crate::queues::node;
use crate::runtime::interpose::{Hidden, Opaque, fail};
use crate::runtime::kernel;
use libc::{mode_t, stat as Stat, statx as Statx};
use std::ffi::{c_int, c_long, c_uint};
use std::mem;

// Programs built before glibc 2.33 call the forms that start with a version.
interpose! {
    fn [stat or SYS_stat, stat64 or SYS_stat, lstat or SYS_lstat, lstat64 or SYS_lstat](
        path: Path, out: *mut Stat,
    ) -> c_int, hiding next {
        status(path, out, |path| next(path, out))
    }
    fn [__xstat, __xstat64, __lxstat, __lxstat64](
        version: c_int, path: Path, out: *mut Stat,
    ) -> c_int, hiding next {
        status(path, out, |path| next(version, path, out))
    }
    fn [fstatat, fstatat64](at: c_int, path: Path, out: *mut Stat, flags: c_int) -> c_int, hiding next {
        status(path, out, |path| next(at, path, out, flags))
    }
    fn [__fxstatat, __fxstatat64](
        version: c_int, at: c_int, path: Path, out: *mut Stat, flags: c_int,
    ) -> c_int, hiding next {
        status(path, out, |path| next(version, at, path, out, flags))
    }
    fn [statx](at: c_int, path: Path, flags: c_int, wanted: c_uint, out: *mut Statx) -> c_int, hiding next {
        status(path, out, |path| next(at, path, flags, wanted, out))
    }
}

static HIDDEN_SYSCALL: Hidden = Hidden::new("syscall\0");
on_load!({
    HIDDEN_SYSCALL.find();
});

/// libuv, and so Node, reaches `statx` by its number.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> isize {
    type Function = unsafe extern "C-unwind" fn(c_long, ...) -> isize;
    // SAFETY: the program's own call, which it vouches for, to a function of this type.
    unsafe {
        let call = |b: usize| match HIDDEN_SYSCALL.known() {
            Some(next) => {
                mem::transmute::<Opaque, Function>(next.as_ptr())(number, a, b, c, d, e, f)
            }
            None => {
                kernel::call(number, [a, b, c, d, e, f]).map_or_else(fail, |value| value as isize)
            }
        };
        if number == libc::SYS_statx {
            status(b as Path, e as *mut Statx, |path| call(path as _) as c_int) as isize
        } else {
            call(b)
        }
    }
}

/// A record of a file's status.
trait Status {
    fn change_mode(&mut self, change: impl FnOnce(mode_t) -> mode_t);
}

impl Status for Stat {
    fn change_mode(&mut self, change: impl FnOnce(mode_t) -> mode_t) {
        self.st_mode = change(self.st_mode);
    }
}

impl Status for Statx {
    fn change_mode(&mut self, change: impl FnOnce(mode_t) -> mode_t) {
        self.stx_mode = change(self.stx_mode.into()) as u16;
    }
}

/// # Safety
///
/// `path` is null or a C string, and `call` fills `out` if it gives 0.
unsafe fn status(path: Path, out: *mut impl Status, call: impl FnOnce(Path) -> c_int) -> c_int {
    // SAFETY: the caller's promises.
    unsafe {
        let result = redirected(path, call);
        if result == 0 && node::has_name(text(path)) {
            (*out).change_mode(
                |mode| if node::has_mode(mode) { libc::S_IFCHR | 0o600 } else { mode },
            );
        }
        result
    }
}
