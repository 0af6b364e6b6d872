//! Signal masks that never really block SIGILL or SIGSEGV, as a blocked trap kills the process.
//!
//! Each of the two has a stand-in, a real-time signal that is blocked in its place. So the kernel
//! keeps what the program asked for, and passes it to new threads and restores it after handlers
//! and jumps. `SIGRTMAX` is lowered to keep programs off the stand-ins.

use crate::folder;
use crate::runtime::interpose::Opaque;
use crate::runtime::kernel::{self, Mask, bit};
use libc::sigset_t;
use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// One of the two signals that we need.
pub(super) struct Trap {
    pub(super) signal: c_int,
    pub(super) stand_in: c_int,
    /// The process that was sent it while it seemed blocked, if any. A child inherits no signal.
    pending_in: AtomicUsize,
}

pub(super) static TRAPS: [Trap; 2] = [Trap::new(libc::SIGILL, 63), Trap::new(libc::SIGSEGV, 64)];
pub(super) const LAST_FREE_SIGNAL: c_int = 62;

impl Trap {
    const fn new(signal: c_int, stand_in: c_int) -> Self {
        Self { signal, stand_in, pending_in: AtomicUsize::new(0) }
    }

    pub(super) fn of(signal: c_int) -> Option<&'static Self> {
        TRAPS.iter().find(|trap| trap.signal == signal)
    }

    pub(super) const fn seems_blocked(&self, real: Mask) -> bool {
        real & bit(self.stand_in) != 0
    }

    /// Keeps the signal until [`raise_pending`] finds that it no longer seems blocked.
    pub(super) fn hold(&self) {
        self.pending_in.store(kernel::process_id(), Relaxed);
    }
}

pub(super) fn raise_pending(real: impl Fn() -> Mask) {
    for trap in &TRAPS {
        if trap.pending_in.load(Relaxed) != 0
            && !trap.seems_blocked(real())
            && trap.pending_in.swap(0, Relaxed) == kernel::process_id()
        {
            kernel::raise(trap.signal);
        }
    }
}

/// Moves each trap's bit from one signal to another, and leaves the first clear.
fn translate(mask: Mask, from_and_to: impl Fn(&Trap) -> (c_int, c_int)) -> Mask {
    let traps = if folder::root().is_some() { &TRAPS[..] } else { &[] };
    traps.iter().map(from_and_to).fold(mask, |mask, (from, to)| {
        mask & !(bit(from) | bit(to)) | if mask & bit(from) == 0 { 0 } else { bit(to) }
    })
}

/// The real mask for one that the program asks for.
pub(super) fn disguise(seeming: Mask) -> Mask {
    translate(seeming, |trap| (trap.signal, trap.stand_in))
}

/// The mask that the program should see for a real one.
pub(super) fn reveal(real: Mask) -> Mask {
    translate(real, |trap| (trap.stand_in, trap.signal))
}

/// A real mask, mended after someone has blocked a trap in it behind our back.
pub(super) fn mend(real: Mask) -> Mask {
    disguise(real | reveal(real))
}

/// The part of a set that the kernel uses.
pub(super) const fn mask_of(set: &mut sigset_t) -> &mut Mask {
    // SAFETY: a set is an array of such words, lowest signals first.
    unsafe { &mut *ptr::from_mut(set).cast() }
}

/// Calls `call` with the real form of a set.
///
/// # Safety
///
/// `set` is null or can be read.
unsafe fn with_real<R>(set: *const sigset_t, call: impl FnOnce(*const sigset_t) -> R) -> R {
    // SAFETY: the caller's promise.
    let Some(mut real) = unsafe { set.as_ref() }.copied() else { return call(set) };
    let mask = mask_of(&mut real);
    *mask = disguise(*mask);
    call(&real)
}

interpose! {
    fn [sigprocmask, pthread_sigmask](how: c_int, set: *const sigset_t, old: *mut sigset_t) -> c_int, hiding next {
        let result = with_real(set, |set| next(how, set, old));
        if let (0, Some(old)) = (result, old.as_mut().map(mask_of)) {
            *old = reveal(*old);
        }
        raise_pending(|| kernel::change_mask(libc::SIG_BLOCK, 0));
        result
    }
    fn [sigpending](set: *mut sigset_t) -> c_int, hiding next {
        let result = next(set);
        let is_pending = |trap: &&Trap| trap.pending_in.load(Relaxed) == kernel::process_id();
        for trap in TRAPS.iter().filter(is_pending).filter(|_| result == 0) {
            libc::sigaddset(set, trap.signal);
        }
        result
    }
    fn [pthread_attr_setsigmask_np](attributes: Opaque, set: *const sigset_t) -> c_int, hiding next {
        with_real(set, |set| next(attributes, set))
    }
    fn [sigsuspend](set: *const sigset_t) -> c_int, hiding next {
        with_real(set, next)
    }
    fn [ppoll](files: Opaque, count: usize, timeout: Opaque, set: *const sigset_t) -> c_int, hiding next {
        with_real(set, |set| next(files, count, timeout, set))
    }
    fn [pselect](
        count: c_int, read: Opaque, write: Opaque, odd: Opaque, timeout: Opaque, set: *const sigset_t,
    ) -> c_int, hiding next {
        with_real(set, |set| next(count, read, write, odd, timeout, set))
    }
    fn [epoll_pwait](
        file: c_int, events: Opaque, count: c_int, timeout: c_int, set: *const sigset_t,
    ) -> c_int, hiding next {
        with_real(set, |set| next(file, events, count, timeout, set))
    }
    fn [__libc_current_sigrtmax]() -> c_int, hiding next {
        if folder::root().is_some() { next().min(LAST_FREE_SIGNAL) } else { next() }
    }
}
