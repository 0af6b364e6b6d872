//! A queue as users see it, and as jobs use it.

use crate::recheck::Rechecks;
use crate::trace::{self, Trace};
use crate::{
    Access, Activity, Capabilities, Device, Flight, Health, Load, Mode, OutOfReach, Port,
    QueueConfig, RawDescriptor, Refusal, View, os,
};
use dml_descriptor::{Command, Descriptor, Op, Opcode, Operand, crc};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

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
    /// Answers that were errors.
    pub errors: AtomicU64,
    /// On an emulator, the bytes of work whose data lay on another node.
    pub remote_bytes: AtomicU64,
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
    /// Whether it is usable, and using it takes it from no other program against the user's will:
    /// it is shared, emulated or named.
    pub is_ours: bool,
    /// Its statistics.
    pub counters: Counters,
    /// What it has in flight.
    pub activity: Activity,
    /// Whether it is in use.
    pub health: Health,
    /// Its device's speed and backlog.
    pub load: Arc<Load>,
}

/// A usable queue, with the way into it.
pub struct OpenQueue {
    /// Its position among all of its machine's queues.
    pub index: usize,
    /// The queue.
    pub queue: Arc<Queue>,
    /// Its flights whose jobs had others in flight already.
    pub extra_flights: AtomicUsize,
    /// For CRC-32C and CRC-64, shared by the device's queues.
    pub(crate) crc_verdicts: Arc<[Mutex<Option<bool>>; 2]>,
    pub(crate) access: Access,
    /// The port of a queue that was opened late.
    pub(crate) late_port: OnceLock<Arc<Port>>,
    pub(crate) trace: Arc<Trace>,
    pub(crate) rechecks: Rechecks,
    pub(crate) refuses_batches: AtomicBool,
    /// Whose turn it is among the equal candidates that this queue is the first of.
    pub(crate) turn: AtomicUsize,
}

impl OpenQueue {
    /// Whether it can be trusted with this operation.
    pub fn offers(&self, op: &Op) -> bool {
        let can = |capability| self.queue.device.capabilities.contains(capability);
        self.queue.config.operations.contains(op.opcode())
            && match *op {
                Op::Crc { variant, .. } => {
                    (!variant.wide || can(Capabilities::CRC_64))
                        && self.crc_verdict(variant) != Some(false)
                }
                Op::WideFill { .. } => can(Capabilities::WIDE_FILL),
                _ => true,
            }
    }

    /// Whether it takes batch descriptors.
    pub fn takes_batches(&self) -> bool {
        let config = &self.queue.config;
        config.operations.contains(Opcode::Batch)
            && config.max_batch > 1
            && !self.refuses_batches.load(Relaxed)
    }

    /// Whether its device got a known CRC of this width right; `None` until it has been tried.
    pub fn crc_verdict(&self, variant: crc::Variant) -> Option<bool> {
        *self.crc_verdicts[usize::from(variant.wide)].lock()
    }

    /// Records that, unless another job has.
    pub(crate) fn judge_crc(&self, variant: crc::Variant, is_right: bool) {
        self.crc_verdicts[usize::from(variant.wide)].lock().get_or_insert(is_right);
    }

    /// Forgets that it gave errors, refused a batch or got a CRC wrong, as its device has been mended.
    pub(crate) fn forget_failures(&self) {
        self.queue.health.note_success();
        self.refuses_batches.store(false, Relaxed);
        for verdict in &*self.crc_verdicts {
            verdict.lock().take_if(|is_right| !*is_right);
        }
    }

    pub(crate) fn port(&self) -> Option<&Arc<Port>> {
        match &self.access {
            Access::Open(port) => Some(port),
            Access::Closed(_) => self.late_port.get(),
        }
    }

    /// See [`crate::Portal::is_stopped`].
    pub fn is_stopped(&self) -> bool {
        self.port().is_some_and(|port| port.portal.is_stopped())
    }

    /// See [`crate::Portal::take_speed_warning`].
    pub fn take_speed_warning(&self) -> bool {
        self.port().is_some_and(|port| port.portal.take_speed_warning())
    }

