//! Who did a job's work, and why.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

dml_descriptor::numbered_enum! {
    /// Why the CPU did work that a device could have been given.
    pub enum Reason: u8 {
        BelowThreshold = 0,
        CpuFaster = 1,
        NoQueue = 2,
        Unsupported = 3,
        QueueFull = 4,
        PageFault = 5,
        DeviceError = 6,
        Timeout = 7,
        MemoryNotHeld = 8,
    }
}

/// Where one job's work was done.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The bytes that the CPU worked through.
    pub cpu_bytes: usize,
    /// Bit k stands for the [`Reason`] of that number.
    pub reasons: u16,
    /// The last error that a device gave; 0 for none.
    pub device_status: u8,
    /// See [`dml_device::Portal::take_speed_warning`].
    pub has_speed_warning: bool,
    /// The queues that answered, in the machine's order.
    pub queues: Vec<QueueReport>,
}

/// What one queue did of a job.
#[derive(Clone, Copy, Debug, Default)]
pub struct QueueReport {
    /// Its position among its platform's.
    pub queue: usize,
    /// The bytes that it worked through.
    pub bytes: usize,
    /// The descriptors that it answered.
    pub descriptors: usize,
    /// The operations that stopped at a page fault.
    pub faults: usize,
}

impl Report {
    /// That of a job which the CPU did alone. One on the software path needs no reason.
    #[inline(always)]
    pub fn on_cpu(cpu_bytes: usize, reason: Option<Reason>) -> Self {
        let reasons = reason.map_or(0, |reason| 1 << reason as u8);
        Self { cpu_bytes, reasons, ..Self::default() }
    }

    pub(crate) const fn add_cpu(&mut self, reason: Reason, len: usize) {
        self.cpu_bytes += len;
        self.reasons |= 1 << reason as u8;
    }

    pub(crate) fn queue(&mut self, queue: usize) -> &mut QueueReport {
        let at = self.queues.binary_search_by_key(&queue, |each| each.queue).unwrap_or_else(|at| {
            self.queues.insert(at, QueueReport { queue, ..QueueReport::default() });
            at
        });
        &mut self.queues[at]
    }
}

/// The bytes that the CPU has done, by [`Reason`].
#[derive(Default)]
#[repr(align(128))]
pub struct Fallbacks([AtomicU64; Reason::ALL.len()]);

impl Fallbacks {
    pub(crate) fn add(&self, reason: Reason, len: u64) {
        self.0[reason as usize].fetch_add(len, Relaxed);
    }

    /// For counts that only one thread adds to, where a locked addition would slow a small call.
    #[inline(always)]
    pub fn add_alone(&self, reason: Reason, len: usize) {
        let count = &self.0[reason as usize];
        count.store(count.load(Relaxed) + len as u64, Relaxed);
    }

    pub(crate) fn get(&self, reason: Reason) -> u64 {
        self.0[reason as usize].load(Relaxed)
    }
}
