//! What the body of a run can do: take turns, wait, and start helpers.

use super::abandoned::{Abandoned, Answers};
use super::{Barrier, Place, Pool, Run, Step};
use crate::{Conclusion, Cpu, Outputs, Report, Status};
use dml_device::{Flight, os};
use parking_lot::Mutex;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{future, mem, task::Poll};

/// Passes between a run's body and whoever steps it. The step's lock orders the atomics.
pub(super) struct StepState {
    may_doze: AtomicBool,
    stalled: AtomicBool,
    /// The microseconds for which a stalled run can be left alone, or [`UNTIL_WOKEN`].
    slack: AtomicU32,
    /// Whether it has been woken since a pool last put it to sleep. The pool's lock orders this.
    pub(super) is_woken: AtomicBool,
    /// Where it sleeps.
    pool: Arc<Pool>,
    /// Few runs have any, and the rest should not carry the room.
    remains: Mutex<Option<Box<Remains>>>,
}

const UNTIL_WOKEN: u32 = u32::MAX;

/// What outlasts a run's body.
#[derive(Default)]
struct Remains {
    abandoned: Abandoned,
    /// The outputs of the tasks that a batch had run when its body was dropped.
    task_log: Vec<Outputs>,
    report: Option<Report>,
}

impl StepState {
    pub(super) fn new(pool: Arc<Pool>) -> Self {
        let (may_doze, stalled, slack, is_woken, remains) = Default::default();
        Self { may_doze, stalled, slack, is_woken, pool, remains }
    }

    /// Has the run stepped again, if it is asleep or about to be.
    pub(super) fn wake(&self) {
        self.pool.wake(self);
    }

    pub(super) fn begin_step(&self, may_doze: bool) {
        self.may_doze.store(may_doze, Relaxed);
        self.stalled.store(false, Relaxed);
        self.slack.store(0, Relaxed);
    }

    /// What a step came to that left the body unfinished.
    pub(super) fn pending_step(&self) -> Step {
        match self.slack.load(Relaxed) {
            _ if !self.stalled.load(Relaxed) => Step::Advanced,
            UNTIL_WOKEN => Step::Asleep,
            slack => Step::Stalled(Duration::from_micros(slack.into())),
        }
    }

    fn set_slack(&self, slack: Duration) {
        self.slack.store(slack.as_micros().min((UNTIL_WOKEN - 1).into()) as u32, Relaxed);
    }

    fn leave<R>(&self, change: impl FnOnce(&mut Remains) -> R) -> R {
        change(self.remains.lock().get_or_insert_default())
    }

    /// See [`Abandoned::check`].
    pub(super) fn check_abandoned(&self, recall: bool) -> Answers {
        self.remains.lock().as_mut().map_or(Answers::Complete, |left| left.abandoned.check(recall))
    }

    pub(super) fn take_report(&self) -> Option<Report> {
        self.remains.lock().as_mut()?.report.take()
    }

    pub(super) fn take_task_log(&self) -> Vec<Outputs> {
        self.leave(|left| mem::take(&mut left.task_log))
    }
}

pub(crate) struct Context {
    pub(crate) cpu: Cpu,
    step_state: Arc<StepState>,
}

impl Context {
    pub(super) const fn new(cpu: Cpu, step_state: Arc<StepState>) -> Self {
        Self { cpu, step_state }
    }

    /// Ends this step, so that other runs get a turn.
    pub(crate) fn take_turns(&self) -> impl Future<Output = ()> {
        let mut first = true;
        self.until(move || !mem::take(&mut first))
    }

    /// Ends each step until `is_ready`. The first counts as progress, as it took work to get here.
    pub(crate) fn until(&self, mut is_ready: impl FnMut() -> bool) -> impl Future<Output = ()> {
        let mut waited = false;
        future::poll_fn(move |_| {
            if is_ready() {
                return Poll::Ready(());
            }
            self.step_state.stalled.store(mem::replace(&mut waited, true), Relaxed);
            Poll::Pending
        })
    }

    /// Ends this step as one in which nothing could be done.
    pub(crate) fn stall(&self) -> impl Future<Output = ()> {
        let mut first = true;
        future::poll_fn(move |_| {
            self.step_state.stalled.store(first, Relaxed);
            if mem::take(&mut first) { Poll::Pending } else { Poll::Ready(()) }
        })
    }

    /// Like [`Self::stall`], where nothing will need doing for `slack`; or with `None`, until a line
    /// wakes the run.
    pub(crate) fn rest(&self, slack: Option<Duration>) -> impl Future<Output = ()> {
        match slack {
            Some(slack) => self.step_state.set_slack(slack),
            None => self.step_state.slack.store(UNTIL_WOKEN, Relaxed),
        }
        self.stall()
    }

