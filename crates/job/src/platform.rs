//! A machine's devices, and the policy for using them.

use crate::advisor::{Advisor, Class};
use crate::run::Line;
use crate::{Trial, Work};
use dml_descriptor::{Op, Opcode};
use dml_device::{Directory, Inventory, Machine, Place, os};
use std::sync::atomic::AtomicU64;
use std::{path::Path, sync::Arc, time::Duration};

/// How a platform treats its devices.
#[derive(Clone, Copy, Debug)]
pub struct PlatformOptions {
    /// The automatic path keeps smaller jobs on the CPU.
    pub offload_len: usize,
    /// Whether the automatic path goes by the speeds that it observes. Otherwise it gives devices
    /// every job from `offload_len` up, and counts a batch as one job.
    pub adaptive: bool,
    /// How long a device may leave a job without an answer.
    pub timeout: Duration,
    /// The node that callers count as being on; `None` to ask the operating system.
    pub caller_node: Option<u32>,
}

impl Default for PlatformOptions {
    fn default() -> Self {
        let timeout = Duration::from_secs(30);
        Self { offload_len: 64 << 10, adaptive: false, timeout, caller_node: None }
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
    /// The jobs that wait for each queue, by its position.
    pub(crate) lines: Box<[Arc<Line>]>,
    /// Set if the policy is to learn.
    advisor: Option<Box<Advisor>>,
}

impl Platform {
    /// A platform over queues that are already open.
    pub fn new(machine: Machine, options: PlatformOptions) -> Self {
        let advisor = (options.adaptive && machine.has_own_queue()).then(Advisor::new);
        let lines = machine.queues.iter().map(|_| Arc::default()).collect();
        Self { machine, options, fallback_bytes: AtomicU64::new(0), lines, advisor }
    }

    /// Discovers the devices under one root, whose nodes are under another. With `names`, it uses
    /// no other queues than those.
    pub fn open(
        sysfs_root: &Path,
        dev_root: &Path,
        names: Option<&[String]>,
        options: PlatformOptions,
    ) -> Self {
        let inventory = Inventory::discover(&Directory(sysfs_root.into()));
        let machine = Machine::open_named(inventory, names, |device, queue| {
            os::access_queue(dev_root, device, queue)
        });
        Self::new(machine, options)
    }

    /// Whether the automatic path offers this job to devices. For a blocking call, a no counts
    /// towards the next look at them.
    #[inline]
    pub fn offloads(&self, opcode: Opcode, size: usize, is_blocking: bool) -> bool {
        let keeps_on_cpu = |advisor: &Advisor| advisor.keeps_on_cpu(Class::of(opcode, size));
        size >= self.options.offload_len
            && self.machine.has_own_queue()
            && !(is_blocking && self.advisor.as_deref().is_some_and(keeps_on_cpu))
    }

    /// Whether work that it [offloads](Self::offloads) has any descriptor that is worth sending.
    pub(crate) fn has_use_for(&self, work: &Work) -> bool {
        work.commands().iter().any(|command| match command.op {
            Op::Scan(scan) => scan.block_len() >= self.options.offload_len,
            op => op.size() >= self.least_task_len(),
        })
    }

    /// The automatic path keeps a batch's smaller tasks on the CPU.
    pub(crate) const fn least_task_len(&self) -> usize {
        if self.options.adaptive { self.options.offload_len } else { 0 }
    }

    /// If the policy is to learn, how to do a blocking call that it [offloads](Self::offloads).
    pub(crate) fn begin_trial(&self, work: &Work) -> Option<Trial<'_>> {
        Some(Trial::begin(self.advisor.as_ref()?, work.opcode(), work.size()))
    }

    /// Where a job submitted by this thread wants its device.
    pub(crate) fn place(&self, node: Option<u32>) -> Place {
        let current = || self.machine.inventory.topology.node_of_cpu(os::current_cpu());
        node.map_or_else(
            || Place::Near(self.options.caller_node.or_else(current).unwrap_or(0)),
            Place::On,
        )
    }
}
