//! Blocking until a run has finished or is quiet. The waiting thread does whatever the run needs,
//! so no wait depends on a thread that could not be made.

use super::abandoned::Answers;
use super::backoff::Backoff;
use super::{Run, Step};
use std::time::{Duration, Instant};

/// How often a wait asks whether its caller wants to leave.
const PATIENCE: Duration = Duration::from_millis(1);

dml_descriptor::numbered_enum! {
    /// How to pass the time until a run finishes. With none, a wait spins briefly and then sleeps.
    pub enum WaitMode: u8 {
        /// Spin.
        BusyPoll = 0,
        /// Spin, but doze with UMWAIT while a device works, where the CPU has that.
        Umwait = 1,
    }
}

/// How to wait.
#[derive(Clone, Copy)]
pub struct Wait<'a> {
    /// How to pass the time.
    pub mode: Option<WaitMode>,
    /// When to give up.
    pub timeout: Option<Duration>,
    /// Whether the caller steps the run, or leaves all the work to the pool that has it.
    pub helps: bool,
    /// Says when to give up for another reason. It is asked at least every few milliseconds.
    pub is_interrupted: &'a dyn Fn() -> bool,
}

impl Default for Wait<'_> {
    fn default() -> Self {
        Self { mode: None, timeout: None, helps: true, is_interrupted: &|| false }
    }
}

impl Run {
    /// Waits for the conclusion, and says whether there is one.
    pub fn wait(&self, wait: Wait) -> bool {
        self.wait_until(wait, Self::is_finished)
    }

    /// Cancels the run, and waits until it is quiet or a real device has missed its timeout. Says
    /// whether it is quiet.
    pub fn stop(&self) -> bool {
        self.cancel();
        self.wait_until(Wait::default(), |run| {
            run.is_quiet() || run.step_state.check_abandoned(true) == Answers::Overdue
        });
        self.is_quiet()
    }

    /// Cancels the run, and waits until it is quiet, however long a device takes.
    pub fn stop_for_certain(&self) {
        self.cancel();
        self.wait_until(Wait::default(), Self::is_quiet);
    }

    fn wait_until(&self, wait: Wait, is_done: impl Fn(&Self) -> bool) -> bool {
        let mut backoff = Backoff::default();
        // Most short runs end in their first step, and never read the clock.
        let (mut started, mut next_question) = (None, PATIENCE);
        loop {
            let may_doze = wait.mode == Some(WaitMode::Umwait);
            let step = if wait.helps { self.step_and_notify(may_doze) } else { Step::BUSY };
            if is_done(self) {
                return true;
            }
            let waited = started.get_or_insert_with(Instant::now).elapsed();
            let time_left = wait.timeout.unwrap_or(Duration::MAX).saturating_sub(waited);
            if time_left.is_zero() {
                return false;
            }
            if waited >= next_question {
                next_question = waited + PATIENCE;
                if (wait.is_interrupted)() {
                    return false;
                }
            }
            let slack = match step {
                Step::Stalled(slack) => slack,
                // Only a pool's threads are woken.
                Step::Asleep => Duration::ZERO,
                Step::Advanced | Step::Quiet => {
                    backoff.reset();
                    continue;
                }
            };
            if wait.mode.is_some() {
                std::hint::spin_loop();
            } else if let Some(nap) = backoff.pause(slack, 1) {
                let mut ending = self.ending.lock();
                if !is_done(self) {
                    self.ended.wait_for(&mut ending, nap.min(time_left));
                }
            }
        }
    }
}
