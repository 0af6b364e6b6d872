//! Noticing that the host cannot move bytes as fast as the user asked the devices to.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::Duration;

/// No one step counts for more, since a busy host can hold any thread up.
const MOST_NANOS_A_STEP: i64 = 500_000;
const TOLERATED_NANOS: i64 = 2_000_000;
/// A smaller step's time is mostly the emulator's own overhead.
const LEAST_TELLING_LEN: usize = 4096;

pub(crate) struct SpeedWatch {
    /// Only a speed that the user set is watched.
    bytes_per_second: Option<f64>,
    nanos_behind: AtomicI64,
    has_fallen_behind: AtomicBool,
    has_warned: AtomicBool,
}

impl SpeedWatch {
    pub(crate) fn new(bytes_per_second: Option<f64>) -> Self {
        let (nanos_behind, has_fallen_behind, has_warned) = Default::default();
        Self { bytes_per_second, nanos_behind, has_fallen_behind, has_warned }
    }

    /// Hears how much of a device's time the host took over some bytes.
    pub(super) fn note(&self, bytes: usize, time: Duration) {
        let Some(speed) = self.bytes_per_second.filter(|_| bytes >= LEAST_TELLING_LEN) else {
            return;
        };
        let late = ((time.as_secs_f64() - bytes as f64 / speed) * 1e9) as i64;
        let add = |behind: i64| behind.saturating_add(late.min(MOST_NANOS_A_STEP)).max(0);
        if add(self.nanos_behind.update(Relaxed, Relaxed, add)) > TOLERATED_NANOS {
            self.has_fallen_behind.store(true, Relaxed);
        }
    }

    pub(super) fn take_warning(&self) -> bool {
        self.has_fallen_behind.load(Relaxed) && !self.has_warned.swap(true, Relaxed)
    }
}

#[test]
fn only_steady_lateness_gives_a_warning_and_only_once() {
    let (watch, millis) = (SpeedWatch::new(Some(1e9)), Duration::from_millis);
    for time in [100, 0, 100, 0, 100, 0, 100, 0, 100, 0] {
        watch.note(1_000_000, millis(time));
    }
    assert!(!watch.take_warning());
    (0..10).for_each(|_| watch.note(1_000_000, millis(2)));
    assert_eq!([watch.take_warning(), watch.take_warning()], [true, false]);
}
