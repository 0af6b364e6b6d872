//! Running work on devices: split to their limits, with the CPU taking what they cannot do.

mod batch;
mod probe;
mod select;

use crate::run::Context;
use crate::{Attempt, Outputs, Report, Route, Run, Status, Trace, Work, fail, software};
use dml_descriptor::{Code, Command, Op, Opcode, Outcome, Progress, Record};
use dml_device::{Flight, OpenQueue, Refusal};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Commands fitted to one queue.
struct Plan {
    commands: Vec<Command>,
    as_batch: bool,
}

impl Plan {
    fn single(command: Command) -> Self {
        Self { commands: vec![command], as_batch: false }
    }
}

/// A plan that a queue has carried out.
struct Answer<'a> {
    queue: &'a OpenQueue,
    plan: Plan,
    flight: Flight,
}

/// One job's dealings with the devices of its route.
pub(crate) struct Offload<'a> {
    context: &'a Context,
    route: &'a Route,
    queues: &'a [OpenQueue],
    /// Once any of the job is done, a full queue delays it and no longer turns it away.
    begun: bool,
    trace: Option<Trace>,
}

/// Runs work on the route's devices, after the runs in `after`.
///
/// # Safety
///
/// The work came from validation, and its buffers stay valid until the context's run is quiet.
/// Every unsafe block of this module rests on that, and only this function makes an [`Offload`].
pub(crate) async unsafe fn run(
    context: &Context,
    route: &Route,
    work: &Work,
    after: &[Arc<Run>],
) -> Report {
    let queues = route.platform.machine.open_queues();
    let queues = queues.as_deref().unwrap_or_default();
    let mut offload = Offload { context, route, queues, begun: !after.is_empty(), trace: None };
    if let Err(failure) = offload.admit(work) {
        return Report::from(Err(failure));
    }
    context.after(after).await;
    if route.automatic && offload.within_reach().next().is_none() {
        route.platform.fallback_bytes.fetch_add(work.size() as u64, Relaxed);
        // SAFETY: the caller's promise.
        return unsafe { software::run(context, work).await };
    }
    let mut tasks = Vec::new();
    let outputs = match work {
        Work::Single(command) => offload.run_alone(command).await,
        Work::Batch { tasks: all, .. } => {
            offload.run_batch(all, &mut tasks).await.map(|()| Outputs::of_batch(&tasks, all.len()))
        }
    };
    Report { outputs, begun: offload.begun, tasks, trace: offload.trace }
}

impl<'a> Offload<'a> {
    async fn run_alone(&mut self, command: &Command) -> Attempt<Outputs> {
        let outcome = match command.op {
            // Devices may differ on repeated indices, and none checks the order across parts. So
            // the CPU judges the record, and a device gets only the entries that pass.
            Op::DeltaApply { record, len, dst_len, .. } => {
                // SAFETY: the contract of `run`.
                let verdict = unsafe { dml_cpu::delta::check(record, len, dst_len) };
                let good = command.op.part(0, verdict.good_len(len));
                let applied = if good.size() == 0 {
                    verdict
                } else {
                    self.carry(command, Progress::new(good)).await?
                };
                if applied.code == Code::Success { verdict } else { applied }
            }
            op => self.carry(command, Progress::new(op)).await?,
        };
        // On the automatic path, work that no device has touched is still free to stay on the CPU.
        self.begun |= !self.route.automatic;
        // SAFETY: the contract of `run`.
        Ok(unsafe { Outputs::of(command, outcome) })
    }

    /// Sends part after part until the operation is finished.
    async fn carry(&mut self, command: &Command, mut progress: Progress) -> Attempt<Outcome> {
        let mut probes = 0;
        while !progress.is_finished() {
            let plan = |queue: &OpenQueue| {
                let probe = probe::is_due(queue, command).then(|| probe::command(queue));
                probe.or_else(|| queue.fit(command, &progress)).map(Plan::single)
            };
            let Some(Answer { queue, plan, flight }) = self.send(command, plan).await? else {
                return Ok(self.fall_back(progress).await);
            };
            let (part, record) = (plan.commands[0].op, flight.first_exchange().1);
            if !probe::is_probe(&part) {
                self.note(queue, &flight);
                drop(flight);
                self.absorb(queue, &mut progress, &part, &record).await;
            } else if let Err(code) = probe::judge(queue, &record) {
                probes += 1;
                if probes == probe::ATTEMPTS && self.route.automatic {
                    return Ok(self.fall_back(progress).await);
                } else if probes == probe::ATTEMPTS {
                    progress.merge(&progress.next_part(1), &Outcome::stopped(code, 0));
                }
            }
        }
        Ok(progress.outcome())
    }

