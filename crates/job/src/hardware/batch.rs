//! Batches on devices: groups of tasks in a window, as batch descriptors where a queue takes them.

use super::Offload;
use super::allot::Demand;
use super::grouping::{Grouping, is_fenced};
use super::operation::Operation;
use super::verdict::Verdict;
use super::window::{Ended, Offer, Window};
use crate::work::TASK_OVERHEAD;
use crate::{Attempt, Failure, Outputs, Reason, Status};
use dml_descriptor::{Code, Command, Op, Opcode, Record};
use dml_device::{Flight, OpenQueue};
use std::collections::VecDeque;
use std::ops::Range;

/// Keeps a step short.
const TASKS_PER_STEP: usize = 1024;

/// What has become of a task whose outputs are not in the log yet.
enum TaskState<'a> {
    Flying,
    Done(Outputs),
    /// It is to run by itself once nothing is in flight, from a device's answer if it has one.
    Alone(Option<(&'a OpenQueue, Record)>),
}

/// The tasks of a flight.
struct Group {
    tasks: Range<usize>,
    as_batch: bool,
}

/// A batch on its way. Its unsafe blocks rest on the contract of [`super::start`].
pub(super) struct Batch<'a> {
    offload: &'a Offload<'a>,
    tasks: &'a [Command],
    /// The outputs of the leading tasks.
    ran: &'a mut Vec<Outputs>,
    /// Whether any of those failed.
    has_failed: bool,
    /// The tasks that follow those, as far as they have been handed out.
    states: VecDeque<TaskState<'a>>,
    /// The bytes in all tasks, and in those that have not been handed out.
    size: usize,
    unclaimed: usize,
    /// Whether no more may be handed out until all have been logged: one of them is to run alone,
    /// or a device is seeing to a fence among them.
    is_draining: bool,
    window: Window<'a, Group>,
    failure: Option<Box<Failure>>,
}

impl<'a> Batch<'a> {
    pub(super) fn new(
        offload: &'a Offload<'a>,
        tasks: &'a [Command],
        size: usize,
        ran: &'a mut Vec<Outputs>,
    ) -> Self {
        Self {
            offload,
            tasks,
            ran,
            has_failed: false,
            states: VecDeque::new(),
            size,
            unclaimed: size,
            is_draining: false,
            window: Window::new(offload),
            failure: None,
        }
    }

    /// Runs the tasks, until a fence follows a failure.
    pub(super) async fn finish(&mut self) -> Attempt<()> {
        // The first step may be on a thread that only wants to submit, so the CPU does nothing in it.
        let (mut cpu_budget, mut has_advanced) = (0, true);
        loop {
            let has_collected = self.offload.may_collect(has_advanced) && self.collect();
            has_advanced = has_collected | self.hand_out(cpu_budget);
            cpu_budget = self.offload.context.cpu.tuning.piece_len();
            if self.window.is_empty() {
                self.failure.take().map_or(Ok(()), Err)?;
                let next = self.tasks.get(self.ran.len());
                let Some(task) = next.filter(|task| !task.is_barred(self.has_failed)) else {
                    return Ok(());
                };
                if let Some(&TaskState::Alone(answer)) = self.states.front() {
                    self.states[0] = TaskState::Done(self.run_alone(task, answer).await?);
                    self.log();
                    self.offload.context.take_turns().await;
                    continue;
                }
            }
            if has_advanced {
                self.offload.context.take_turns().await;
            } else {
                self.window.pause().await;
            }
        }
    }

    async fn run_alone(
        &self,
        task: &Command,
        answer: Option<(&OpenQueue, Record)>,
    ) -> Attempt<Outputs> {
        let Some((queue, record)) = answer else { return self.offload.run_command(task).await };
        let mut operation = Operation::new(self.offload, task);
        operation.resume_from(queue, &record);
        operation.finish().await
    }

    /// Moves the leading tasks that are done to the log.
    fn log(&mut self) {
        while let Some(&TaskState::Done(outputs)) = self.states.front() {
            self.states.pop_front();
            self.has_failed |= outputs.status != Status::Ok;
            self.ran.push(outputs);
        }
        self.is_draining &= !self.states.is_empty();
    }

