//! How fast a device gets through this process's work, and how much it has left.
//!
//! The speed is what the device delivers while it has work, so it allows for latency, for other
//! processes and for our own lateness in noticing an answer.

use parking_lot::Mutex;
use std::time::{Duration, Instant};

/// After this many seconds, an observation counts for half.
const MEMORY: f64 = 2e-3;
/// Smaller flights show only the latency.
const LEAST_TELLING_LEN: usize = 8 << 10;

/// One device's observed speed and backlog, which its queues share.
#[derive(Debug, Default)]
pub struct Load(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    backlog: usize,
    flights: usize,
    /// When the device last answered, or got work after having none.
    since: Option<Instant>,
    observed: Option<Observed>,
}

/// Sums in which older observations count for less.
#[derive(Clone, Copy, Debug)]
struct Observed {
    bytes: f64,
    seconds: f64,
    flights: f64,
    at: Instant,
}

/// How things stand with a device.
#[derive(Clone, Copy, Debug)]
pub struct Forecast {
    /// The bytes in flight.
    pub backlog: usize,
    /// Bytes a second; `None` until it has been seen working.
    pub speed: Option<f64>,
    /// The seconds for which its backlog is sure to last, as far as can be told.
    pub busy_for: f64,
    /// The seconds since it last had work; 0 while it has some.
    pub idle_for: f64,
}

impl Forecast {
    /// For how long the device can be left alone: well short of its running dry, so that a speed
    /// which was learnt too low corrects itself.
    pub fn slack(&self) -> Duration {
        Duration::from_secs_f64((self.busy_for / 3.0).min(1.0))
    }
}

impl Load {
    pub(crate) fn add(&self, len: usize) {
        self.0.lock().add(len, Instant::now);
    }

    pub(crate) fn remove(&self, len: usize, is_worked: bool, now: Instant) {
        self.0.lock().remove(len, is_worked, now);
    }

    /// How things stand at `now`.
    pub fn forecast(&self, now: Instant) -> Forecast {
        self.0.lock().forecast(now)
    }
}

impl State {
    fn add(&mut self, len: usize, now: impl FnOnce() -> Instant) {
        if self.flights == 0 {
            self.since = Some(now());
        }
        self.flights += 1;
        self.backlog += len;
    }

    fn remove(&mut self, len: usize, is_worked: bool, now: Instant) {
        self.flights -= 1;
        self.backlog -= len;
        let seconds = (now - self.since.replace(now).unwrap_or(now)).as_secs_f64();
        if !is_worked || len < LEAST_TELLING_LEN {
            return;
        }
        let old =
            self.observed.unwrap_or(Observed { bytes: 0., seconds: 0., flights: 0., at: now });
        // By time and not by count, since answers are often noticed many at once.
        let kept = MEMORY / (MEMORY + (now - old.at).as_secs_f64());
        self.observed = Some(Observed {
            bytes: old.bytes * kept + len as f64,
            seconds: old.seconds * kept + seconds.max(1e-9),
            flights: old.flights * kept + 1.0,
            at: now,
        });
    }

    fn forecast(&self, now: Instant) -> Forecast {
        let (backlog, waited) = (self.backlog, (now - self.since.unwrap_or(now)).as_secs_f64());
        let (idle_for, silent_for) = if self.flights == 0 { (waited, 0.0) } else { (0.0, waited) };
        let mut forecast = Forecast { backlog, speed: None, busy_for: 0.0, idle_for };
        if let Some(Observed { bytes, seconds, flights, .. }) = self.observed {
            forecast.speed = Some(bytes / seconds);
            // Small flights make a device look slow to large ones, and large ones to small.
            let share = (backlog as f64 / bytes).min(self.flights as f64 / flights);
            forecast.busy_for = (share * seconds - silent_for).max(0.0);
        }
        // A device that should have finished by now is slower than it was, or has stopped.
        if backlog >= LEAST_TELLING_LEN && silent_for > forecast.speed.map_or(MEMORY, |_| 0.0) {
            let at_best = backlog as f64 / silent_for;
            forecast.speed = Some(forecast.speed.map_or(at_best, |speed| speed.min(at_best)));
        }
        forecast
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock() -> impl Fn(u64) -> Instant {
        let start = Instant::now();
        move |micros| start + Duration::from_micros(micros)
    }

    #[test]
    fn answers_that_are_noticed_together_give_the_true_speed() {
        let (at, mut state) = (clock(), State::default());
        (0..150).for_each(|_| state.add(10_000, || at(0)));
        (0..100).for_each(|_| state.remove(10_000, true, at(1000)));
        let Forecast { speed, busy_for, backlog, .. } = state.forecast(at(1200));
        assert_eq!((backlog, (speed.unwrap() / 1e6).round()), (500_000, 1000.0));
        assert_eq!((busy_for * 1e6).round(), 300.0);
    }

    #[test]
    fn idle_time_and_faults_do_not_count_but_silence_does() {
        let (at, mut state) = (clock(), State::default());
        for (start, is_worked, time) in [(0, true, 100), (5000, false, 900), (9000, true, 100)] {
            state.add(100_000, || at(start));
            state.remove(100_000, is_worked, at(start + time));
        }
        let megabytes =
            |state: &State, time| (state.forecast(at(time)).speed.unwrap() / 1e6).round();
        assert_eq!(megabytes(&state, 20_000), 1000.0);
        state.add(100_000, || at(20_000));
        assert_eq!([20_050, 30_000].map(|time| megabytes(&state, time)), [1000.0, 10.0]);
    }
}
