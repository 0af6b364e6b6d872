//! Running work on devices: split to their limits, with the CPU taking what they cannot do.

mod batch;
mod probe;
mod select;

use crate::run::{Context, Watch};
use crate::{Attempt, Barrier, Outputs, Report, Route, Status, Trace, Work, fail, software};
use dml_descriptor::{Code, Command, Op, Opcode, Outcome, Progress, Record};
use dml_device::{Flight, OpenQueue, Refusal};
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

/// A plan that a queue has taken.
struct Sent<'a> {
    queue: &'a OpenQueue,
    plan: Plan,
    watch: Watch<'a>,
}

/// What becomes of the rest of an operation after a device's answer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rest {
    /// With the devices, if there is any.
    Stays,
    /// The CPU does it in their place.
    FallsBack,
    /// The CPU finds the exact end, near where the device stopped.
    IsRefined,
}

/// One job's dealings with the devices of its route.
pub(crate) struct Offload<'a> {
    context: &'a Context,
    route: &'a Route,
    queues: &'a [OpenQueue],
    /// Once any of the job is done, a full queue delays it and no longer turns it away.
    begun: bool,
    trace: Option<Box<Trace>>,
}

/// Runs work on the route's devices, once nothing is left before `after`.
///
/// # Safety
///
/// The work came from validation, and its buffers stay valid until the context's run is quiet.
/// Every unsafe block of this module rests on that, and only this function makes an [`Offload`].
pub(crate) async unsafe fn run(
    context: &Context,
    route: &Route,
    work: &Work,
    after: Option<&Barrier>,
) -> Report {
    let queues = route.platform.machine.open_queues();
    let queues = queues.as_deref().unwrap_or_default();
    let begun = after.is_some_and(|barrier| !barrier.is_clear());
    let mut offload = Offload { context, route, queues, begun, trace: None };
    if let Err(failure) = offload.admit(work) {
        return Report::from(Err(failure));
    }
    context.after(after).await;
    if route.automatic && offload.within_reach().next().is_none() {
        route.platform.fallback_bytes.fetch_add(work.size() as u64, Relaxed);
        // SAFETY: the caller's promise.
        return unsafe { Box::pin(software::run(context, work)).await };
    }
    let mut ran = context.task_log();
    let outputs = match work {
        Work::Single(command) => offload.run_alone(command).await,
        Work::Batch { tasks: all, .. } => {
            let ended = Box::pin(offload.run_batch(all, &mut ran)).await;
            ended.map(|()| Outputs::of_batch(&ran, all.len()))
        }
    };
    Report { outputs, begun: offload.begun, tasks: ran.finish(), trace: offload.trace }
}

impl<'a> Offload<'a> {
    async fn run_alone(&mut self, command: &Command) -> Attempt<Outputs> {
        let (mut progress, mut verdict) = (Progress::new(command.op), None);
        // Devices may differ on repeated indices, and none checks the order across parts. So the
        // CPU judges the record, and a device gets only the entries that pass.
        if let Op::DeltaApply { record, len, dst_len, .. } = command.op {
            // SAFETY: the contract of `run`.
            let checked = verdict.insert(unsafe { dml_cpu::delta::check(record, len, dst_len) });
            progress = Progress::new(command.op.part(0, checked.good_len(len)));
        }
        if verdict.is_none() || progress.remaining() > 0 {
            self.carry(command, &mut progress).await?;
        }
        let outcome = verdict.filter(|_| progress.outcome().code == Code::Success);
        // On the automatic path, work that no device has touched is still free to stay on the CPU.
        self.begun |= !self.route.automatic;
        // SAFETY: the contract of `run`.
        Ok(unsafe { Outputs::of(command, outcome.unwrap_or(progress.outcome())) })
    }

    /// Sends part after part until the operation is finished.
    async fn carry(&mut self, command: &Command, progress: &mut Progress) -> Attempt<()> {
        let mut probes = 0;
        while !progress.is_finished() {
            let plan = |queue: &OpenQueue| {
                let probe = probe::is_due(queue, command).then(|| probe::command(queue));
                probe.or_else(|| queue.fit(command, progress)).map(Plan::single)
            };
            let rest = match self.send(command, plan).await? {
                Some(answer) => self.take_answer(answer, progress, &mut probes),
                None => Rest::FallsBack,
            };
            self.settle(rest, progress).await;
        }
        Ok(())
    }