    /// When this process last saw it answer.
    pub fn last_answer(&self) -> Option<Instant> {
        *self.port()?.last_answer.lock()
    }

    /// Whether using it would take it from other programs, with nobody having named it.
    pub fn is_last_resort(&self) -> bool {
        !self.queue.is_ours && self.port().is_none()
    }

    /// The entries that a job may fill beyond its first. A quarter is left for other jobs.
    pub fn spare_entries(&self) -> usize {
        let config = &self.queue.config;
        let entries = if config.mode == Mode::Shared { config.threshold } else { config.size };
        let allowed = entries.saturating_sub(entries.div_ceil(4)).max(1);
        allowed.saturating_sub(self.port().map_or(0, |port| port.occupancy()))
    }

    /// How much worse than a few descriptors its transfer limit makes `len` bytes; 0 for no worse.
    pub fn split_penalty(&self, len: usize) -> u32 {
        (len / self.queue.config.max_transfer / 8).checked_ilog2().map_or(0, |log| log + 1)
    }

    /// How far its device is behind, in doublings from a tenth of a millisecond.
    pub(crate) fn lag(&self, now: Instant) -> u32 {
        let forecast = self.queue.load.forecast(now);
        let seconds = forecast.speed.map_or(0.0, |speed| forecast.backlog as f64 / speed);
        ((seconds * 1e4) as u64).checked_ilog2().map_or(0, |log| log + 1)
    }

    /// Brings in an operand's pages for the device, and says whether that could be done.
    ///
    /// # Safety
    ///
    /// The operand is valid for its access.
    pub unsafe fn touch(&self, operand: Operand) -> bool {
        self.port().inspect(|port| port.portal.note_touched(operand.region));
        // SAFETY: the caller's promise.
        operand.region.len == 0 || unsafe { os::touch(operand) }
    }

    /// Notes that it turned down a batch, which some kernels do whatever `op_cap` says.
    pub fn stop_batching(&self) {
        self.refuses_batches.store(true, Relaxed);
    }

    /// Submits the commands as one batch, or as many of them singly as there is room for.
    ///
    /// # Safety
    ///
    /// The commands' operands stay valid until the flight has landed.
    pub unsafe fn submit(&self, commands: &[Command], as_batch: bool) -> Result<Flight, Refusal> {
        // SAFETY: the caller's promise.
        self.launch(|port| unsafe { Flight::launch(port, &self.queue, commands, as_batch) })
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
        let is_emulated = self.port().is_some_and(|port| port.portal.is_emulated());
        // SAFETY: the caller's promise.
        unsafe { RawDescriptor::check(descriptor, views, is_emulated) }
    }

    /// Submits such a descriptor as it is, but with a record of the flight's own. It can be
    /// offered again after a refusal.
    ///
    /// # Safety
    ///
    /// It came from this queue's [`Self::check`], whose views stay valid until the flight has landed.
    pub unsafe fn send(&self, raw: &RawDescriptor) -> Result<Flight, Refusal> {
        // SAFETY: the caller's promise.
        let flight = self.launch(|port| unsafe { Flight::launch_raw(port, &self.queue, raw) })?;
        self.queue.counters.descriptors.fetch_add(1, Relaxed);
        Ok(flight)
    }

    fn launch(
        &self,
        launch: impl FnOnce(&Arc<Port>) -> Result<Flight, Refusal>,
    ) -> Result<Flight, Refusal> {
        let port = match (&self.access, self.late_port.get()) {
            (Access::Open(port), _) | (_, Some(port)) => port,
            (Access::Closed(open), None) => {
                let port = open().map_err(Refusal::Unopened)?;
                self.late_port.get_or_init(|| port)
            }
        };
        let prints = trace::driver_prints(port.portal.is_emulated());
        let launched = self.trace.follow(&self.queue, prints, || launch(port)).map(Flight::counted);
        if matches!(launched, Err(Refusal::Full)) {
            self.queue.counters.refusals.fetch_add(1, Relaxed);
        }
        launched
    }
}
