//! Work in progress, which any thread can push on.
//!
//! A run is a future with no waker. Stepping it does a bounded amount of work and says whether
//! anything came of that. Pool threads step the runs in turn, so a short job never waits behind a
//! long one, and a thread that waits for a run steps it too.

mod backoff;
mod context;
mod pool;

pub(crate) use context::Context;
pub use pool::Pool;

use crate::{Cpu, Failure, Report};
use backoff::Backoff;
use context::Signals;
use parking_lot::{Condvar, Mutex};
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, Waker};
use std::time::{Duration, Instant};

dml_descriptor::numbered_enum! {
    /// How to pass the time until a run finishes. With none, a wait spins briefly and then sleeps.
    pub enum WaitMode: u8 {
        /// Spin.
        BusyPoll = 0,
        /// Spin, but doze with UMWAIT while a device works, where the CPU has that.
        Umwait = 1,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Finished,
    /// It did something, and there is more to do.
    Advanced,
    /// It is waiting for a device or another thread.
    Stalled,
}

type Listener = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct Ending {
    report: Option<Report>,
    listener: Option<Listener>,
}

/// A job on its way.
pub struct Run {
    /// Locked for the length of a step; `None` once finished or cancelled.
    future: Mutex<Option<Pin<Box<dyn Future<Output = Report> + Send>>>>,
    signals: Arc<Signals>,
    finished: AtomicBool,
    ending: Mutex<Ending>,
    ended: Condvar,
}

impl Run {
    pub(crate) fn new<F>(cpu: Cpu, body: impl FnOnce(Context) -> F) -> Arc<Self>
    where
        F: Future<Output = Report> + Send + 'static,
    {
        let signals = Arc::new(Signals::default());
        let future = Box::pin(body(Context::new(cpu, Arc::clone(&signals))));
        let (finished, ending, ended) = Default::default();
        Arc::new(Self { future: Mutex::new(Some(future)), signals, finished, ending, ended })
    }

    /// Whether it has a report, or was cancelled. Never blocks.
    pub fn is_finished(&self) -> bool {
        // Acquire, because `finish` stores this after the last write to the job's memory.
        self.finished.load(Ordering::Acquire)
    }

    /// Whether it has finished and no device can still reach its memory. The two differ only after
    /// a timeout or a cancellation.
    pub fn is_quiet(&self) -> bool {
        self.is_finished() && self.signals.strays_have_landed()
    }

    /// The report, once, after it has finished.
    pub fn take_report(&self) -> Option<Report> {
        self.ending.lock().report.take()
    }

    /// Has `listener` called when the run finishes, on whichever thread that happens.
    pub fn on_finish(&self, listener: impl FnOnce() + Send + 'static) {
        let mut ending = self.ending.lock();
        if self.is_finished() {
            drop(ending);
            listener();
        } else {
            ending.listener = Some(Box::new(listener));
        }
    }

    /// Takes one step, which for a device job shows whether a queue will have it.
    pub fn begin(&self) {
        self.step(false);
    }

    /// Steps the run until it has finished or the time is up, and says whether it has finished.
    pub fn drive(&self, mode: Option<WaitMode>, timeout: Option<Duration>) -> bool {
        self.wait_with(mode, timeout, || self.step(mode == Some(WaitMode::Umwait)))
    }

    /// Like [`Self::drive`], but leaves all the work to the pool that has the run.
    pub fn watch(&self, mode: Option<WaitMode>, timeout: Option<Duration>) -> bool {
        self.wait_with(mode, timeout, || {
            if self.is_finished() { Step::Finished } else { Step::Stalled }
        })
    }

    fn wait_with(
        &self,
        mode: Option<WaitMode>,
        timeout: Option<Duration>,
        step: impl Fn() -> Step,
    ) -> bool {
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let mut backoff = Backoff::default();
        loop {
            let step = step();
            let time_left = deadline.map_or(Duration::MAX, |deadline| {
                deadline.saturating_duration_since(Instant::now())
            });
            match step {
                Step::Finished => return true,
                _ if time_left.is_zero() => return self.is_finished(),
                Step::Advanced => backoff.reset(),
                Step::Stalled if mode.is_some() => std::hint::spin_loop(),
                Step::Stalled => {
                    if let Some(nap) = backoff.pause() {
                        self.ended.wait_while_for(
                            &mut self.ending.lock(),
                            |_| !self.is_finished(),
                            nap.min(time_left),
                        );
                    }
                }
            }
        }
    }

    /// Stops the run where it is, with no report. The CPU has let go of its memory when this
    /// returns; [`Self::is_quiet`] says whether devices have.
    pub fn cancel(&self) {
        let mut slot = self.future.lock();
        if slot.is_some() {
            *slot = None;
            self.finish(None);
        }
    }

    fn step(&self, may_doze: bool) -> Step {
        let Some(mut slot) = self.future.try_lock() else { return Step::Stalled };
        let Some(future) = slot.as_mut() else { return Step::Finished };
        self.signals.begin_step(may_doze);
        let poll = || future.as_mut().poll(&mut task::Context::from_waker(Waker::noop()));
        let report = match panic::catch_unwind(AssertUnwindSafe(poll)) {
            Ok(Poll::Pending) if self.signals.stalled() => return Step::Stalled,
            Ok(Poll::Pending) => return Step::Advanced,
            Ok(Poll::Ready(report)) => report,
            Err(_) => Report::from(Err(Failure::panicked())),
        };
        // Dropped first, since that is what calls off helpers and notes unanswered descriptors. The
        // lock is kept, so that nobody finds the future gone and the report not yet there.
        *slot = None;
        self.finish(Some(report));
        Step::Finished
    }

    fn finish(&self, report: Option<Report>) {
        let mut ending = self.ending.lock();
        ending.report = report;
        self.finished.store(true, Ordering::Release);
        let listener = ending.listener.take();
        drop(ending);
        self.ended.notify_all();
        if let Some(listener) = listener {
            listener();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Status;

    #[test]
    fn a_panic_becomes_a_status_and_the_pool_lives_on() {
        let cpu = Cpu { pool: Pool::new(1, Vec::new()), ..Cpu::from_environment().unwrap() };
        for _ in 0..2 {
            let run = Run::new(cpu.clone(), |_| async { panic!("on purpose") });
            cpu.pool.spawn(&run);
            assert!(run.watch(None, Some(Duration::from_secs(30))));
            assert_eq!(
                run.take_report().unwrap().outputs.unwrap_err().status,
                Status::InternalError
            );
        }
    }
}
