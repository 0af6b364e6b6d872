//! What a job knows of each queue.

use dml_device::OpenQueue;
use std::ops::{Index, IndexMut};

/// The job's dealings with one queue.
#[derive(Clone, Copy)]
pub(super) struct Usage {
    pub(super) flights: usize,
    pub(super) len: usize,
    /// It is not offered more until one of the job's flights has landed.
    pub(super) is_held_up: bool,
    /// It has failed the job, and gets no more of it.
    pub(super) is_dropped: bool,
    pub(super) has_answered: bool,
    pub(super) failed_probes: u8,
}

const UNUSED: Usage = Usage {
    flights: 0,
    len: 0,
    is_held_up: false,
    is_dropped: false,
    has_answered: false,
    failed_probes: 0,
};

/// A usage for each queue, by its position among the machine's. They are made as they are first
/// changed, since a server has dozens of queues, and jobs may wait for room by the thousand.
#[derive(Default)]
pub(super) struct Usages(Vec<Usage>);

impl Usages {
    /// All that may differ from an unused one.
    pub(super) fn used(&mut self) -> impl Iterator<Item = &mut Usage> {
        self.0.iter_mut()
    }
}

impl Index<&OpenQueue> for Usages {
    type Output = Usage;

    fn index(&self, queue: &OpenQueue) -> &Usage {
        self.0.get(queue.index).unwrap_or(&UNUSED)
    }
}

impl IndexMut<&OpenQueue> for Usages {
    fn index_mut(&mut self, queue: &OpenQueue) -> &mut Usage {
        if self.0.len() <= queue.index {
            self.0.resize(queue.index + 1, UNUSED);
        }
        &mut self.0[queue.index]
    }
}
