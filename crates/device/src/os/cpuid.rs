//! The instructions that only CPUs with a DSA have.

use std::arch::x86_64::{__cpuid_count, __get_cpuid_max};
use std::sync::LazyLock;

/// Each is its bit in ECX of CPUID leaf 7.
#[derive(Clone, Copy)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only Linux has portals"))]
pub(super) enum Feature {
    WaitPkg = 5,
    MovDir64B = 28,
    EnqCmd = 29,
}

impl Feature {
    pub(super) fn is_present(self) -> bool {
        // CPUID traps to the hypervisor in a virtual machine, so it is asked once.
        static BITS: LazyLock<u32> =
            LazyLock::new(|| if __get_cpuid_max(0).0 >= 7 { __cpuid_count(7, 0).ecx } else { 0 });
        *BITS >> self as u32 & 1 == 1
    }
}
