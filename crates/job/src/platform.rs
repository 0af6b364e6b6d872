//! A machine's devices, and the policy for using them.

use crate::advisor::{Advisor, Class};
use crate::run::{Context, Line};
use crate::{Fallbacks, Reason, Trial, Work};
use dml_descriptor::{Address, Op, Opcode};
use dml_device::{Directory, Inventory, Machine, OpenQueue, Place, Placement, os};
use parking_lot::{Mutex, RwLock};
use std::collections::HashMap;
use std::sync::atomic::AtomicU64;
use std::thread::{self, ThreadId};
use std::{io, path::Path, sync::Arc, time::Duration};

/// How a platform treats its devices.
#[derive(Clone, Copy, Debug)]
pub struct PlatformOptions {
    /// The automatic path keeps smaller jobs on the CPU.
    pub offload_len: usize,
    /// Whether the automatic path goes by the speeds that it observes. Otherwise it gives devices
    /// every job from `offload_len` up, and counts a batch as one job.
    pub adaptive: bool,
    /// Whether what a job sends must not depend on timing, so that seeded faults strike alike on
    /// every run. A job then sends its parts in rounds, and takes all devices to be equally fast.
    pub repeatable: bool,
    /// How long a device may leave a job without an answer.
    pub timeout: Duration,
    /// Set if the nodes are emulated: the one that a thread counts as being on unless it is pinned.
    pub caller_node: Option<u32>,
}

impl Default for PlatformOptions {
    fn default() -> Self {
        let (offload_len, timeout) = (64 << 10, Duration::from_secs(30));
        Self { offload_len, adaptive: false, repeatable: false, timeout, caller_node: None }
    }
}

/// A handle on the devices that jobs may use, real or emulated.
pub struct Platform {
    /// The queues.
    pub machine: Machine,
    /// The policy.
    pub options: PlatformOptions,
    /// Bytes that were offered to devices and done by the CPU.
    pub fallback_bytes: Arc<AtomicU64>,
    pub(crate) common: Arc<Common>,
}

/// What all handles on a platform have in common.
#[derive(Default)]
pub(crate) struct Common {
    /// The jobs that wait for each queue, by its position.
    pub(crate) lines: Box<[Arc<Line>]>,
    pub(crate) fallbacks: Fallbacks,
    own_fallbacks: Mutex<Vec<Arc<Fallbacks>>>,
    /// Set if the policy is adaptive.
    advisor: Option<Box<Advisor>>,
    /// The emulated nodes that threads have been pinned to.
    pinned: RwLock<HashMap<ThreadId, u32>>,
}

impl Platform {
    /// A platform over queues that are already open.
    pub fn new(machine: Machine, options: PlatformOptions) -> Self {
        let common = Arc::new(Common {
            lines: machine.queues.iter().map(|_| Arc::default()).collect(),
            advisor: (options.adaptive && machine.has_own_queue()).then(Advisor::new),
            ..Common::default()
        });
        Self { machine, options, fallback_bytes: Arc::default(), common }
    }

    /// Discovers the devices under one root, whose nodes are under another. With `names`, it uses
    /// no other queues than those.
    pub fn open(
        sysfs_root: &Path,
        dev_root: &Path,
        names: Option<&[String]>,
        options: PlatformOptions,
    ) -> Self {
        let mut inventory = Inventory::discover(&Directory(sysfs_root.into()));
        if inventory.topology.0.is_empty() {
            inventory.topology.0.extend(os::implied_node());
        }
        let machine = Machine::open_named(inventory, names, |device, queue| {
            os::access_queue(dev_root, device, queue)
        });
        Self::new(machine, options)
    }

    /// Another handle on the same queues, statistics and health, which is closed by itself.
    #[must_use]
    pub fn share(&self) -> Self {
        let (fallback_bytes, common) = (Arc::clone(&self.fallback_bytes), Arc::clone(&self.common));
        Self { machine: self.machine.share(), options: self.options, fallback_bytes, common }
    }

