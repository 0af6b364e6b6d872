//! Learning whether blocking calls finish sooner with devices or without.
//!
//! No model covers caches, fresh pages, latency and other tenants. So for each operation and size,
//! a few calls are timed each way, and the winner has the next so many to itself.

use dml_descriptor::Opcode;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The calls that are timed each way. The quickest counts, since noise only ever adds time.
const ROUNDS: u8 = 3;
/// Devices must save this share of the time, or they are better left to work that frees a core.
const LEAST_GAIN: f64 = 0.05;
/// A term is so long that the loser's calls cost about this share of it.
const COST_OF_LOOKING: f64 = 0.01;
/// The least calls in a term, which doubles up to the second while one way keeps winning.
const TERMS: (u32, u32) = (8, 256);
const LONGEST_TERM: f64 = 1e6;
/// What the CPU is taken to do in a second until it has been timed. Erring high keeps a slow
/// device from being given too much.
const NOMINAL_CPU_SPEED: f64 = 40e9;

const OPCODES: usize = Opcode::CacheFlush as usize + 1;
const SIZES: usize = 16;

/// An operation and a power of two, from 64 KiB up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Class(u16);

impl Class {
    #[inline]
    pub(crate) fn of(opcode: Opcode, len: usize) -> Self {
        let size = ((len >> 16).max(1).ilog2() as usize).min(SIZES - 1);
        Self((opcode as usize * SIZES + size) as u16)
    }
}

/// How to do a call.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Alone,
    /// With devices, and a CPU that has done this many bytes a second by itself, if that is known.
    Together(Option<f64>),
}

/// A blocking call that is being timed.
pub(crate) struct Trial<'a> {
    advisor: &'a Advisor,
    class: Class,
    len: usize,
    way: Way,
    began: Instant,
}

impl<'a> Trial<'a> {
    pub(crate) fn begin(advisor: &'a Advisor, opcode: Opcode, len: usize) -> Self {
        let class = Class::of(opcode, len);
        Self { advisor, class, len, way: advisor.choose(class), began: Instant::now() }
    }

    /// The CPU's speed if it is to work along with devices, or `None` if it is to work alone.
    pub(crate) fn cpu_speed(&self) -> Option<f32> {
        let Way::Together(speed) = self.way else { return None };
        Some(speed.unwrap_or(NOMINAL_CPU_SPEED) as f32)
    }

    /// Call it as soon as the work is done.
    pub(crate) fn end(self) {
        self.advisor.learn(self.class, self.way, self.len.max(1), self.began.elapsed());
    }
}

pub(crate) struct Advisor {
    /// For each class, the calls that are left of a term on the CPU. They take no lock.
    alone: [AtomicU32; OPCODES * SIZES],
    contests: Mutex<BTreeMap<Class, Contest>>,
}

#[derive(Default)]
struct Contest {
    /// Without devices and with them.
    sides: [Side; 2],
    cpu_speed: Option<f64>,
    /// The calls that are left of a term with devices.
    together: u32,
    /// Whether devices won the last contest, and the least term that went with that.
    last: Option<(bool, u32)>,
}

/// Seconds a byte.
#[derive(Clone, Copy, Default)]
struct Side {
    calls: u8,
    least: f64,
    total: f64,
}

impl Advisor {
    pub(crate) fn new() -> Box<Self> {
        Box::new(Self { alone: [const { AtomicU32::new(0) }; _], contests: Mutex::default() })
    }

    /// Whether the call falls in a term on the CPU, of which it then uses up one.
    #[inline]
    pub(crate) fn keeps_on_cpu(&self, class: Class) -> bool {
        // Threads that race only make a term a little longer.
        let left = &self.alone[usize::from(class.0)];
        left.load(Relaxed).checked_sub(1).map(|fewer| left.store(fewer, Relaxed)).is_some()
    }

