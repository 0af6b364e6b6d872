//! Passing time when nothing can be done: first spinning, then sleeping.
//!
//! It never yields. On a busy machine a yield gives away a whole time slice, where a thread that
//! wakes from a nap runs at once.

use std::time::{Duration, Instant};

/// About what a device takes for the largest descriptor of a default queue.
const SPIN_FOR: Duration = Duration::from_micros(100);
/// A thread that is put to sleep for less comes back no sooner.
const SHORTEST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(10);
/// Looking at a stalled run takes about a twentieth of this, so thousands of them earn longer naps.
const NAP_PER_RUN: Duration = Duration::from_micros(10);

#[derive(Default)]
pub(super) struct Backoff {
    stalled_since: Option<Instant>,
}

impl Backoff {
    pub(super) fn reset(&mut self) {
        self.stalled_since = None;
    }

    /// Passes a moment, or says for how long the caller should sleep. `slack` is for how long the
    /// `runs` that it watches need no attention. Beyond that a nap is a small share of the wait so far,
    /// which bounds both the lateness and the CPU time.
    pub(super) fn pause(&mut self, slack: Duration, runs: usize) -> Option<Duration> {
        let waited = self.stalled_since.get_or_insert_with(Instant::now).elapsed();
        std::hint::spin_loop();
        let longest = LONGEST_NAP.max(NAP_PER_RUN * runs.try_into().unwrap_or(u32::MAX));
        (waited >= SPIN_FOR || slack >= SHORTEST_NAP)
            .then(|| slack.min(LONGEST_NAP).max(waited / 8).min(longest))
    }
}

#[test]
fn a_long_backlog_is_slept_on_at_once() {
    let nap = |slack| Backoff::default().pause(slack, 1).unwrap();
    assert!(nap(Duration::from_millis(2)) >= Duration::from_millis(2));
    assert_eq!(nap(Duration::MAX), LONGEST_NAP);
}

#[test]
fn a_crowd_that_has_long_been_stalled_is_looked_at_less_often() {
    let stalled_since = Instant::now().checked_sub(Duration::from_secs(2));
    let nap = |runs| Backoff { stalled_since }.pause(Duration::ZERO, runs).unwrap();
    assert_eq!([nap(1), nap(20_000)], [LONGEST_NAP, Duration::from_millis(200)]);
}
