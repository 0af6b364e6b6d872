//! Writing cache lines back to memory.

/// Writes back every line that the range touches, and evicts it unless `keep_lines`.
///
/// # Safety
///
/// `start` is valid for `len` bytes.
#[cfg(target_arch = "x86_64")]
pub(crate) unsafe fn flush(start: *const u8, len: usize, keep_lines: bool) {
    use std::arch::asm;
    use std::arch::x86_64::{__cpuid_count, __get_cpuid_max, _mm_clflush, _mm_mfence};
    use std::sync::LazyLock;

    const LINE: usize = 64;
    const CLFLUSHOPT: u32 = 1 << 23;
    const CLWB: u32 = 1 << 24;
    // CPUID traps to the hypervisor in a virtual machine, so it is asked once.
    static FEATURES: LazyLock<u32> =
        LazyLock::new(|| if __get_cpuid_max(0).0 >= 7 { __cpuid_count(7, 0).ebx } else { 0 });

    let features = *FEATURES;
    let lead = start.addr() % LINE;
    for offset in (0..lead + len).step_by(LINE) {
        let line = start.wrapping_sub(lead).wrapping_add(offset);
        // SAFETY: the line shares a page with a byte of the range, CPUID offered the instruction,
        // and none of the three changes memory. CLFLUSH is part of baseline x86-64.
        unsafe {
            if keep_lines && features & CLWB != 0 {
                asm!("clwb [{}]", in(reg) line, options(nostack, preserves_flags));
            } else if features & CLFLUSHOPT != 0 {
                asm!("clflushopt [{}]", in(reg) line, options(nostack, preserves_flags));
            } else {
                _mm_clflush(line);
            }
        }
    }
    // SAFETY: MFENCE is part of baseline x86-64. It makes the write-backs finish before we report.
    unsafe { _mm_mfence() };
}

/// Other architectures get only the ordering that a flush implies.
///
/// # Safety
///
/// None is needed; the signature is that of the x86-64 twin.
#[cfg(not(target_arch = "x86_64"))]
pub(crate) unsafe fn flush(_start: *const u8, _len: usize, _keep_lines: bool) {
    std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
}
