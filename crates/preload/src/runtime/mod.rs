//! What the library needs in order to live in someone else's process.

#[macro_use]
pub(crate) mod interpose;

mod bytes;
mod heap;
pub(crate) mod kernel;
mod lock;

pub(crate) use lock::{ProcessLock, Undisturbed};

/// Tells the user something on stderr, without the lock of `eprintln!`, which a fork can strand.
pub(crate) fn say(_: &Undisturbed, message: impl std::fmt::Display) {
    let line = format!("dml emulate: {message}\n");
    // SAFETY: the kernel only reads the line.
    let _ = unsafe { kernel::call(libc::SYS_write, [2, line.as_ptr() as usize, line.len()]) };
}
