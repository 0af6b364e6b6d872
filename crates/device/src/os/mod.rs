//! All that depends on the operating system or the CPU, each part with a portable twin.

#[cfg(target_os = "linux")]
mod affinity;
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
pub use {affinity::*, device_node::*, numa::*};

/// The one node of a system that describes none. Linux describes its own.
pub fn implied_node() -> Option<crate::Node> {
    let count = std::thread::available_parallelism().map_or(1, |count| count.get() as u32);
    let node = || crate::Node { id: 0, socket: None, cpus: (0..count).collect() };
    cfg!(not(target_os = "linux")).then(node)
}