    fn take_answer(&mut self, answer: Answer, progress: &mut Progress, probes: &mut usize) -> Rest {
        let Answer { queue, plan, flight } = answer;
        let (part, record) = (plan.commands[0].op, flight.first_exchange().1);
        if !probe::is_probe(&part) {
            self.note(queue, &flight);
            return self.absorb(queue, progress, &part, &record);
        }
        if let Err(code) = probe::judge(queue, &record) {
            *probes += 1;
            if *probes == probe::ATTEMPTS && self.route.automatic {
                return Rest::FallsBack;
            } else if *probes == probe::ATTEMPTS {
                progress.merge(&progress.next_part(1), &Outcome::stopped(code, 0));
            }
        }
        Rest::Stays
    }

    /// Merges a device's answer, and says who settles whatever that leaves open.
    fn absorb(
        &self,
        queue: &OpenQueue,
        progress: &mut Progress,
        part: &Op,
        record: &Record,
    ) -> Rest {
        let (outcome, before) = (record.outcome(part.opcode()), progress.done());
        // SAFETY: the contract of `run`.
        unsafe { software::merge(progress, part, &outcome) };
        let counters = &queue.queue.counters;
        counters.bytes.fetch_add((progress.done() - before) as u64, Relaxed);
        counters.faults.fetch_add((outcome.code == Code::PageFault).into(), Relaxed);

        let stopped = matches!(outcome.code, Code::Success | Code::FalsePredicate)
            && outcome.stopped_early(part.opcode());
        let falls_back = outcome.code == Code::PageFault && self.route.automatic;
        let is_inexact =
            stopped && matches!(part.opcode(), Opcode::ComparePattern | Opcode::DeltaCreate);
        if !falls_back && !is_inexact {
            return Rest::Stays;
        }
        progress.resume();
        match part.opcode() {
            _ if falls_back => Rest::FallsBack,
            // The device's offset is only a lower bound.
            Opcode::ComparePattern => Rest::IsRefined,
            // The device may give up a little short of a full record, or have been offered less
            // room than there is. Only the CPU can tell a true overflow.
            _ if progress.done() > before => Rest::Stays,
            _ => Rest::FallsBack,
        }
    }

    /// Has the CPU finish the operation, if that is what becomes of its rest.
    async fn settle(&self, rest: Rest, progress: &mut Progress) {
        if rest == Rest::Stays {
            return;
        }
        let before = progress.done();
        // SAFETY: the contract of `run`.
        unsafe { Box::pin(software::finish(self.context, progress)).await };
        if rest == Rest::FallsBack {
            let (op, outcome) = (progress.op(), progress.outcome());
            let reached =
                if outcome.stopped_early(op.opcode()) { outcome.completed } else { op.size() };
            self.route.platform.fallback_bytes.fetch_add((reached - before) as u64, Relaxed);
        }
    }

    /// Counts a flight, and keeps the job's first one for inspection.
    fn note(&mut self, queue: &OpenQueue, flight: &Flight) {
        queue.queue.counters.descriptors.fetch_add(flight.descriptor_count() as u64, Relaxed);
        let (descriptor, record) = flight.first_exchange();
        self.trace.get_or_insert_with(|| Trace { queue: queue.index, descriptor, record }.into());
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
        let sent = loop {
            match self.launch(command, &plan) {
                Ok(Some(sent)) => break sent,
                Ok(None) => return Ok(None),
                Err(failure) if failure.status == Status::WorkQueueOverflowError && self.begun => {}
                Err(_) if self.route.automatic => return Ok(None),
                Err(failure) => return Err(failure),
            }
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
        };
        self.begun = true;
        sent.watch.ended().await;
        let Sent { queue, plan, watch } = sent;
        let Some(flight) = watch.into_landed() else {
            let (name, time) = (&queue.queue.config.name, timeout.as_millis());
            fail!(
                IntlHardwareTimeout,
                "{name} did not answer within {time} ms and may still write to the job's memory, which \
                 stays held; check the device with `dml selftest`, or raise the platform's timeoutMs"
            );
        };
        Ok(Some(Answer { queue, plan, flight }))
    }

    /// Tries each candidate once. `None` means that no descriptor can express the work.
    fn launch(
        &self,
        command: &Command,
        plan: &impl Fn(&OpenQueue) -> Option<Plan>,
    ) -> Attempt<Option<Sent<'a>>> {
        let (mut full, mut broken) = (0, None);
        for queue in self.ranked_candidates(command)? {
            while let Some(plan) = plan(queue) {
                // SAFETY: the contract of `run`, and the watch keeps the run from being quiet
                // until the flight has landed. The probe's input is static.
                match unsafe { queue.submit(&plan.commands, plan.as_batch) } {
                    Ok(flight) => {
                        let watch = self.context.watch(flight, self.route.platform.options.timeout);
                        return Ok(Some(Sent { queue, plan, watch }));
                    }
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
