//! Work in progress, which any thread can push on.
//!
//! A run is a future that is polled, since devices send no signals. Stepping it does a bounded amount
//! of work and says whether anything came of that. Pool threads step the runs in turn, so a short job never waits behind a
//! long one, and a thread that waits for a run steps it too.
//!
//! A run is *finished* once it has a conclusion, and *quiet* once no device can reach its memory
//! either. The two come together unless a device has missed its timeout.

mod abandoned;
mod backoff;
mod completions;
mod context;
mod line;
mod pool;
mod wait;

pub use completions::{Barrier, Completions, Scope, SubmissionId};
pub(crate) use context::{Context, Watch};
pub(crate) use line::{Line, Place};
pub use pool::Pool;
pub use wait::{Wait, WaitMode};

use crate::{Conclusion, Cpu, Failure, Outputs, Status};
use abandoned::Answers;
use completions::{Entry, Notification};
use context::StepState;
use parking_lot::{Condvar, Mutex};
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll, Waker};
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    /// Nothing is left to do or to watch.
    Quiet,
    /// It did something, and there is more to do.
    Advanced,
    /// It is waiting for a device or another thread, and can be left alone for this long.
    Stalled(Duration),
    /// It needs no step until it is woken.
    Asleep,
}

impl Step {
    /// Waiting for something that may happen at any moment.
    const BUSY: Self = Self::Stalled(Duration::ZERO);
}

type Body = Pin<Box<dyn Future<Output = Conclusion> + Send>>;

#[derive(Default)]
struct Ending {
    /// Boxed, since thousands of runs may be waiting without one.
    conclusion: Option<Box<Conclusion>>,
    /// Where to announce that the run has finished, and then that it is quiet.
    entry: Option<Entry>,
}

/// A job on its way.
pub struct Run {
    /// Locked for the length of a step; `None` once it has been cut short.
    body: Mutex<Option<Body>>,
    step_state: Arc<StepState>,
    cancelled: AtomicBool,
    finished: AtomicBool,
    quiet: AtomicBool,
    ending: Mutex<Ending>,
    ended: Condvar,
}

impl Run {
    pub(crate) fn new<F>(cpu: Cpu, body: impl FnOnce(Context) -> F) -> Arc<Self>
    where
        F: Future<Output = Conclusion> + Send + 'static,
    {
        let step_state = Arc::new(StepState::new(Arc::clone(&cpu.pool)));
        let body: Body = Box::pin(body(Context::new(cpu, Arc::clone(&step_state))));
        let (cancelled, finished, quiet, ending, ended) = Default::default();
        let body = Mutex::new(Some(body));
        Arc::new(Self { body, step_state, cancelled, finished, quiet, ending, ended })
    }

    /// Whether it has a conclusion. Never blocks.
    pub fn is_finished(&self) -> bool {
        // Acquire, because `conclude` stores this after the last write to the job's memory.
        self.finished.load(Ordering::Acquire)
    }

    /// Whether it has finished and no device can still reach its memory.
    pub fn is_quiet(&self) -> bool {
        // Acquire, as for `is_finished`.
        self.quiet.load(Ordering::Acquire)
    }

    /// The conclusion, once, after it has finished.
    pub fn take_conclusion(&self) -> Option<Conclusion> {
        self.ending.lock().conclusion.take().map(|boxed| *boxed)
    }

    /// Takes one step. The first one of a device job shows whether a queue will have it.
    pub fn poll(&self) {
        self.step_and_notify(false);
    }

