//! Passing time when nothing can be done: first spinning, then sleeping.
//!
//! It never yields. On a busy machine a yield gives away a whole time slice, where a thread that
//! wakes from a nap runs at once.

use std::time::{Duration, Instant};

/// About what a device takes for the largest descriptor of a default queue.
const SPIN_FOR: Duration = Duration::from_micros(100);
const LONGEST_NAP: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Backoff {
    stalled_since: Option<Instant>,
}

impl Backoff {
    pub(super) fn reset(&mut self) {
        self.stalled_since = None;
    }

    /// Passes a moment, or says for how long the caller should sleep. A nap is a small share of
    /// the wait so far, which bounds both the lateness and the CPU time.
    pub(super) fn pause(&mut self) -> Option<Duration> {
        let waited = self.stalled_since.get_or_insert_with(Instant::now).elapsed();
        std::hint::spin_loop();
        (waited >= SPIN_FOR).then(|| (waited / 8).min(LONGEST_NAP))
    }
}
