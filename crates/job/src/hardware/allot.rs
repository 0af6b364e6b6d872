//! Dividing work among devices, and the CPU beside them, so that all finish together.

use dml_device::Forecast;

/// Smaller jobs gain too little from a second device to pay for its descriptor.
const LEAST_SPREAD_JOB_LEN: usize = 512 << 10;
/// The least that one device is given of a job that is spread.
const LEAST_SPREAD_LEN: usize = 128 << 10;
/// The least that is worth a descriptor when the CPU could do it instead.
pub(super) const LEAST_SHARED_LEN: usize = 32 << 10;
/// Parts stay this small while there are others to share with, whatever a queue would take.
const MOST_SHARED_LEN: usize = 2 << 20;
/// Parts keep their operands' alignment, where they can.
const ALIGNMENT: usize = 4096;

/// One job keeps this much in flight on a device, or this many seconds' worth if that is more. It
/// covers latency and naps, and bounds what other jobs wait behind.
const WINDOW: (usize, f64) = (4 << 20, 2e-3);
/// The speed of a device of which nothing is known, if there is no other to go by.
const NOMINAL_SPEED: f64 = 30e9;
/// Beside the CPU, a device is given less than its due: the CPU can make up for one that is early,
/// but can only wait for one that is late.
const CAUTION: f64 = 0.8;
/// A device that is too slow to be used is tried again after this many times the trial's length.
const REST: f64 = 64.0;

/// Work that is looking for devices.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    /// The bytes that nobody has claimed.
    pub(super) len: usize,
    /// The bytes in the whole job.
    pub(super) job_len: usize,
    /// Whether several parts can be in flight.
    pub(super) is_divisible: bool,
    /// The CPU's bytes a second, if it is working along.
    pub(super) cpu_speed: Option<f64>,
}

/// What a device may be given.
#[derive(Clone, Copy)]
pub(super) struct Allotment {
    /// The most bytes in its next flight.
    pub(super) len: usize,
    /// Whether it would finish those in time. If not, they are only a last resort.
    pub(super) is_due: bool,
    /// The seconds until it could begin.
    pub(super) wait: f64,
}

/// The most bytes that one job keeps in flight on a device.
pub(super) fn window_len(forecast: &Forecast) -> usize {
    WINDOW.0.max((forecast.speed.unwrap_or(0.0) * WINDOW.1) as usize)
}

impl Demand {
    /// Whether it is best given to one device whole.
    pub(super) const fn stays_whole(&self) -> bool {
        self.cpu_speed.is_none() && (!self.is_divisible || self.job_len < LEAST_SPREAD_JOB_LEN)
    }

    /// An allotment for each device.
    pub(super) fn allot(&self, devices: &[Forecast]) -> Vec<Allotment> {
        let known = devices.iter().filter_map(|device| device.speed);
        let assumed = match self.cpu_speed {
            Some(_) => 1.0,
            None => known.reduce(f64::max).unwrap_or(NOMINAL_SPEED),
        };
        let speed = |device: &Forecast| device.speed.unwrap_or(assumed);
        let wait = |device: &Forecast| device.backlog as f64 / speed(device);
        // When all would finish, of those that are free before `horizon`.
        let finish_by = |horizon: f64| {
            let helping = || devices.iter().filter(|device| wait(device) <= horizon);
            let len = self.len + helping().map(|device| device.backlog).sum::<usize>();
            len as f64 / (helping().map(speed).sum::<f64>() + self.cpu_speed.unwrap_or(0.0))
        };
        let finish = finish_by(finish_by(f64::INFINITY));
        let (least, time) = match self.cpu_speed {
            Some(_) => (LEAST_SHARED_LEN, finish * CAUTION),
            None => (LEAST_SPREAD_LEN, finish),
        };
        let is_sole = self.stays_whole() || devices.len() == 1 && self.cpu_speed.is_none();
        let end_of_least = |device: &Forecast| wait(device) + least as f64 / speed(device);
        let soonest = devices.iter().map(end_of_least).fold(f64::INFINITY, f64::min);
        let allot = |device: &Forecast| {
            let due = (speed(device) * time - device.backlog as f64) as usize;
            let trial = match device.speed {
                _ if device.backlog > 0 => None,
                None => Some((self.len / 64).min(2 * LEAST_SPREAD_LEN)),
                Some(speed) => (device.idle_for > REST * least as f64 / speed).then_some(least),
            };
            let len = due.max(trial.unwrap_or(0)).clamp(least, MOST_SHARED_LEN);
            let must_lead = self.cpu_speed.is_none() && end_of_least(device) <= soonest;
            Allotment {
                len: if is_sole { usize::MAX } else { len.next_multiple_of(ALIGNMENT) },
                is_due: due >= least || trial.is_some() || must_lead,
                wait: wait(device),
            }
        };
        devices.iter().map(allot).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn idle(speed: f64) -> Forecast {
        Forecast { backlog: 0, speed: Some(speed), busy_for: 0.0, idle_for: 0.0 }
    }

    fn kibibytes(len: usize, cpu_speed: Option<f64>, devices: &[Forecast]) -> Vec<usize> {
        let allotments = Demand { len, job_len: len, is_divisible: true, cpu_speed }.allot(devices);
        allotments.iter().map(|each| if each.is_due { each.len >> 10 } else { 0 }).collect()
    }

    #[test]
    fn devices_get_work_by_their_speeds_and_backlogs() {
        assert_eq!(kibibytes(2 * MIB, None, &[idle(3e9), idle(1e9)]), [1536, 512]);
        assert_eq!(kibibytes(2 * MIB, None, &[idle(1e9), idle(1e7)]), [2028, 0]);
        let behind = Forecast { backlog: 64 * MIB, ..idle(1e9) };
        assert_eq!(kibibytes(2 * MIB, None, &[idle(1e9), behind, idle(1e9)]), [1024, 0, 1024]);
    }

    #[test]
    fn beside_the_cpu_a_slow_device_gets_only_a_trial_now_and_then() {
        assert_eq!(kibibytes(MIB, Some(1e10), &[idle(1e10)]), [412]);
        assert_eq!(kibibytes(MIB, Some(1e10), &[idle(1e8)]), [0]);
        assert_eq!(kibibytes(MIB, Some(1e10), &[Forecast { idle_for: 0.1, ..idle(1e8) }]), [32]);
    }
}
