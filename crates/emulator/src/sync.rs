//! The standard library's locks, in the shape of `parking_lot`'s.
//!
//! Under `dml emulate` the emulator runs in programs that fork, and that submit from inside
//! `malloc`. `parking_lot` suits neither: it keeps sleeping threads in a global table, which a
//! forked child finds full of threads that it lacks, and it calls `malloc` when a thread first
//! sleeps. On Linux these are bare futexes.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{self, PoisonError};
use std::time::{Duration, Instant};

#[derive(Default)]
pub(crate) struct Mutex<T>(sync::Mutex<T>);

pub(crate) struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    /// Empty only while the guard is lent to a function of this module.
    held: Option<sync::MutexGuard<'a, T>>,
}

impl<T> Mutex<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard {
            mutex: self,
            held: Some(self.0.lock().unwrap_or_else(PoisonError::into_inner)),
        }
    }
}

impl<T> MutexGuard<'_, T> {
    /// Lets go of the lock while `work` runs.
    pub(crate) fn unlocked<R>(guard: &mut Self, work: impl FnOnce() -> R) -> R {
        guard.held = None;
        let result = work();
        *guard = guard.mutex.lock();
        result
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().expect("a guard that is not lent holds its lock")
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().expect("a guard that is not lent holds its lock")
    }
}

/// Waits may end early. Whoever notifies must hold the lock.
pub(crate) struct Condvar {
    inner: sync::Condvar,
    /// Spares a notification its system call when nobody waits. Relaxed, as the lock orders it.
    sleepers: AtomicUsize,
}

impl Condvar {
    pub(crate) const fn new() -> Self {
        Self { inner: sync::Condvar::new(), sleepers: AtomicUsize::new(0) }
    }

    pub(crate) fn notify_one(&self) {
        if self.sleepers.load(Relaxed) > 0 {
            self.inner.notify_one();
        }
    }

    pub(crate) fn notify_all(&self) {
        if self.sleepers.load(Relaxed) > 0 {
            self.inner.notify_all();
        }
    }

    pub(crate) fn wait_for<T>(&self, guard: &mut MutexGuard<T>, time: Duration) {
        self.sleepers.fetch_add(1, Relaxed);
        guard.held = guard.held.take().map(|held| {
            self.inner.wait_timeout(held, time).unwrap_or_else(PoisonError::into_inner).0
        });
        self.sleepers.fetch_sub(1, Relaxed);
    }

    pub(crate) fn wait<T>(&self, guard: &mut MutexGuard<T>) {
        self.wait_for(guard, Duration::MAX);
    }

    pub(crate) fn wait_until<T>(&self, guard: &mut MutexGuard<T>, deadline: Instant) {
        self.wait_for(guard, deadline.saturating_duration_since(Instant::now()));
    }

    pub(crate) fn wait_while<T>(&self, guard: &mut MutexGuard<T>, holds: impl Fn(&T) -> bool) {
        while holds(guard) {
            self.wait(guard);
        }
    }
}
