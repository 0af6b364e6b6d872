//! How much a queue has in flight, and for how long it has had any.

use parking_lot::Mutex;
use std::time::{Duration, Instant};

/// One queue's descriptors in flight, as this process sees them.
#[derive(Debug, Default)]
pub struct Activity(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    descriptors: usize,
    busy_since: Option<Instant>,
    busy_before: Duration,
}

impl Activity {
    pub(crate) fn add(&self, descriptors: usize) {
        let mut state = self.0.lock();
        state.descriptors += descriptors;
        state.busy_since.get_or_insert_with(Instant::now);
    }

    pub(crate) fn remove(&self, descriptors: usize, now: Instant) {
        let State { descriptors: count, busy_since, busy_before } = &mut *self.0.lock();
        *count -= descriptors;
        *busy_before += busy_since.take_if(|_| *count == 0).map_or(Duration::ZERO, |at| now - at);
    }

    /// The descriptors whose answers have not been seen.
    pub fn in_flight(&self) -> usize {
        self.0.lock().descriptors
    }

    /// For how long there have been any.
    pub fn busy_time(&self) -> Duration {
        let state = self.0.lock();
        state.busy_before + state.busy_since.map_or(Duration::ZERO, |at| at.elapsed())
    }
}