    /// Why the automatic path does not offer this job to devices, if it does not. For a blocking
    /// call, that counts towards the next look at them.
    #[inline]
    pub fn reason_to_keep(&self, opcode: Opcode, size: usize, is_blocking: bool) -> Option<Reason> {
        let keeps_on_cpu = |advisor: &Advisor| advisor.keeps_on_cpu(Class::of(opcode, size));
        if !self.machine.has_own_queue() {
            Some(Reason::NoQueue)
        } else if size < self.options.offload_len {
            Some(Reason::BelowThreshold)
        } else {
            (is_blocking && self.common.advisor.as_deref().is_some_and(keeps_on_cpu))
                .then_some(Reason::CpuFaster)
        }
    }

    /// Whether work that there is no [reason to keep](Self::reason_to_keep) has any descriptor that
    /// is worth sending.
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

    /// If the policy is adaptive, how to do a blocking call that is offered to devices.
    pub(crate) fn begin_trial(&self, work: &Work) -> Option<Trial<'_>> {
        Some(Trial::begin(self.common.advisor.as_ref()?, work.opcode(), work.size()))
    }

    /// Counts bytes that the CPU did of the context's run.
    pub(crate) fn count_cpu(&self, context: &Context, reason: Reason, len: usize) {
        self.common.fallbacks.add(reason, len as u64);
        context.report(|report| report.add_cpu(reason, len));
    }

    /// Counts of its own for one thread's small calls, which [`Self::fallbacks`] includes.
    pub fn own_fallbacks(&self) -> Arc<Fallbacks> {
        let Common { fallbacks, own_fallbacks, .. } = &*self.common;
        let mut all = own_fallbacks.lock();
        for finished in all.extract_if(.., |own| Arc::get_mut(own).is_some()) {
            Reason::ALL.iter().for_each(|&reason| fallbacks.add(reason, finished.get(reason)));
        }
        Arc::clone(all.push_mut(Arc::default()))
    }

    /// The bytes that the CPU has done for this reason.
    pub fn fallbacks(&self, reason: Reason) -> u64 {
        let all = self.common.own_fallbacks.lock();
        self.common.fallbacks.get(reason) + all.iter().map(|own| own.get(reason)).sum::<u64>()
    }

    /// The node that the calling thread is on.
    pub fn current_node(&self) -> u32 {
        match self.options.caller_node {
            Some(node) => *self.common.pinned.read().get(&thread::current().id()).unwrap_or(&node),
            None => self.machine.inventory.topology.node_of_cpu(os::current_cpu()).unwrap_or(0),
        }
    }

    /// Keeps the calling thread on a node, or with `None` lets it go. Gives false, having changed
    /// nothing, if the node has none of the process's CPUs.
    pub fn pin_thread(&self, node: Option<u32>) -> io::Result<bool> {
        let nodes = &self.machine.inventory.topology.0;
        let cpus = nodes.iter().find(|each| Some(each.id) == node).map(|each| &each.cpus[..]);
        if self.options.caller_node.is_none() {
            return os::keep_thread_on(cpus);
        }
        let (mut pinned, thread) = (self.common.pinned.write(), thread::current().id());
        match node {
            Some(_) if cpus.is_some_and(<[u32]>::is_empty) => return Ok(false),
            Some(node) => pinned.insert(thread, node),
            None => pinned.remove(&thread),
        };
        Ok(true)
    }

    /// The node that holds the byte at this address, if that can be told.
    pub fn node_at(&self, address: Address) -> Option<u32> {
        let is_known =
            |node: &u32| self.machine.inventory.topology.0.iter().any(|each| each.id == *node);
        match self.options.caller_node {
            Some(_) => Placement::node_at(address).filter(is_known),
            None => os::node_at(address),
        }
    }

    /// The node of the work's first source or else of its destination, if a device there can take it.
    pub(crate) fn place_near(&self, work: &Work, automatic: bool) -> Option<Place> {
        let op = work.commands().iter().map(|command| command.op).find(|op| op.size() > 0)?;
        let first = |written| op.operands().find(|operand| operand.written == written);
        let node_of = |written| self.node_at(first(written)?.region.address);
        let node = node_of(false).or_else(|| node_of(true))?;
        let can_take = |open: &OpenQueue| {
            let queue = &open.queue;
            queue.device.node == Some(node)
                && (queue.is_ours || !automatic)
                && queue.health.is_good()
                && open.offers(&op)
        };
        self.machine.open_queues()?.iter().any(can_take).then_some(Place::On(node))
    }
}