    /// Ends this step, for as long as the run's place in line allows.
    pub(crate) fn rest_in_line(&self, place: &Place) -> impl Future<Output = ()> {
        self.rest(place.is_near_front().then_some(Duration::ZERO))
    }

    /// Waits for the runs before a drain.
    pub(crate) async fn after(&self, barrier: &Barrier) {
        let place = barrier.line().join(self);
        while !barrier.is_clear() {
            self.rest_in_line(&place).await;
        }
    }

    pub(super) fn step_state(&self) -> Arc<StepState> {
        Arc::clone(&self.step_state)
    }

    /// Keeps memory that descriptors name for as long as a device may use it. A run has one such.
    pub(crate) fn keep_until_quiet(&self, scratch: impl Send + 'static) {
        let earlier =
            self.step_state.leave(|left| left.abandoned.scratch.replace(Box::new(scratch)));
        debug_assert!(earlier.is_none());
    }

    /// Adds to the run's report, which it keeps even if it is cancelled.
    pub(crate) fn report(&self, add: impl FnOnce(&mut Report)) {
        self.step_state.leave(|left| add(left.report.get_or_insert_default()));
    }

    pub(crate) const fn task_log(&self) -> TaskLog<'_> {
        TaskLog { context: self, ran: Vec::new() }
    }

    /// Runs `body` on the pool, beside this run. With no thread to be had, it never runs.
    pub(crate) fn spawn<F>(&self, body: impl FnOnce(Self) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let run = Run::new(self.cpu.clone(), |context| {
            let body = body(context);
            async {
                body.await;
                Conclusion::from(Ok(Outputs::bare(Status::Ok)))
            }
        });
        self.cpu.pool.spawn(&run);
    }

    /// Takes charge of a flight, which is overdue after `timeout`.
    pub(crate) fn watch(&self, flight: Flight, timeout: Duration) -> Watch<'_> {
        Watch { context: self, flight: Some(flight), deadline: Instant::now().checked_add(timeout) }
    }
}

/// Sees a flight through, even if its run times out, panics or is cancelled.
pub(crate) struct Watch<'a> {
    context: &'a Context,
    flight: Option<Flight>,
    deadline: Option<Instant>,
}

impl Watch<'_> {
    /// Waits until the flight has landed or is overdue.
    pub(crate) fn ended(&self) -> impl Future<Output = ()> {
        self.context.until(move || {
            if self.flight().awaited().is_none() {
                return true;
            }
            let now = Instant::now();
            self.context.step_state.set_slack(self.flight().queue().load.forecast(now).slack());
            self.doze();
            self.is_overdue(now)
        })
    }

    pub(crate) fn flight(&self) -> &Flight {
        self.flight.as_ref().expect("only the watch's end takes it")
    }

    pub(crate) fn flight_mut(&mut self) -> &mut Flight {
        self.flight.as_mut().expect("only the watch's end takes it")
    }

    pub(crate) fn is_overdue(&self, now: Instant) -> bool {
        self.deadline.is_some_and(|time| time < now)
    }

    /// Starts its time afresh.
    pub(crate) fn renew(&mut self, now: Instant, timeout: Duration) {
        self.deadline = now.checked_add(timeout);
    }

    /// The flight, if it has landed.
    pub(crate) fn into_landed(mut self) -> Option<Flight> {
        self.flight.take_if(|flight| flight.awaited().is_none())
    }

    /// Dozes for a moment or until the flight's record is written, if whoever steps the run asked.
    pub(crate) fn doze(&self) {
        if self.context.step_state.may_doze.load(Relaxed) {
            self.flight().awaited().into_iter().for_each(os::doze);
        }
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        if let Some(flight) = self.flight.take().filter(|flight| flight.awaited().is_some()) {
            self.context.step_state.leave(|left| left.abandoned.add(flight, self.deadline));
        }
    }
}

/// The outputs of the tasks that have run, which outlast a batch that is cancelled.
pub(crate) struct TaskLog<'a> {
    context: &'a Context,
    ran: Vec<Outputs>,
}

impl TaskLog<'_> {
    pub(crate) fn finish(mut self) -> Vec<Outputs> {
        mem::take(&mut self.ran)
    }
}

impl Deref for TaskLog<'_> {
    type Target = Vec<Outputs>;

    fn deref(&self) -> &Vec<Outputs> {
        &self.ran
    }
}

impl DerefMut for TaskLog<'_> {
    fn deref_mut(&mut self) -> &mut Vec<Outputs> {
        &mut self.ran
    }
}

impl Drop for TaskLog<'_> {
    fn drop(&mut self) {
        if !self.ran.is_empty() {
            self.context.step_state.leave(|left| left.task_log = mem::take(&mut self.ran));
        }
    }
}
