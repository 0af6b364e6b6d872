//! Waiting for a completion record in a low-power state.

use crate::RecordSlot;

/// Waits a few microseconds at most for the record: with UMWAIT where the CPU has it, and
/// otherwise not at all.
pub fn doze(slot: &RecordSlot) {
    #[cfg(target_arch = "x86_64")]
    if super::cpuid::Feature::WaitPkg.is_present() {
        // SAFETY: CPUID has just offered the instructions.
        return unsafe { umwait(slot) };
    }
    if !slot.is_answered() {
        std::hint::spin_loop();
    }
}

/// Arms the monitor on the record's line, and sleeps until it is written or a deadline passes.
///
/// # Safety
///
/// The CPU has WAITPKG, or the caller handles the trap.
#[cfg(target_arch = "x86_64")]
pub unsafe fn umwait(slot: &RecordSlot) {
    use std::arch::{asm, x86_64::_rdtsc};
    /// About ten microseconds, so that timeouts stay prompt.
    const TICKS: u64 = 25_000;
    const DEEPER_SLEEP: u32 = 0;
    // SAFETY: the caller's promise; the monitored address is live, and no memory is written.
    unsafe {
        asm!("umonitor rax", in("rax") slot.address(), options(nostack, preserves_flags));
        // A store before the monitor was armed would not wake us.
        if !slot.is_answered() {
            let deadline = _rdtsc() + TICKS;
            let (high, low) = ((deadline >> 32) as u32, deadline as u32);
            asm!("umwait ecx", in("ecx") DEEPER_SLEEP, in("edx") high, in("eax") low, options(nostack));
        }
    }
}
