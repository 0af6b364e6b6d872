//! Running work on devices, all of them at once, with the CPU beside them or in their place.
//!
//! An `operation` or a `batch` keeps a `window` of flights over the queues that `select` finds.
//! `allot` says how much each device should have, `verdict` what its answers mean, and `account`
//! counts them.
//!
//! **The policy.** Each queue has a line, first come first served. A job that has nothing in flight
//! and finds no entry stands in the lines of the queues that it could use, if it has begun or is to
//! retry, and gives up only when none of them has answered for the timeout. Any other job takes a
//! free entry or is turned away, and the automatic path uses the CPU instead of waiting. A job's
//! extra flights go only where nobody is in line, and leave a quarter of the entries free. They are
//! on loan: a new job is not turned away while a queue has more of them than jobs in line. Retries
//! after page faults end when the job has got nowhere for the timeout.

mod account;
mod allot;
mod batch;
mod grouping;
mod operation;
mod select;
mod verdict;
mod window;

use crate::run::{Context, Line};
use crate::{
    Attempt, Barrier, Conclusion, Cpu, DeviceStop, Failure, FirstExchange, Outputs, Reason, Route,
    Run, Status, Work, software,
};
use batch::Batch;
use dml_descriptor::{Command, Op, Outcome, Progress, Record};
use dml_device::OpenQueue;
use operation::Operation;
use parking_lot::Mutex;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use verdict::Verdict;
use window::{Purpose, Sent};

type Rest<'a> = Pin<Box<dyn Future<Output = Conclusion> + Send + 'a>>;

/// `None` if the platform is closed.
pub(crate) type Queues = Option<Arc<[OpenQueue]>>;

/// One job's dealings with the devices of its route.
struct Offload<'a> {
    context: &'a Context,
    route: &'a Route,
    queues: Queues,
    /// Once any of the job is done, a full queue delays it and no longer turns it away.
    begun: AtomicBool,
    /// Since when page faults have let it get nowhere.
    stuck_since: Mutex<Option<Instant>>,
    exchange: Mutex<Option<Box<FirstExchange>>>,
}

