//! A queue as users see it, and as jobs use it.

use crate::trace::Trace;
use crate::{
    Capabilities, Device, Flight, OutOfReach, Port, QueueConfig, RawDescriptor, Refusal, View,
};
use dml_descriptor::{Command, Descriptor, Flags, Op, Opcode, Progress, delta, dif};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// What a queue has been asked to do.
#[derive(Debug, Default)]
pub struct Counters {
    /// Descriptors taken. A batch counts as one.
    pub descriptors: AtomicU64,
    /// Bytes worked through.
    pub bytes: AtomicU64,
    /// Times that it was found full.
    pub refusals: AtomicU64,
    /// Operations that stopped at a page fault.
    pub faults: AtomicU64,
}

/// A queue that discovery found, usable or not.
#[derive(Debug)]
pub struct Queue {
    /// Its device.
    pub device: Arc<Device>,
    /// Its settings.
    pub config: QueueConfig,
    /// Its device's socket, if that can be told.
    pub socket: Option<u32>,
    /// Why it is not usable and what to do about that; `None` if it is.
    pub objection: Option<String>,
    /// Its statistics.
    pub counters: Counters,
}

/// A usable queue, with its portal.
pub struct OpenQueue {
    /// Its position among all of its machine's queues.
    pub index: usize,
    /// The queue.
    pub queue: Arc<Queue>,
    /// Whether its device got a known CRC right. Shared by the device's queues; unset until tried.
    pub crc_verdict: Arc<OnceLock<bool>>,
    pub(crate) port: Arc<Port>,
    pub(crate) trace: Arc<Trace>,
    /// Whether each exchange goes to stderr.
    pub(crate) prints: bool,
    pub(crate) refuses_batches: AtomicBool,
    /// Whose turn it is among the equal candidates that this queue is the first of.
    pub(crate) turn: AtomicUsize,
}

impl OpenQueue {
    /// Whether it can be trusted with this operation.
    pub fn offers(&self, opcode: Opcode) -> bool {
        let distrusted = match opcode {
            Opcode::Batch => self.refuses_batches.load(Relaxed),
            _ => opcode.checksums() && self.crc_verdict.get() == Some(&false),
        };
        self.queue.config.operations.contains(opcode) && !distrusted
    }

    /// Notes that it turned down a batch, which some kernels do whatever `op_cap` says.
    pub fn stop_batching(&self) {
        self.refuses_batches.store(true, Relaxed);
    }

    /// The next part of `command` in a form that this queue accepts, less the hints that its
    /// device lacks; `None` if no descriptor can express it.
    pub fn fit(&self, command: &Command, progress: &Progress) -> Option<Command> {
        let config = &self.queue.config;
        let can = |capability| self.queue.device.capabilities.contains(capability);
        let mut limit = config.max_transfer.min(Op::MAX_TRANSFER);
        // An erratum: some devices give a strip's destination its source's length, and then see an
        // overlap if the source starts within that.
        if let Op::Dif { action: dif::Action::Strip, src, dst, .. } = progress.next_part(limit)
            && dst < src
        {
            limit = limit.min(src - dst - 1);
        }
        let mut op = progress.next_part(limit);
        let expressible = match &mut op {
            Op::DeltaCreate { capacity, .. } => {
                *capacity = (*capacity).min(limit - limit % delta::ENTRY_LEN);
                *capacity >= delta::MIN_CAPACITY
            }
            Op::DeltaApply { dst_len, .. } => *dst_len <= limit,
            Op::CacheFlush { keep_lines, .. } => {
                *keep_lines &= can(Capabilities::KEEP_FLUSHED_LINES);
                true
            }
            Op::Crc { variant, .. } => !variant.wide || can(Capabilities::CRC_64),
            Op::WideFill { .. } => can(Capabilities::WIDE_FILL),
            Op::Dif { action: dif::Action::Generate, dst, .. } => {
                dst.is_multiple_of(dif::FIELD_LEN)
            }
            other => other.overlap_distance().is_none() || can(Capabilities::OVERLAPPING_MOVE),
        };
        let mut flags = command.flags - Flags::FENCE;
        for (hint, available) in [
            (Flags::BLOCK_ON_FAULT, config.block_on_fault),
            (Flags::CACHE_CONTROL, can(Capabilities::WRITE_TO_CACHE)),
            (Flags::TRAFFIC_CLASSES, config.traffic_class_b),
        ] {
            if !available {
                flags -= hint;
            }
        }
        (expressible && op.has_descriptor() && op.size() <= limit).then_some(Command {
            op,
            flags,
            ..*command
        })
    }

    /// Submits the commands as one batch, or as many of them singly as there is room for.
    ///
    /// # Safety
    ///
    /// The commands' operands stay valid until the flight has landed.
    pub unsafe fn submit(&self, commands: &[Command], as_batch: bool) -> Result<Flight, Refusal> {
        // SAFETY: the caller's promise.
        self.launch(|| unsafe { Flight::launch(&self.port, commands, as_batch) })
    }

    /// Makes a private copy of a descriptor that was built by hand, and of its list if it is a
    /// batch, unless that could reach a byte outside the views on this queue.
    ///
    /// # Safety
    ///
    /// The views are valid until this returns.
    pub unsafe fn check(
        &self,
        descriptor: Descriptor,
        views: &[View],
    ) -> Result<RawDescriptor, OutOfReach> {
        // SAFETY: the caller's promise.
        unsafe { RawDescriptor::check(descriptor, views, self.port.is_emulated()) }
    }

    /// Submits such a descriptor as it is, but with a record of the flight's own. It can be
    /// offered again after a refusal.
    ///
    /// # Safety
    ///
    /// It came from this queue's [`Self::check`], whose views stay valid until the flight has landed.
    pub unsafe fn send(&self, raw: &RawDescriptor) -> Result<Flight, Refusal> {
        // SAFETY: the caller's promise.
        let flight = self.launch(|| unsafe { Flight::launch_raw(&self.port, raw) })?;
        self.queue.counters.descriptors.fetch_add(1, Relaxed);
        Ok(flight)
    }

    fn launch(&self, launch: impl FnOnce() -> Result<Flight, Refusal>) -> Result<Flight, Refusal> {
        let launched = self.trace.follow(&self.queue, self.prints, launch);
        if matches!(launched, Err(Refusal::Full)) {
            self.queue.counters.refusals.fetch_add(1, Relaxed);
        }
        launched
    }
}
