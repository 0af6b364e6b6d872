//! A device's modelled time.

use std::time::{Duration, Instant};

/// Stands for any longer time, so that sums of times cannot overflow.
const AGES: Duration = Duration::from_secs(1 << 28);

/// How fast a device is.
#[derive(Clone, Copy)]
pub(crate) struct Speed {
    pub(crate) bytes_per_second: f64,
    pub(crate) latency: Duration,
}

impl Speed {
    pub(crate) const UNLIMITED: Self =
        Self { bytes_per_second: f64::INFINITY, latency: Duration::ZERO };

    pub(crate) fn takes_time(self) -> bool {
        self.bytes_per_second.is_finite() || !self.latency.is_zero()
    }
}

/// One pipe that all descriptors pass through in turn, followed by a delay that they spend side by side.
///
/// It counts from when work arrived, never from when a thread got round to it, so a late wake-up
/// is made good by what follows.
pub(super) struct Clock {
    speed: Speed,
    free_at: Instant,
}

impl Clock {
    pub(super) fn new(speed: Speed) -> Self {
        Self { speed, free_at: Instant::now() }
    }

    /// When the pipe can take more.
    pub(super) const fn free_at(&self) -> Instant {
        self.free_at
    }

    /// Passes work through, and says when its record is due. Later calls never give earlier times.
    pub(super) fn pass(&mut self, arrival: Instant, bytes: usize) -> Instant {
        let nanoseconds = (bytes as f64 * 1e9 / self.speed.bytes_per_second).ceil();
        let start = self.free_at.max(arrival);
        self.free_at =
            (start + Duration::from_nanos(nanoseconds as u64)).min(arrival + AGES).max(start);
        self.free_at + self.speed.latency.min(AGES)
    }

    /// Gives back the time of work that was called off, after the record that is still due last.
    pub(super) fn refund(&mut self, last_due: Option<Instant>, now: Instant) {
        let busy_until = last_due.and_then(|due| due.checked_sub(self.speed.latency.min(AGES)));
        self.free_at = self.free_at.min(busy_until.map_or(now, |time| time.max(now)));
    }

    /// Forfeits the time for which the device stood still, which it would otherwise make good.
    pub(super) fn restart(&mut self, now: Instant) {
        self.free_at = self.free_at.max(now);
    }
}

#[test]
fn work_shares_the_pipe_and_overlaps_in_the_delay() {
    let micros = Duration::from_micros;
    let mut clock = Clock::new(Speed { bytes_per_second: 1e9, latency: micros(200) });
    let start = clock.free_at();
    let dues = [0, 0, 10, 1000].map(|arrival| clock.pass(start + micros(arrival), 16_000) - start);
    assert_eq!(dues, [216, 232, 248, 1216].map(micros));

    clock.restart(start + micros(5000));
    assert_eq!(clock.pass(start, 0) - start, micros(5200));
}

#[test]
fn no_speed_is_too_slow_to_count() {
    let mut clock = Clock::new(Speed { bytes_per_second: 1e-300, latency: Duration::MAX });
    let start = clock.free_at();
    assert!((0..10_000).all(|_| clock.pass(start, 1 << 31) == start + 2 * AGES));
}