    /// The first task that has not been handed out, if it may begin now.
    fn next_task(&self) -> Option<&'a Command> {
        let task = self.tasks.get(self.ran.len() + self.states.len())?;
        let is_fenced_off = task.is_barred(self.has_failed || !self.states.is_empty());
        (!is_fenced_off && !self.is_draining && self.failure.is_none()).then_some(task)
    }

    fn push(&mut self, state: TaskState<'a>) {
        let size = self.tasks[self.ran.len() + self.states.len()].op.size();
        self.unclaimed = self.unclaimed.saturating_sub(size);
        self.is_draining |= matches!(state, TaskState::Alone(_));
        self.states.push_back(state);
    }

    /// Gives tasks to devices, and about `cpu_budget` bytes of them to the CPU. Says whether
    /// anything came of that.
    fn hand_out(&mut self, mut cpu_budget: usize) -> bool {
        let (offload, handed_out) = (self.offload, self.ran.len() + self.states.len());
        let (cpu, least_len) = (&offload.context.cpu, offload.least_task_len());
        let mut has_advanced = false;
        while self.ran.len() + self.states.len() < handed_out + TASKS_PER_STEP
            && let Some(task) = self.next_task()
        {
            let size = task.op.size();
            let offer = if size < least_len { Ok(Offer::Later) } else { self.offer(task) };
            let is_for_cpu = size < least_len || offload.cpu_speed().is_some();
            match offer {
                Ok(Offer::Taken) => {}
                Ok(Offer::Later) if !is_for_cpu => break,
                Ok(offer @ (Offer::Later | Offer::Overflows))
                    if size <= cpu.tuning.piece_len().max(least_len) =>
                {
                    offload.begin();
                    if cpu_budget == 0 {
                        return true;
                    }
                    cpu_budget = cpu_budget.saturating_sub(size + TASK_OVERHEAD);
                    // SAFETY: the type's contract.
                    let outputs = unsafe { cpu.run_now(task) };
                    let len = outputs.covered_len(&task.op);
                    match offer {
                        Offer::Overflows => offload.count_fallback(Reason::QueueFull, len),
                        _ if size < least_len => offload.count_cpu(Reason::BelowThreshold, len),
                        _ => offload.count_cpu(Reason::CpuFaster, len),
                    }
                    self.push(TaskState::Done(outputs));
                    self.log();
                }
                Ok(_) => self.push(TaskState::Alone(None)),
                Err(failure) => self.failure = Some(failure),
            }
            has_advanced = true;
        }
        has_advanced
    }

    /// Offers devices the group that begins with this task.
    fn offer(&mut self, task: &Command) -> Attempt<Offer> {
        let start = self.ran.len() + self.states.len();
        let demand = Demand {
            len: self.unclaimed,
            job_len: self.size,
            is_divisible: true,
            cpu_speed: self.offload.cpu_speed(),
        };
        let grouping = Grouping {
            tasks: &self.tasks[start..],
            least_len: self.offload.least_task_len(),
            // A device knows nothing of the tasks in other flights, or of earlier failures.
            may_fence: self.states.is_empty() && !self.has_failed,
        };
        let mut taken = 0;
        let offer = self.window.offer(task, demand, |queue, limit| {
            // SAFETY: the type's contract, and the window watches the flight until it has landed.
            let Some((flight, as_batch)) = unsafe { grouping.send(queue, limit) }? else {
                return Ok(None);
            };
            taken = flight.command_count();
            Ok(Some((flight, Group { tasks: start..start + taken, as_batch })))
        });
        (0..taken).for_each(|_| self.push(TaskState::Flying));
        self.is_draining |= self.tasks[start..start + taken].iter().skip(1).any(is_fenced);
        offer
    }

    fn collect(&mut self) -> bool {
        let mut ends = Vec::new();
        let collected = self.window.collect(&mut ends);
        for Ended { queue, work: group, flight } in ends {
            let tasks = &self.tasks[group.tasks.clone()];
            match flight {
                Some(flight) => self.absorb(queue, &group, flight),
                None if tasks.iter().all(|task| self.offload.outlives_silence(&task.op)) => {
                    group.tasks.for_each(|index| self.settle(index, TaskState::Alone(None)));
                }
                None => _ = self.failure.get_or_insert_with(|| self.offload.silence(queue)),
            }
        }
        self.log();
        collected.unwrap_or_else(|failure| {
            self.failure.get_or_insert(failure);
            true
        })
    }

    fn settle(&mut self, index: usize, state: TaskState<'a>) {
        self.is_draining |= matches!(state, TaskState::Alone(_));
        self.states[index - self.ran.len()] = state;
    }

    /// A device leaves tasks out after a fault on the list, and at a fence after a failure. That
    /// may be one which is mended here, so they get another chance.
    fn absorb(&mut self, queue: &'a OpenQueue, group: &Group, mut flight: Flight) {
        if group.as_batch {
            let record = flight.first_exchange().1;
            let own = record.outcome(Opcode::Batch);
            let verdict = Verdict::of(&Op::Nop, &own);
            if verdict == Verdict::Refused {
                queue.stop_batching();
            }
            // Members that fail have records of their own.
            if verdict.is_stop()
                && !matches!(own.code, Code::BatchMemberFailed | Code::BatchListFault)
            {
                self.offload.count_error(queue, &Op::Nop, &record);
            }
        }
        let mut is_worked = true;
        for (member, index) in group.tasks.clone().enumerate() {
            let task = &self.tasks[index];
            let record = flight.record(member);
            let outcome = record.map(|record| self.offload.count_answer(queue, &task.op, &record));
            is_worked &= outcome.is_some_and(|outcome| !outcome.stopped_early(task.op.opcode()));
            // SAFETY: the type's contract.
            let exact = outcome.and_then(|outcome| unsafe { super::exact_outputs(task, &outcome) });
            let alone = TaskState::Alone(record.map(|record| (queue, record)));
            self.settle(index, exact.map_or(alone, TaskState::Done));
        }
        if is_worked {
            flight.note_worked();
        }
    }
}