    /// Merges a device's answer, and has the CPU settle whatever that leaves open.
    async fn absorb(&self, queue: &OpenQueue, progress: &mut Progress, part: &Op, record: &Record) {
        let (outcome, before) = (record.outcome(part.opcode()), progress.done());
        // SAFETY: the contract of `run`.
        unsafe { software::merge(progress, part, &outcome) };
        let counters = &queue.queue.counters;
        counters.bytes.fetch_add((progress.done() - before) as u64, Relaxed);
        counters.faults.fetch_add((outcome.code == Code::PageFault).into(), Relaxed);

        let stopped = matches!(outcome.code, Code::Success | Code::FalsePredicate)
            && outcome.stopped_early(part.opcode());
        let settled = match part.opcode() {
            _ if outcome.code == Code::PageFault && self.route.automatic => {
                progress.resume();
                self.fall_back(*progress).await
            }
            // The device's offset is only a lower bound.
            Opcode::ComparePattern if stopped => {
                progress.resume();
                // SAFETY: the contract of `run`.
                unsafe { software::finish(self.context, *progress).await }
            }
            // The device may give up a little short of a full record, or have been offered less
            // room than there is. Only the CPU can tell a true overflow.
            Opcode::DeltaCreate if stopped => {
                progress.resume();
                if progress.done() > before {
                    return;
                }
                self.fall_back(*progress).await
            }
            _ => return,
        };
        progress.conclude(settled);
    }

    async fn fall_back(&self, progress: Progress) -> Outcome {
        // SAFETY: the contract of `run`.
        let outcome = unsafe { software::finish(self.context, progress).await };
        let op = progress.op();
        let reached =
            if outcome.stopped_early(op.opcode()) { outcome.completed } else { op.size() };
        self.route.platform.fallback_bytes.fetch_add((reached - progress.done()) as u64, Relaxed);
        outcome
    }

    /// Counts a flight, and keeps the job's first one for inspection.
    fn note(&mut self, queue: &OpenQueue, flight: &Flight) {
        queue.queue.counters.descriptors.fetch_add(flight.descriptor_count() as u64, Relaxed);
        let (descriptor, record) = flight.first_exchange();
        self.trace.get_or_insert(Trace { queue: queue.index, descriptor, record });
    }

    /// Has the best queue that can take `command` carry out the plan made for it. `None` leaves
    /// the work to the CPU.
    async fn send(
        &mut self,
        command: &Command,
        plan: impl Fn(&OpenQueue) -> Option<Plan>,
    ) -> Attempt<Option<Answer<'a>>> {
        let timeout = self.route.platform.options.timeout;
        let mut full_since = None;
        loop {
            match self.launch(command, &plan) {
                Ok(Some(Answer { queue, plan, flight })) => {
                    self.begun = true;
                    let Some(flight) = self.context.land(flight, timeout).await else {
                        let (name, time) = (&queue.queue.config.name, timeout.as_millis());
                        fail!(
                            IntlHardwareTimeout,
                            "{name} did not answer within {time} ms and may still write to the job's memory, which \
                             stays held; check the device with `dml selftest`, or raise the platform's timeoutMs"
                        );
                    };
                    return Ok(Some(Answer { queue, plan, flight }));
                }
                Err(failure) if failure.status == Status::WorkQueueOverflowError && self.begun => {
                    if full_since.get_or_insert_with(Instant::now).elapsed() < timeout {
                        self.context.stall().await;
                    } else if self.route.automatic {
                        return Ok(None);
                    } else {
                        let time = timeout.as_millis();
                        fail!(
                            IntlHardwareTimeout,
                            "no queue had room within {time} ms, and the job is partly done; check the device with \
                             `dml selftest`, or raise the platform's timeoutMs"
                        );
                    }
                }
                Err(_) if self.route.automatic => return Ok(None),
                other => return other,
            }
        }
    }

    /// Tries each candidate once. `None` means that no descriptor can express the work.
    fn launch(
        &self,
        command: &Command,
        plan: &impl Fn(&OpenQueue) -> Option<Plan>,
    ) -> Attempt<Option<Answer<'a>>> {
        let (mut full, mut broken) = (0, None);
        for queue in self.ranked_candidates(command)? {
            while let Some(plan) = plan(queue) {
                // SAFETY: the contract of `run`, and `Context::land` keeps the run from being quiet
                // until the flight has landed. The probe's input is static.
                match unsafe { queue.submit(&plan.commands, plan.as_batch) } {
                    Ok(flight) => return Ok(Some(Answer { queue, plan, flight })),
                    Err(Refusal::Full) => full += 1,
                    Err(Refusal::Failed(_)) if plan.as_batch => {
                        queue.stop_batching();
                        continue;
                    }
                    Err(Refusal::Failed(error)) => broken = Some((&queue.queue.config.name, error)),
                }
                break;
            }
        }
        if full > 0 {
            fail!(
                WorkQueueOverflowError,
                "every queue that could take the job is full ({full} tried); submit again once earlier jobs have \
                 finished, or use the automatic path"
            );
        }
        if let Some((name, error)) = broken {
            fail!(
                InitHwNotSupported,
                "{name} refused a descriptor: {error}; check it with `dml selftest`"
            );
        }
        Ok(None)
    }
}
