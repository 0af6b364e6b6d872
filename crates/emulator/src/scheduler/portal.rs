//! The way into an emulated queue.

use super::Scheduler;
use dml_descriptor::{Descriptor, Region};
use dml_device::{Mode, Portal};
use std::{io, sync::Arc, time::Instant};

pub(super) struct EmulatedPortal {
    pub(super) scheduler: Arc<Scheduler>,
    pub(super) queue: usize,
}

impl Portal for EmulatedPortal {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize> {
        let Self { ref scheduler, queue } = *self;
        let config = &scheduler.device.queues[queue];
        let capacity = if config.mode == Mode::Shared { config.threshold } else { config.size };
        let mut state = scheduler.state.lock();
        let taken = descriptors.len().min(capacity - state.backlog.occupancy(queue));
        let wanted = state.backlog.len() + taken;
        scheduler.staff(&mut state, wanted)?;
        let arrival = Instant::now();
        for &descriptor in &descriptors[..taken] {
            // SAFETY: the caller's promise.
            unsafe { state.backlog.push(queue, descriptor, arrival) };
            scheduler.rouse(&state);
        }
        // 9.3: a dedicated queue drops what does not fit, and nobody is told.
        Ok(if config.mode == Mode::Shared { taken } else { descriptors.len() })
    }

    /// Those that an engine is working on take no longer than its step does.
    fn recall(&self, descriptors: &[Descriptor]) -> bool {
        let mut state = self.scheduler.state.lock();
        descriptors.iter().for_each(|descriptor| state.backlog.recall(descriptor));
        // A drain may have been waiting for them.
        self.scheduler.rouse(&state);
        true
    }

    fn note_touched(&self, region: Region) {
        self.scheduler.setting.pages.bring_in_region(region);
    }

    fn is_stopped(&self) -> bool {
        self.scheduler.is_stopped()
    }

    fn take_speed_warning(&self) -> bool {
        self.scheduler.setting.speed_watch.take_warning()
    }

    fn is_emulated(&self) -> bool {
        true
    }
}