/// What a job waits for next. Most are one descriptor, and while that is in flight they hold no
/// more than its watch.
enum Stage<'a> {
    Single(Sent<'a, ()>),
    Busy(Rest<'a>),
    Over(Attempt<Outputs>),
}

/// Makes a run that does the work on the route's devices, once nothing is left before `after`.
///
/// # Safety
///
/// The work came from validation, and its buffers stay valid until the run is quiet. Every unsafe
/// block of this module rests on that, and only this function and [`run`] make an [`Offload`].
pub(crate) unsafe fn start(
    cpu: Cpu,
    route: Route,
    work: Work,
    after: Option<Box<Barrier>>,
) -> Arc<Run> {
    Run::new(cpu, |context| async move {
        let offload = Offload::new(&context, &route, route.platform.machine.open_queues());
        if after.as_ref().is_some_and(|barrier| !barrier.is_clear()) {
            offload.begin();
        }
        if let Err(failure) = offload.admit(&work) {
            return Conclusion::from(Err(failure));
        }
        if let Some(barrier) = after {
            Box::pin(context.after(&barrier)).await;
        }
        let mut stage = offload.open(&work);
        loop {
            match &mut stage {
                Stage::Single(sent) => sent.watch.ended().await,
                Stage::Busy(rest) => return rest.await,
                Stage::Over(_) => {}
            }
            stage = match stage {
                Stage::Single(sent) => offload.finish_single(&work.commands()[0], sent),
                Stage::Over(outputs) => return offload.conclusion(outputs),
                busy => busy,
            };
        }
    })
}

/// Does some work on the route's devices, as a part of the context's run, which has kept `queues`
/// since it began so that closing the platform lets it finish. `has_begun` is that of the whole run.
///
/// # Safety
///
/// As for [`start`].
pub(crate) async unsafe fn run(
    context: &Context,
    route: &Route,
    queues: Queues,
    work: &Work,
    has_begun: bool,
) -> Conclusion {
    let offload = Offload { begun: has_begun.into(), ..Offload::new(context, route, queues) };
    match offload.admit(work) {
        Ok(()) => offload.run(work).await,
        Err(failure) => Conclusion::from(Err(failure)),
    }
}

impl<'a> Offload<'a> {
    fn new(context: &'a Context, route: &'a Route, queues: Queues) -> Self {
        queues.iter().flat_map(|queues| queues.iter()).for_each(OpenQueue::recheck);
        let (begun, stuck_since, exchange) = Default::default();
        Self { context, route, queues, begun, stuck_since, exchange }
    }

    fn open(&'a self, work: &'a Work) -> Stage<'a> {
        match work {
            Work::Single(command) if !self.is_cpu_alone() && !self.is_cpu_quicker(&command.op) => {
                self.carry(Operation::new(self, command), true)
            }
            _ => Stage::Busy(Box::pin(self.run(work))),
        }
    }

    fn is_cpu_alone(&self) -> bool {
        self.route.automatic && !self.within_reach().any(|queue| queue.queue.health.is_good())
    }

    /// Parts that keep their order cannot be shared, so a blocking call gives them to devices only
    /// if one has been seen to outrun the CPU.
    fn is_cpu_quicker(&self, op: &Op) -> bool {
        let speed = |queue: &OpenQueue| queue.queue.load.forecast(Instant::now()).speed;
        let is_unbeaten = |cpu| self.within_reach().all(|queue| speed(queue) <= Some(cpu));
        operation::keeps_order(op) && self.cpu_speed().is_some_and(is_unbeaten)
    }

    /// Sends what can be sent now, and goes on in the leanest form that will do.
    fn carry(&'a self, mut operation: Operation<'a>, may_shrink: bool) -> Stage<'a> {
        operation.launch();
        match may_shrink.then(|| operation.take_single()).flatten() {
            Some(sent) => Stage::Single(sent),
            None => Stage::Busy(Box::pin(async move { self.conclusion(operation.finish().await) })),
        }
    }

    /// Goes on from a flight that has landed or is overdue.
    fn finish_single(&'a self, command: &Command, mut sent: Sent<'a, ()>) -> Stage<'a> {
        let (queue, flight) = (sent.queue, sent.watch.flight_mut());
        match (&sent.purpose, flight.record(0)) {
            (Purpose::Probe(probe), Some(record)) if probe.judge(queue, &record).is_ok() => {
                drop(sent);
                return self.carry(Operation::new(self, command), true);
            }
            (Purpose::Work(()), Some(record)) => {
                let outcome = record.outcome(command.op.opcode());
                // SAFETY: the contract of `start`.
                if let Some(outputs) = unsafe { exact_outputs(command, &outcome) } {
                    self.count_answer(queue, &command.op, &record);
                    if !outcome.stopped_early(command.op.opcode()) {
                        flight.note_worked();
                    }
                    self.count_flight(queue, flight, true);
                    return Stage::Over(Ok(outputs));
                }
            }
            _ => {}
        }
        let mut operation = Operation::new(self, command);
        operation.adopt(sent);
        self.carry(operation, false)
    }

    async fn run(&'a self, work: &'a Work) -> Conclusion {
        if self.is_cpu_alone() {
            let reason = why_unusable(self.within_reach()).unwrap_or(Reason::NoQueue);
            // SAFETY: the contract of `start`.
            let conclusion = unsafe { software::run(self.context, work).await };
            self.count_fallback(reason, work.covered_len(&conclusion));
            return conclusion;
        }
        if let Work::Single(command) = work {
            return self.conclusion(self.run_command(command).await);
        }
        let (tasks, mut ran) = (work.commands(), self.context.task_log());
        let ended = Batch::new(self, tasks, work.size(), &mut ran).finish().await;
        let conclusion = self.conclusion(ended.map(|()| Outputs::of_batch(&ran, tasks.len())));
        Conclusion { tasks: ran.finish().into(), ..conclusion }
    }

    async fn run_command(&'a self, command: &Command) -> Attempt<Outputs> {
        if self.is_cpu_quicker(&command.op) {
            let work = Work::Single(*command);
            // SAFETY: the contract of `start`.
            let conclusion = unsafe { software::run(self.context, &work).await };
            self.count_cpu(Reason::CpuFaster, work.covered_len(&conclusion));
            return conclusion.outputs;
        }
        let mut operation = Operation::new(self, command);
        operation.launch();
        operation.finish().await
    }

    /// The CPU's bytes a second, if it works along with the devices.
    fn cpu_speed(&self) -> Option<f64> {
        self.route.cpu_speed.map(f64::from)
    }

    fn conclusion(&self, outputs: Attempt<Outputs>) -> Conclusion {
        let exchange = self.exchange.lock().take();
        Conclusion { begun: self.has_begun(), exchange, ..Conclusion::from(outputs) }
    }

    fn begin(&self) {
        self.begun.store(true, Relaxed);
    }

    fn has_begun(&self) -> bool {
        self.begun.load(Relaxed)
    }

    /// Whether a full queue delays it, and does not turn it away.
    fn waits(&self) -> bool {
        self.route.retries || self.has_begun()
    }

    fn line(&self, queue: &OpenQueue) -> &'a Arc<Line> {
        &self.route.platform.common.lines[queue.index]
    }

    /// Whether to send work again after a page fault.
    fn may_retry(&self) -> bool {
        self.route.retries
            && self.stuck_since.lock().get_or_insert_with(Instant::now).elapsed() < self.timeout()
    }

    fn note_progress(&self) {
        *self.stuck_since.lock() = None;
    }

    /// Whether a step may look at the job's answers, after one that did something or nothing.
    fn may_collect(&self, has_advanced: bool) -> bool {
        !(self.is_repeatable() && has_advanced)
    }

    fn is_repeatable(&self) -> bool {
        self.route.platform.options.repeatable
    }

    /// How a device's answer is described if it ends an operation.
    fn stop(&self, queue: &OpenQueue, record: &Record) -> DeviceStop {
        let (was_retried, queue) = (self.route.retries, queue.index.try_into().unwrap_or(u16::MAX));
        DeviceStop { status: record.code(), was_retried, queue }
    }

    fn timeout(&self) -> Duration {
        self.route.platform.options.timeout
    }

    fn least_task_len(&self) -> usize {
        if self.route.automatic { self.route.platform.least_task_len() } else { 0 }
    }

    /// Whether this can be done elsewhere while a silent device may still get round to it.
    fn outlives_silence(&self, op: &Op) -> bool {
        self.route.automatic && !op.opcode().writes()
    }

    fn silence(&self, queue: &OpenQueue) -> Box<Failure> {
        let (name, time) = (&queue.queue.config.name, self.timeout().as_millis());
        Failure::new(Status::IntlHardwareTimeout, || {
            format!(
                "{name} did not answer within {time} ms; check the device with `dml selftest`, or \
                 raise the platform's timeoutMs"
            )
        })
    }
}

/// Why the CPU does the work of queues that have all failed; `None` if there are none.
fn why_unusable<'a>(queues: impl Iterator<Item = &'a OpenQueue>) -> Option<Reason> {
    let is_any_silent = queues.map(|open| !open.queue.health.is_answering()).max()?;
    Some(if is_any_silent { Reason::Timeout } else { Reason::DeviceError })
}

/// The outputs of a command that a device was given whole, if its answer leaves nothing to do.
///
/// # Safety
///
/// The command's operands are still valid.
unsafe fn exact_outputs(command: &Command, outcome: &Outcome) -> Option<Outputs> {
    (Verdict::of(&command.op, outcome) == Verdict::Exact).then(|| {
        let mut progress = Progress::new(command.op);
        progress.merge(&command.op, outcome);
        // SAFETY: the caller's promise.
        unsafe { Outputs::of(command, progress.outcome()) }
    })
}
