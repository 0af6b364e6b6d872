//! The way into a queue.

use crate::{Mode, QueueConfig};
use dml_descriptor::{Descriptor, Region};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{io, time::Instant};

/// Takes descriptors for one queue: an instruction, a system call or the emulator.
pub trait Portal: Send + Sync {
    /// Offers the descriptors in order, without blocking, and says how many were taken. A full
    /// shared queue takes none. A full dedicated queue claims to take them and drops them.
    ///
    /// # Safety
    ///
    /// All memory that a taken descriptor names stays valid until its record is written.
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize>;

    /// Asks for an early answer to descriptors that were taken, whose results nobody wants. Says
    /// whether all of them are now sure to be answered soon, which no real device can promise.
    fn recall(&self, _descriptors: &[Descriptor]) -> bool {
        false
    }

    /// Hears that the CPU has just brought in a region's pages, which a real device sees by itself.
    fn note_touched(&self, _region: Region) {}

    /// Whether the device is known to do nothing until it is told to go on.
    fn is_stopped(&self) -> bool {
        false
    }

    /// True once, if the host turns out to be too slow for the speed that the user gave an emulator.
    fn take_speed_warning(&self) -> bool {
        false
    }

    /// Whether it leads to this library's emulator, which is known to leave memory alone for any
    /// descriptor that it does not understand.
    fn is_emulated(&self) -> bool {
        false
    }
}

/// Why no descriptor was taken.
#[derive(Debug)]
pub enum Refusal {
    /// There is no room just now.
    Full,
    /// The operating system said no.
    Failed(io::Error),
    /// The queue was to be opened now and could not be, for this reason.
    Unopened(String),
}

/// A portal, with the count that keeps a dedicated queue from overflowing. All users of a queue
/// in this process share one.
pub struct Port {
    pub(crate) portal: Box<dyn Portal>,
    entries: usize,
    free_entries: AtomicUsize,
    pub(crate) last_answer: Mutex<Option<Instant>>,
}

impl Port {
    /// Wraps the portal of a queue with these settings.
    pub fn new(portal: Box<dyn Portal>, config: &QueueConfig) -> Self {
        let entries = if config.mode == Mode::Dedicated { config.size } else { usize::MAX };
        Self {
            portal,
            entries,
            free_entries: AtomicUsize::new(entries),
            last_answer: Mutex::default(),
        }
    }

    /// Submits as many as there is room for. Each holds an entry until it is released.
    ///
    /// # Safety
    ///
    /// As for [`Portal::submit`].
    pub(crate) unsafe fn submit(&self, descriptors: &[Descriptor]) -> Result<usize, Refusal> {
        let reserve = |free: usize| (free > 0).then(|| free.saturating_sub(descriptors.len()));
        // Relaxed: the count guards no memory of ours, only room in the device.
        let free =
            self.free_entries.fetch_update(Relaxed, Relaxed, reserve).map_err(|_| Refusal::Full)?;
        let reserved = free.min(descriptors.len());
        // SAFETY: the caller's promise.
        let taken = unsafe { self.portal.submit(&descriptors[..reserved]) };
        self.release(reserved - taken.as_ref().unwrap_or(&0));
        match taken {
            Ok(0) => Err(Refusal::Full),
            other => other.map_err(Refusal::Failed),
        }
    }

    /// The descriptors of this process that have not been released.
    pub(crate) fn occupancy(&self) -> usize {
        self.entries - self.free_entries.load(Relaxed)
    }

    pub(crate) fn release(&self, entries: usize) {
        self.free_entries.fetch_add(entries, Relaxed);
    }
}