    /// Has the run stop at its next step, unless it finishes first. It then reports
    /// [`Status::Cancelled`] as soon as nothing touches its memory. Never waits for a device.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
        self.poll();
        self.step_state.wake();
    }

    /// A step outside the pool, where a notification has no later chance to be sent.
    fn step_and_notify(&self, may_doze: bool) -> Step {
        let (step, notification) = self.step(may_doze);
        notification.into_iter().for_each(Notification::send);
        step
    }

    fn step(&self, may_doze: bool) -> (Step, Option<Notification>) {
        let Some(mut body) = self.body.try_lock() else { return (Step::BUSY, None) };
        let was_asleep = self.step_state.pending_step() == Step::Asleep;
        let (step, notification) = self.advance(&mut body, may_doze);
        // A thread that waits for it may step it while it sleeps in its pool.
        if was_asleep && step != Step::Asleep {
            self.step_state.wake();
        }
        (step, notification)
    }

    fn advance(&self, body: &mut Option<Body>, may_doze: bool) -> (Step, Option<Notification>) {
        if self.is_quiet() {
            return (Step::Quiet, None);
        }
        let is_cancelled = self.cancelled.load(Ordering::Relaxed);
        let (mut conclusion, mut has_returned) = (None, self.is_finished());
        if let Some(future) = body.as_mut().filter(|_| !is_cancelled && !has_returned) {
            self.step_state.begin_step(may_doze);
            let poll = || future.as_mut().poll(&mut task::Context::from_waker(Waker::noop()));
            conclusion = Some(match panic::catch_unwind(AssertUnwindSafe(poll)) {
                Ok(Poll::Pending) => {
                    return (self.step_state.pending_step(), None);
                }
                Ok(Poll::Ready(conclusion)) => {
                    has_returned = true;
                    conclusion
                }
                Err(_) => Conclusion::from(Err(Failure::panicked())),
            });
        }
        // Dropping the body is what calls off its helpers and notes its unanswered descriptors. One
        // that has returned is an empty shell, and freeing that here would contend with the
        // submitter for the allocator's lock.
        if !has_returned {
            *body = None;
        }
        let answers = self.step_state.check_abandoned(is_cancelled);
        if conclusion.is_none() && !self.is_finished() {
            conclusion = self.cancellation(answers);
        }
        if let Some(conclusion) = &mut conclusion
            && let Some(report) = self.step_state.take_report()
        {
            conclusion.report = report;
        }
        let is_quiet = answers == Answers::Complete;
        let notification =
            (is_quiet || conclusion.is_some()).then(|| self.conclude(conclusion, is_quiet));
        let step = match answers {
            Answers::Complete => Step::Quiet,
            Answers::Expected => Step::BUSY,
            Answers::Overdue => Step::Stalled(Duration::MAX),
        };
        (step, notification.flatten())
    }

    /// `None` while a device is still expected to answer.
    fn cancellation(&self, answers: Answers) -> Option<Conclusion> {
        let outputs = match answers {
            Answers::Expected => return None,
            Answers::Complete => Ok(Outputs::bare(Status::Cancelled)),
            Answers::Overdue => Err(Failure::new(Status::IntlHardwareTimeout, || {
                "the job was cancelled, but its device did not answer in time; check the device with \
                 `dml selftest`"
                    .into()
            })),
        };
        Some(Conclusion {
            begun: true,
            tasks: self.step_state.take_task_log().into(),
            ..Conclusion::from(outputs)
        })
    }

    /// Publishes a conclusion, quietness or both.
    fn conclude(&self, conclusion: Option<Conclusion>, is_quiet: bool) -> Option<Notification> {
        let mut ending = self.ending.lock();
        let has_finished = conclusion.is_some();
        if has_finished {
            ending.conclusion = conclusion.map(Box::new);
        }
        // Quiet comes first, so that whoever sees a plain run finished can let its memory go.
        self.quiet.store(is_quiet, Ordering::Release);
        self.finished.store(true, Ordering::Release);
        let entry = if is_quiet { ending.entry.take() } else { ending.entry.clone() };
        drop(ending);
        self.ended.notify_all();
        entry.map(|entry| entry.announce(has_finished))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_and_the_pool_lives_on() {
        let cpu = Cpu { pool: Pool::new(1, Vec::new()), ..Cpu::from_environment().unwrap() };
        for _ in 0..2 {
            let run = Run::new(cpu.clone(), |_| async { panic!("on purpose") });
            cpu.pool.spawn(&run);
            let timeout = Some(Duration::from_secs(30));
            assert!(run.wait(Wait { helps: false, timeout, ..Wait::default() }));
            assert_eq!(
                run.take_conclusion().unwrap().outputs.unwrap_err().status,
                Status::InternalError
            );
        }
    }
}
