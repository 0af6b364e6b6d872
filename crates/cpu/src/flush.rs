//! Writing cache lines back to memory.

/// The start of each line that the range touches.
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_os = "linux")))]
fn lines(start: *const u8, len: usize, line_len: usize) -> impl Iterator<Item = *const u8> {
    let lead = start.addr() % line_len;
    (0..lead + len).step_by(line_len).map(move |at| start.wrapping_sub(lead).wrapping_add(at))
}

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
    for line in lines(start, len, LINE) {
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

/// The same on arm64, where Linux lets a program clean its own lines to the point of coherency.
///
/// # Safety
///
/// `start` is valid for `len` bytes.
#[cfg(all(target_arch = "aarch64", target_os = "linux"))]
pub(crate) unsafe fn flush(start: *const u8, len: usize, keep_lines: bool) {
    use std::arch::asm;
    use std::sync::LazyLock;

    // The kernel traps this read on some cores, to give the least size of them all, so it is done once.
    static LINE: LazyLock<usize> = LazyLock::new(|| {
        let cache_type: usize;
        // SAFETY: Linux lets programs read this register.
        unsafe {
            asm!("mrs {}, ctr_el0", out(reg) cache_type, options(nomem, nostack, preserves_flags))
        };
        // DminLine: the logarithm of the smallest data line, in words of four bytes.
        4 << (cache_type >> 16 & 0xf)
    });

    for line in lines(start, len, *LINE) {
        // SAFETY: the line shares a page with a byte of the range, and neither changes memory.
        unsafe {
            if keep_lines {
                asm!("dc cvac, {}", in(reg) line, options(nostack, preserves_flags));
            } else {
                asm!("dc civac, {}", in(reg) line, options(nostack, preserves_flags));
            }
        }
    }
    // SAFETY: DSB is part of baseline arm64. It makes the write-backs finish before we report.
    unsafe { asm!("dsb sy", options(nostack, preserves_flags)) };
}

/// Other systems get only the ordering that a flush implies.
///
/// # Safety
///
/// None is needed; the signature is that of the x86-64 twin.
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_os = "linux"))))]
pub(crate) unsafe fn flush(_start: *const u8, _len: usize, _keep_lines: bool) {
    std::sync::atomic::fence(std::sync::atomic::Ordering::SeqCst);
}
