//! Our handler for SIGILL and SIGSEGV, with the program's own behind it.
//!
//! The action that the program sets for either signal is given to its stand-in, which is never
//! raised. So the kernel changes it atomically, copies it at `fork` and `vfork`, and resets it at
//! `exec`.

use super::masks::{self, LAST_FREE_SIGNAL, TRAPS, Trap, mask_of};
use super::{Declined, carry_out};
use crate::folder;
use crate::runtime::interpose::{errno, fail, set_errno};
use crate::runtime::kernel::{self, ALL_SIGNALS, bit};
use libc::{SA_NODEFER, SA_RESETHAND, SA_RESTART, SIG_DFL, SIG_IGN, sighandler_t, siginfo_t};
use libc::{sigaction as Action, ucontext_t};
use std::ffi::c_int;
use std::sync::Once;
use std::{mem, ptr};

/// It may unwind, since some programs throw from a handler.
type Handler = unsafe extern "C-unwind" fn(c_int, *mut siginfo_t, *mut ucontext_t);

unsafe extern "C" {
    /// glibc's other name for `sigaction`, which we do not hide.
    fn __sigaction(signal: c_int, new: *const Action, old: *mut Action) -> c_int;
}

interpose! {
    fn [sigaction](signal: c_int, new: *const Action, old: *mut Action) -> c_int, hiding next {
        if folder::root().is_none() {
            return next(signal, new, old);
        }
        let new = new.as_ref().copied();
        match (change_action(signal, new, next), old.as_mut()) {
            (None, _) => return -1,
            (Some(previous), Some(old)) => *old = previous,
            _ => {}
        }
        0
    }
    fn [signal, bsd_signal](signal: c_int, handler: sighandler_t) -> sighandler_t, hiding next {
        change_handler(signal, action(handler, SA_RESTART)).unwrap_or_else(|| next(signal, handler))
    }
    fn [sysv_signal, __sysv_signal](signal: c_int, handler: sighandler_t) -> sighandler_t, hiding next {
        let new = action(handler, SA_RESETHAND | SA_NODEFER);
        change_handler(signal, new).unwrap_or_else(|| next(signal, handler))
    }
}

fn action(handler: sighandler_t, flags: c_int) -> Action {
    // SAFETY: zeroes are an empty mask and no restorer.
    Action { sa_sigaction: handler, sa_flags: flags, ..unsafe { mem::zeroed() } }
}

/// Sets a signal's real action, if one is given, and gives the one that it had.
fn exchange(signal: c_int, new: Option<&Action>) -> Action {
    let mut old = action(SIG_DFL, 0);
    // SAFETY: both actions are live. A handler is ours, or one that the program vouched for.
    unsafe { __sigaction(signal, new.map_or(ptr::null(), ptr::from_ref), &mut old) };
    old
}

/// `sigaction` as the program should see it. `None` is a failure, with `errno` set.
fn change_action(
    signal: c_int,
    mut new: Option<Action>,
    call: impl FnOnce(c_int, *const Action, *mut Action) -> c_int,
) -> Option<Action> {
    // The constructor of another library can get here before ours has run.
    install();
    if signal > LAST_FREE_SIGNAL {
        set_errno(libc::EINVAL);
        return None;
    }
    if let Some(mask) = new.as_mut().map(|new| mask_of(&mut new.sa_mask)) {
        *mask = masks::disguise(*mask);
    }
    let (trap, mut old) = (Trap::of(signal), action(SIG_DFL, 0));
    let signal = trap.map_or(signal, |trap| trap.stand_in);
    if call(signal, new.as_ref().map_or(ptr::null(), ptr::from_ref), &mut old) != 0 {
        return None;
    }
    if let (Some(trap), Some(new)) = (trap, &new) {
        stand_before(trap, new);
    }
    let mask = mask_of(&mut old.sa_mask);
    *mask = masks::reveal(*mask);
    Some(old)
}

/// `signal` as the program should see it, unless this signal is no concern of ours.
fn change_handler(signal: c_int, new: Action) -> Option<sighandler_t> {
    folder::root().filter(|_| Trap::of(signal).is_some() || signal > LAST_FREE_SIGNAL)?;
    // SAFETY: `change_action` passes live actions.
    let old = change_action(signal, Some(new), |signal, new, old| unsafe {
        __sigaction(signal, new, old)
    });
    Some(old.map_or_else(|| fail(errno()), |old| old.sa_sigaction))
}

