//! Where threads run, on Linux.

use super::numa::{bit_mask, checked, members};
use parking_lot::Mutex;
use std::io;

/// As many as any kernel is built for.
const MOST_CPUS: usize = 8192;

/// What the main thread could use before it was kept on a node, for as long as it is.
static BEFORE_PINNING: Mutex<Option<Vec<u32>>> = Mutex::new(None);

/// The calling thread's CPU, stale as soon as the thread moves.
pub fn current_cpu() -> u32 {
    // SAFETY: the call takes no arguments.
    let cpu = unsafe { libc::sched_getcpu() };
    u32::try_from(cpu).unwrap_or(0)
}

/// Keeps the calling thread on those of `cpus` that the process was given, or with `None`, on all
/// that it was given. If that leaves none, it changes nothing and gives false.
pub fn keep_thread_on(cpus: Option<&[u32]>) -> io::Result<bool> {
    // The main thread's CPUs stand for the process's, as any other thread inherits its maker's.
    let mut before_pinning = BEFORE_PINNING.lock();
    let given = before_pinning.clone().map_or_else(main_thread_cpus, Ok)?;
    let is_wanted = |cpu: &u32| cpus.is_none_or(|cpus| cpus.contains(cpu));
    let mask = bit_mask(&Vec::from_iter(given.iter().copied().filter(is_wanted)));
    if mask.iter().all(|&word| word == 0) {
        return Ok(false);
    }
    // SAFETY: the kernel reads the mask for the length given, and neither call changes any memory.
    let is_main_thread = unsafe {
        checked(libc::syscall(libc::SYS_sched_setaffinity, 0, size_of_val(&*mask), mask.as_ptr()))?;
        libc::syscall(libc::SYS_gettid) == libc::getpid().into()
    };
    if is_main_thread {
        *before_pinning = cpus.map(|_| given);
    }
    Ok(true)
}

fn main_thread_cpus() -> io::Result<Vec<u32>> {
    let mut mask = [0_u64; MOST_CPUS / 64];
    // SAFETY: the kernel writes no more than the length given.
    checked(unsafe {
        let (process, len) = (libc::getpid(), size_of_val(&mask));
        libc::syscall(libc::SYS_sched_getaffinity, process, len, mask.as_mut_ptr())
    })?;
    Ok(members(&mask))
}