    /// The way for a call that [`Self::keeps_on_cpu`] did not keep.
    fn choose(&self, class: Class) -> Way {
        let mut contests = self.contests.lock();
        let Contest { sides: [alone, with], cpu_speed, together, .. } =
            contests.entry(class).or_default();
        if *together == 0 && alone.calls < with.calls {
            Way::Alone
        } else {
            Way::Together(*cpu_speed)
        }
    }

    /// Hears how long a call took that worked through `len` bytes.
    fn learn(&self, class: Class, way: Way, len: usize, time: Duration) {
        let mut contests = self.contests.lock();
        let contest = contests.entry(class).or_default();
        if contest.together > 0 {
            contest.together -= 1;
            return;
        }
        let is_together = way != Way::Alone;
        let seconds = time.as_secs_f64().max(1e-9);
        let (side, pace) = (&mut contest.sides[usize::from(is_together)], seconds / len as f64);
        side.least = if side.calls == 0 { pace } else { side.least.min(pace) };
        side.total += pace;
        side.calls = side.calls.saturating_add(1);
        if !is_together {
            contest.cpu_speed = Some(side.least.recip());
        }
        if contest.sides.iter().all(|side| side.calls >= ROUNDS) {
            self.alone[usize::from(class.0)].store(contest.decide(), Relaxed);
        }
    }
}

impl Contest {
    /// Begins the winner's term, and gives its calls if that is the CPU.
    fn decide(&mut self) -> u32 {
        let [alone, with] = std::mem::take(&mut self.sides);
        let devices_won = with.least < alone.least * (1.0 - LEAST_GAIN);
        let (winner, loser) = if devices_won { (with, alone) } else { (alone, with) };
        let least = match self.last {
            Some((last_won, term)) if last_won == devices_won => (2 * term).min(TERMS.1),
            _ => TERMS.0,
        };
        self.last = Some((devices_won, least));
        let calls_lost = loser.total / winner.least - f64::from(loser.calls);
        // A first defeat may be a cold start's, so it is not held against the loser in full.
        let certainty = f64::from(least) / f64::from(TERMS.1);
        let term = least.max((calls_lost / COST_OF_LOOKING * certainty).min(LONGEST_TERM) as u32);
        self.together = if devices_won { term } else { 0 };
        term - self.together
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes calls that take these microseconds each way, and gives their mean time.
    fn mean_time(advisor: &Advisor, calls: u32, [alone, together]: [u64; 2]) -> f64 {
        let class = Class::of(Opcode::Crc, 1 << 20);
        let call = |_| {
            if advisor.keeps_on_cpu(class) {
                return alone;
            }
            let way = advisor.choose(class);
            let time = if way == Way::Alone { alone } else { together };
            advisor.learn(class, way, 1 << 20, Duration::from_micros(time));
            time
        };
        (0..calls).map(call).sum::<u64>() as f64 / f64::from(calls)
    }

    #[test]
    fn looking_again_costs_little_whoever_wins() {
        for times in [[20, 21], [20, 40], [20, 2000], [40, 20], [2000, 20]] {
            let advisor = Advisor::new();
            mean_time(&advisor, 100_000, times);
            assert!(mean_time(&advisor, 1_000_000, times) < 20.4, "{times:?}");
        }
    }

    #[test]
    fn a_change_of_speed_is_noticed() {
        let advisor = Advisor::new();
        for times in [[20, 60], [20, 10], [5, 10]] {
            mean_time(&advisor, 2000, times);
            let best = times[0].min(times[1]) as f64;
            assert!(mean_time(&advisor, 2000, times) < best * 1.05, "{times:?}");
        }
    }

    #[test]
    fn each_operation_and_size_is_judged_by_itself() {
        let advisor = Advisor::new();
        mean_time(&advisor, 6, [20, 2000]);
        let calls = [(Opcode::Crc, 3 << 19), (Opcode::Crc, 2 << 20), (Opcode::Fill, 1 << 20)];
        let kept = calls.map(|(opcode, len)| advisor.keeps_on_cpu(Class::of(opcode, len)));
        assert_eq!(kept, [true, false, false]);
    }
}
