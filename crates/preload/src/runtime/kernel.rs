//! System calls made directly, so that they pass no wrapper, leave `errno` alone, and are safe in a
//! signal handler.

use std::arch::asm;
use std::ffi::{c_int, c_long};

pub(crate) const PAGE_LEN: usize = 4096;

/// An error number, such as `EINVAL`.
pub(crate) type Errno = c_int;

/// A set of signals as the kernel has it.
pub(crate) type Mask = u64;

pub(crate) const fn bit(signal: c_int) -> Mask {
    1 << (signal - 1)
}

/// Every signal but the two that glibc keeps for itself.
pub(crate) const ALL_SIGNALS: Mask = !(bit(32) | bit(33));

/// # Safety
///
/// The call is sound with these arguments, and zeroes for the rest.
pub(crate) unsafe fn call<const N: usize>(
    number: c_long,
    arguments: [usize; N],
) -> Result<usize, Errno> {
    let argument = |index| arguments.get(index).copied().unwrap_or(0_usize);
    let result: isize;
    // SAFETY: the caller's promise. These are the registers that the kernel reads and changes.
    unsafe {
        asm!(
            "syscall",
            inlateout("rax") number => result,
            in("rdi") argument(0), in("rsi") argument(1), in("rdx") argument(2),
            in("r10") argument(3), in("r8") argument(4), in("r9") argument(5),
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    if (-4095..0).contains(&result) { Err(-result as Errno) } else { Ok(result as usize) }
}

/// Makes a call that takes no arguments and cannot fail.
fn ask(number: c_long) -> usize {
    // SAFETY: its callers name only calls that touch no memory.
    unsafe { call(number, []) }.unwrap_or(0)
}

pub(crate) fn process_id() -> usize {
    ask(libc::SYS_getpid)
}

pub(crate) fn yield_cpu() {
    ask(libc::SYS_sched_yield);
}

/// Sleeps for a moment.
pub(crate) fn nap() {
    let time = libc::timespec { tv_sec: 0, tv_nsec: 100_000 };
    // SAFETY: the kernel only reads the time.
    let _ = unsafe { call(libc::SYS_nanosleep, [&raw const time as _]) };
}

/// Sends a signal to the calling thread.
pub(crate) fn raise(signal: c_int) {
    // SAFETY: the call touches no memory.
    let _ = unsafe { call(libc::SYS_tgkill, [process_id(), ask(libc::SYS_gettid), signal as _]) };
}

/// Changes this thread's mask as `sigprocmask` does, and gives the one that it had.
pub(crate) fn change_mask(how: c_int, mask: Mask) -> Mask {
    let mut old: Mask = 0;
    let arguments = [how as _, &raw const mask as _, &raw mut old as _, size_of::<Mask>()];
    // SAFETY: both masks are live, and have the length given.
    let _ = unsafe { call(libc::SYS_rt_sigprocmask, arguments) };
    old
}

/// Whether these bytes can be read just now.
pub(crate) fn can_read(address: usize, len: usize) -> bool {
    // The kernel reads the new mask before it sees that the request makes no sense.
    let is_readable = |page: usize| {
        let arguments = [usize::MAX, page * PAGE_LEN, 0, size_of::<Mask>()];
        // SAFETY: the call fails, having written nothing.
        let outcome = unsafe { call(libc::SYS_rt_sigprocmask, arguments) };
        outcome == Err(libc::EINVAL)
    };
    let end = address.checked_add(len);
    end.is_some_and(|end| (address / PAGE_LEN..end.div_ceil(PAGE_LEN)).all(is_readable))
}

/// A copy of the program's memory, unless it cannot be read.
pub(crate) fn peek<const N: usize>(address: usize) -> Option<[u8; N]> {
    // SAFETY: the pages are readable, and any bytes will do.
    can_read(address, N).then(|| unsafe { (address as *const [u8; N]).read() })
}
