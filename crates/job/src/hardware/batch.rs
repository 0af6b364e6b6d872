//! Batches on devices: as batch descriptors where a queue takes them, and otherwise singly.

use super::select::blocks_on_fault;
use super::{Answer, Offload, Plan, probe};
use crate::{Attempt, Outputs, Status};
use dml_descriptor::{Code, Command, Flags, Op, Opcode, Progress};
use dml_device::OpenQueue;

/// The most single descriptors that are offered to a queue at once.
const MOST_SINGLES: usize = 128;

impl Offload<'_> {
    /// Runs tasks, adding their outputs to `ran`, until a fence follows a failure.
    pub(super) async fn run_batch(
        &mut self,
        tasks: &[Command],
        ran: &mut Vec<Outputs>,
    ) -> Attempt<()> {
        let (mut failed, mut stuck) = (false, false);
        while let rest @ [first, ..] = &tasks[ran.len()..]
            && !first.is_barred(failed)
        {
            let before = ran.len();
            // After a failure, the next fence must not reach a device that knows nothing of it.
            let offered = if stuck { &rest[..1] } else { rest };
            match self.send(first, |queue| plan(queue, offered, !failed)).await? {
                Some(answer) => self.absorb_group(answer, rest, ran).await,
                None => {
                    ran.push(self.run_alone(first).await?);
                    self.context.take_turns().await;
                }
            }
            // A fault on a batch's list can leave all of it undone. One task alone needs no list.
            stuck = ran.len() == before;
            failed |= ran[before..].iter().any(|outputs| outputs.status != Status::Ok);
        }
        Ok(())
    }

    /// Takes the answers of the leading tasks that ran. A device drops the rest at a fence after a
    /// failure; if that was a fault which the CPU mends here, they are sent again.
    async fn absorb_group(
        &mut self,
        answer: Answer<'_>,
        tasks: &[Command],
        ran: &mut Vec<Outputs>,
    ) {
        let Answer { queue, plan, flight } = answer;
        self.note(queue, &flight);
        let records: Vec<_> = flight.records().collect();
        if records.is_empty()
            && flight.first_exchange().1.outcome(Opcode::Batch).code != Code::BatchListFault
        {
            // The device turned down the batch itself.
            queue.stop_batching();
        }
        drop(flight);
        for ((task, sent), record) in tasks.iter().zip(&plan.commands).zip(&records) {
            let mut progress = Progress::new(task.op);
            let rest = self.absorb(queue, &mut progress, &sent.op, record);
            self.settle(rest, &mut progress).await;
            // SAFETY: the contract of `hardware::run`.
            ran.push(unsafe { Outputs::of(task, progress.outcome()) });
        }
    }
}

/// The leading tasks that this queue can take together, if the first is one of them.
fn plan(queue: &OpenQueue, tasks: &[Command], may_fence: bool) -> Option<Plan> {
    let config = &queue.queue.config;
    let batches = queue.offers(Opcode::Batch) && config.max_batch > 1;
    let mut may_fence = may_fence && batches;
    let mut commands = Vec::new();
    for task in tasks.iter().take(if batches { config.max_batch } else { MOST_SINGLES }) {
        let is_first = commands.is_empty();
        let fenced = !is_first && task.flags.contains(Flags::FENCE);
        // Selection has weighed block-on-fault for the first task only.
        let wants_another_queue = !is_first
            && blocks_on_fault(task)
            && !config.block_on_fault
            && !blocks_on_fault(&tasks[0]);
        if fenced && !may_fence || wants_another_queue {
            break;
        }
        let Some(mut command) = fit_whole(queue, task) else { break };
        command.flags.set(Flags::FENCE, fenced);
        commands.push(command);
        // The CPU may have to read this task's source again, before a later task changes it.
        may_fence &= task.op.opcode() != Opcode::ComparePattern;
    }
    (!commands.is_empty()).then_some(Plan { as_batch: batches && commands.len() > 1, commands })
}

/// The task as one descriptor. Deltas go alone, as the CPU has a hand in both kinds.
fn fit_whole(queue: &OpenQueue, task: &Command) -> Option<Command> {
    let is_delta = matches!(task.op, Op::DeltaCreate { .. } | Op::DeltaApply { .. });
    if is_delta || !queue.offers(task.op.opcode()) || probe::is_due(queue, task) {
        return None;
    }
    queue.fit(task, &Progress::new(task.op)).filter(|command| command.op.size() == task.op.size())
}
