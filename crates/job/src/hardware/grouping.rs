//! Which of a batch's tasks go to a queue together, and in what form.

use super::select::blocks_on_fault;
use dml_descriptor::{Command, Flags, Op, Opcode, Progress};
use dml_device::{Flight, OpenQueue, Probe, Refusal};

/// The most single descriptors that are offered to a queue at once.
const MOST_SINGLES: usize = 128;

pub(super) const fn is_fenced(task: &Command) -> bool {
    task.flags.contains(Flags::FENCE)
}

/// The tasks that a flight's are taken from.
pub(super) struct Grouping<'a> {
    pub(super) tasks: &'a [Command],
    /// Smaller ones are for the CPU.
    pub(super) least_len: usize,
    pub(super) may_fence: bool,
}

impl Grouping<'_> {
    /// Submits leading tasks of up to `limit` bytes, and says whether that was as a batch. Gives
    /// `None` if the first cannot go in one descriptor.
    ///
    /// # Safety
    ///
    /// As for [`OpenQueue::submit`].
    pub(super) unsafe fn send(
        &self,
        queue: &OpenQueue,
        limit: usize,
    ) -> Result<Option<(Flight, bool)>, Refusal> {
        let commands = self.fit(queue, limit);
        let as_batch = queue.takes_batches() && commands.len() > 1;
        if commands.is_empty() || !as_batch && commands.iter().any(is_fenced) {
            return Ok(None);
        }
        // SAFETY: the caller's promise.
        match unsafe { queue.submit(&commands, as_batch) } {
            Err(Refusal::Failed(_)) if as_batch => {
                queue.stop_batching();
                // SAFETY: the caller's promise.
                unsafe { self.send(queue, limit) }
            }
            sent => sent.map(|flight| Some((flight, as_batch))),
        }
    }

    fn fit(&self, queue: &OpenQueue, limit: usize) -> Vec<Command> {
        let (config, batches) = (&queue.queue.config, queue.takes_batches());
        let most =
            if batches { config.max_batch } else { queue.spare_entries().clamp(1, MOST_SINGLES) };
        let (mut may_fence, mut commands, mut len) = (self.may_fence && batches, Vec::new(), 0);
        for task in self.tasks.iter().take(most) {
            let (is_first, size) = (commands.is_empty(), task.op.size());
            let fenced = !is_first && is_fenced(task);
            // Selection has weighed block-on-fault for the first task only.
            let wants_another_queue =
                blocks_on_fault(task) && !config.block_on_fault && !blocks_on_fault(&self.tasks[0]);
            len += size;
            let is_too_much = len > limit && (!is_first || size > 2 * limit);
            if fenced && !may_fence || wants_another_queue || is_too_much || size < self.least_len {
                break;
            }
            let Some(mut command) = fit_whole(queue, task) else { break };
            command.flags.set(Flags::FENCE, fenced);
            commands.push(command);
            // The CPU may have to read this task's source again, before a later task changes it.
            may_fence &= task.op.opcode() != Opcode::ComparePattern;
        }
        commands
    }
}

/// The task as one descriptor. Deltas go alone, as the CPU has a hand in both kinds.
fn fit_whole(queue: &OpenQueue, task: &Command) -> Option<Command> {
    let is_delta = matches!(task.op, Op::DeltaCreate { .. } | Op::DeltaApply { .. });
    if is_delta || !queue.offers(&task.op) || Probe::due(queue, &task.op).is_some() {
        return None;
    }
    let fitted = queue.fit(task, &Progress::new(task.op), 0, usize::MAX);
    fitted.filter(|command| command.op.size() == task.op.size())
}
