//! All that depends on the operating system or the CPU, each part with a portable twin.

#[cfg(target_arch = "x86_64")]
mod cpuid;
#[cfg(target_os = "linux")]
mod device_node;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod mapped;
#[cfg(target_os = "linux")]
mod numa;
mod pages;
#[cfg(any(test, not(target_os = "linux")))]
#[cfg_attr(
    target_os = "linux",
    expect(dead_code, reason = "compiled in tests so that it cannot rot")
)]
mod portable;
mod umwait;

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
pub use mapped::MappedPortal;
pub use pages::touch;
#[cfg(not(target_os = "linux"))]
pub use portable::*;
pub use umwait::doze;
#[cfg(target_arch = "x86_64")]
pub use umwait::umwait;
#[cfg(target_os = "linux")]
pub use {device_node::*, numa::*};