/// Takes over both signals, keeping what the process has inherited or already set.
pub(crate) fn install() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        for trap in &TRAPS {
            let earlier = exchange(trap.signal, None);
            if earlier.sa_sigaction != SIG_DFL {
                exchange(trap.stand_in, Some(&earlier));
            }
            stand_before(trap, &earlier);
        }
        kernel::change_mask(
            libc::SIG_SETMASK,
            masks::mend(kernel::change_mask(libc::SIG_BLOCK, 0)),
        );
    });
}

/// Sets our handler, with those of the program's flags that only the kernel can act on.
fn stand_before(trap: &Trap, theirs: &Action) {
    let flags = match theirs.sa_sigaction {
        SIG_DFL | SIG_IGN => SA_RESTART,
        _ => theirs.sa_flags & (libc::SA_ONSTACK | SA_RESTART),
    };
    let mut ours = action(on_signal as Handler as sighandler_t, flags | libc::SA_SIGINFO);
    *mask_of(&mut ours.sa_mask) = ALL_SIGNALS;
    exchange(trap.signal, Some(&ours));
}

/// How a signal came about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// Someone sent it, as with `kill`.
    Sent,
    /// An instruction raised it, and will again if it is run again.
    Fault,
    /// An instruction that this CPU lacks would have raised it.
    EmulatedFault,
}

/// The start of a `siginfo_t` for a fault, with the fields that the `libc` crate only reads.
#[repr(C)]
struct FaultInfo {
    signal: c_int,
    errno: c_int,
    code: c_int,
    address: usize,
}

unsafe extern "C-unwind" fn on_signal(
    signal: c_int,
    info: *mut siginfo_t,
    context: *mut ucontext_t,
) {
    const SEGV_MAPERR: c_int = 1;
    // SAFETY: the kernel passes records that are this handler's alone.
    unsafe {
        if (*info).si_code <= 0 {
            return pass_on(signal, Cause::Sent, info, context);
        }
        let errno_before = errno();
        let outcome = carry_out(&mut (*context).uc_mcontext.gregs);
        set_errno(errno_before);
        match outcome {
            Ok(()) => {}
            Err(Declined::BadAddress(address)) if signal == libc::SIGILL => {
                let signal = libc::SIGSEGV;
                info.cast::<FaultInfo>().write(FaultInfo {
                    signal,
                    errno: 0,
                    code: SEGV_MAPERR,
                    address,
                });
                pass_on(signal, Cause::EmulatedFault, info, context);
            }
            Err(_) => pass_on(signal, Cause::Fault, info, context),
        }
    }
}

/// Does with a signal what the kernel would have done, had we not been there.
///
/// # Safety
///
/// `info` and `context` are those of the running handler.
unsafe fn pass_on(signal: c_int, cause: Cause, info: *mut siginfo_t, context: *mut ucontext_t) {
    let Some(trap) = Trap::of(signal) else { return };
    // SAFETY: the caller's promise. No reference is kept while the program's handler runs.
    let interrupted_mask = || unsafe { mask_of(&mut (*context).uc_sigmask) };
    let mut theirs = exchange(trap.stand_in, None);
    match (cause, trap.seems_blocked(*interrupted_mask()), theirs.sa_sigaction) {
        (Cause::Sent, true, _) => trap.hold(),
        (Cause::Sent, false, SIG_IGN) => {}
        (_, true, _) | (_, _, SIG_DFL | SIG_IGN) => {
            // The signal comes again when we return, so a core dump shows the program's own state.
            exchange(signal, Some(&action(SIG_DFL, 0)));
            if cause != Cause::Fault {
                kernel::raise(signal);
            }
        }
        (_, false, handler) => {
            if theirs.sa_flags & SA_RESETHAND != 0 {
                exchange(trap.stand_in, Some(&Action { sa_sigaction: SIG_DFL, ..theirs }));
            }
            let itself = if theirs.sa_flags & SA_NODEFER == 0 { bit(trap.stand_in) } else { 0 };
            let mask = *interrupted_mask() | *mask_of(&mut theirs.sa_mask) | itself;
            kernel::change_mask(libc::SIG_SETMASK, masks::mend(mask));
            // SAFETY: the program set this handler. The kernel too passes all three arguments,
            // whether or not it takes them.
            unsafe { mem::transmute::<sighandler_t, Handler>(handler)(signal, info, context) };
            kernel::change_mask(libc::SIG_SETMASK, ALL_SIGNALS);
            *interrupted_mask() = masks::mend(*interrupted_mask());
            masks::raise_pending(|| *interrupted_mask());
        }
    }
}
