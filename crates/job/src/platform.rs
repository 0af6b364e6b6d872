//! A machine's devices, and the policy for using them.

use dml_device::{Directory, Inventory, Machine, Place, os};
use std::sync::atomic::AtomicU64;
use std::{path::Path, time::Duration};

/// How a platform treats its devices.
#[derive(Clone, Copy, Debug)]
pub struct PlatformOptions {
    /// The automatic path keeps smaller jobs on the CPU.
    pub offload_len: usize,
    /// How long a device may leave a job without an answer.
    pub timeout: Duration,
    /// The node that callers count as being on; `None` to ask the operating system.
    pub caller_node: Option<u32>,
}

impl Default for PlatformOptions {
    fn default() -> Self {
        Self { offload_len: 64 << 10, timeout: Duration::from_secs(30), caller_node: None }
    }
}

/// The devices that jobs may use, real or emulated.
pub struct Platform {
    /// The queues.
    pub machine: Machine,
    /// The policy.
    pub options: PlatformOptions,
    /// Bytes that were meant for a device and were done by the CPU.
    pub fallback_bytes: AtomicU64,
}

impl Platform {
    /// A platform over queues that are already open.
    pub const fn new(machine: Machine, options: PlatformOptions) -> Self {
        Self { machine, options, fallback_bytes: AtomicU64::new(0) }
    }

    /// Discovers the devices under one root and opens their nodes under another.
    pub fn open(sysfs_root: &Path, dev_root: &Path, options: PlatformOptions) -> Self {
        let inventory = Inventory::discover(&Directory(sysfs_root.into()));
        Self::new(Machine::open(inventory, |_, queue| os::open_port(dev_root, queue)), options)
    }

    /// Where a job submitted by this thread wants its device.
    pub fn place(&self, node: Option<u32>) -> Place {
        let current = || self.machine.inventory.topology.node_of_cpu(os::current_cpu());
        node.map_or_else(
            || Place::Near(self.options.caller_node.or_else(current).unwrap_or(0)),
            Place::On,
        )
    }
}
