//! Passing time when nothing can be done: first spinning, then yielding, then sleeping.

use std::time::{Duration, Instant};

const SPIN_FOR: Duration = Duration::from_micros(10);
const YIELD_FOR: Duration = Duration::from_micros(200);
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
        if waited < SPIN_FOR {
            std::hint::spin_loop();
        } else if waited < YIELD_FOR {
            std::thread::yield_now();
        } else {
            return Some((waited / 8).min(LONGEST_NAP));
        }
        None
    }
}
