//! The CPU as a back end: its kernels, its threads, and the sizes at which they come into play.

use crate::{Outputs, Pool};
use dml_cpu::{Isa, Kernels, Stores};
use dml_descriptor::{Command, Op};
use dml_device::{Directory, Sysfs, parse};
use std::{env, num::NonZero, sync::Arc, thread};

/// The sizes at which the way of working changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning {
    /// Jobs of this many bytes or more are shared among threads.
    pub parallel_len: usize,
    /// Jobs of this many bytes or more write around the cache.
    pub streaming_len: usize,
}

impl Tuning {
    /// Handing a job to another thread costs the caller about as much as the quickest operations
    /// take for this many bytes.
    pub const HAND_OVER_LEN: usize = 256 << 10;

    /// Takes the sizes from the caches that a sysfs tree shows, or from typical ones.
    pub fn for_caches(sysfs: &dyn Sysfs) -> Self {
        let cache_len = |level: &str| {
            (0..8).find_map(|index| {
                let read = |name| {
                    sysfs.read(&format!("devices/system/cpu/cpu0/cache/index{index}/{name}"))
                };
                read("level").filter(|text| text.trim() == level)?;
                let kibibytes = parse::numbered(read("size")?.trim().strip_suffix('K')?, "")?;
                (kibibytes > 0).then_some((kibibytes as usize) << 10)
            })
        };
        // Another thread wakes in the time that it takes to stream a private cache a few times.
        let parallel_len = (4 * cache_len("2").unwrap_or(1 << 20)).max(2 << 20);
        // From here a source and its destination no longer fit the shared cache together.
        let streaming_len = (cache_len("3").unwrap_or(32 << 20) / 2).max(parallel_len);
        Self { parallel_len, streaming_len }
    }

    /// The most work that a blocking call does in one go, on its own thread and through the cache.
    #[inline]
    pub fn direct_len(&self) -> usize {
        self.parallel_len.min(self.streaming_len) - 1
    }

    /// The most work that `submit` does before it returns.
    pub fn inline_len(&self) -> usize {
        Self::HAND_OVER_LEN.min(self.parallel_len - 1)
    }

    /// The work between two chances for other jobs to have a turn.
    pub(crate) fn piece_len(&self) -> usize {
        (self.parallel_len / 8).clamp(1, 1 << 20)
    }

    pub(crate) fn stores_for(&self, op: &Op) -> Stores {
        // An overlapping move reads again what it has written.
        let streams = op.size() >= self.streaming_len && op.overlap_distance().is_none();
        if streams { Stores::Streaming } else { Stores::Cached }
    }
}

/// What jobs run on when they run on the CPU.
#[derive(Clone)]
pub struct Cpu {
    /// The kernels.
    pub kernels: &'static Kernels,
    /// The threads.
    pub pool: Arc<Pool>,
    /// The sizes.
    pub tuning: Tuning,
}

impl Cpu {
    /// This machine, within `DML_ISA`, `DML_THREADS` and `DML_PARALLEL_THRESHOLD`.
    ///
    /// # Errors
    ///
    /// A message, if one of those variables makes no sense.
    pub fn from_environment() -> Result<Self, String> {
        let levels = format!("one of {}", Isa::ALL.map(Isa::name).join(", "));
        let count = |name| {
            variable(name, "a whole number from 1", |text| {
                text.parse().ok().map(NonZero::<usize>::get)
            })
        };
        let cap = variable("DML_ISA", &levels, Isa::from_name)?.unwrap_or(Isa::Avx512);
        // The standard library allows for CPU affinity and cgroup quotas.
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let threads = cores.min(count("DML_THREADS")?.unwrap_or(usize::MAX));
        let mut tuning = Tuning::for_caches(&Directory("/sys".into()));
        tuning.parallel_len = count("DML_PARALLEL_THRESHOLD")?.unwrap_or(tuning.parallel_len);
        Ok(Self { kernels: Kernels::best_up_to(cap), pool: Pool::new(threads, Vec::new()), tuning })
    }

    /// Runs a command on this thread, all at once.
    ///
    /// # Safety
    ///
    /// The command came from [`crate::Job::validate`], and its buffers are still valid.
    #[inline(always)]
    pub unsafe fn run_now(&self, command: &Command) -> Outputs {
        // SAFETY: the caller's promise; validation has aligned a dualcast's destinations.
        unsafe { Outputs::of(command, self.kernels.run(&command.op, Stores::Cached)) }
    }
}

fn variable<T>(
    name: &str,
    expected: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, String> {
    let text = env::var_os(name).unwrap_or_default();
    match text.to_string_lossy().trim() {
        "" => Ok(None),
        text => parse(text)
            .map(Some)
            .ok_or_else(|| format!("{name} is {text:?}; unset it, or make it {expected}")),
    }
}

#[test]
fn thresholds_follow_the_caches() {
    let caches = [("1", "48K"), ("2", "2048K"), ("3", "107520K")];
    let files = caches.iter().enumerate().flat_map(|(index, (level, size))| {
        let folder = format!("devices/system/cpu/cpu0/cache/index{index}");
        [
            (format!("{folder}/level"), format!("{level}\n")),
            (format!("{folder}/size"), format!("{size}\n")),
        ]
    });
    let tuning = Tuning::for_caches(&files.collect::<std::collections::BTreeMap<_, _>>());
    assert_eq!(tuning, Tuning { parallel_len: 8 << 20, streaming_len: 53_760 << 10 });
}
