//! What JavaScript is told of a job that has ended.

use crate::buffers::OverdueId;
use dml_descriptor::Opcode;
use dml_job::{Conclusion, Failure, FirstExchange, Outline, Outputs, Report, Status};
use dml_words::{self as words, CallBlock, Slot};

const STILL_WRITABLE: &str =
    "until it answers, it may still write to the job's memory, which stays held";

/// What is needed to report on a run.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub(crate) job: Outline,
    pub(crate) task_count: usize,
    /// The bytes that it has to work through.
    pub(crate) len: usize,
}

/// It can be written any number of times.
pub(crate) struct Reply {
    /// The `REPLY_` bits.
    bits: u32,
    overdue_id: Option<OverdueId>,
    outputs: Outputs,
    pub(crate) failure: Option<Box<Failure>>,
    exchange: Option<Box<FirstExchange>>,
    len: usize,
    pub(crate) report: Report,
}

impl Reply {
    /// For a job that changed nothing.
    pub(crate) fn refusal(failure: Box<Failure>) -> Self {
        Self {
            bits: 0,
            overdue_id: None,
            outputs: Outputs::bare(failure.status),
            failure: Some(failure),
            exchange: None,
            len: 0,
            report: Report::default(),
        }
    }

    /// For a job that ran, and is not a batch.
    #[inline(always)]
    pub(crate) fn of_outputs(
        &Summary { job, len, .. }: &Summary,
        outputs: Outputs,
        report: Report,
    ) -> Self {
        Self {
            bits: words::REPLY_ACCEPTED
                | words::changed_fields(job.opcode, job.flags, outputs.status),
            overdue_id: None,
            outputs,
            failure: (outputs.status != Status::Ok).then(|| dml_job::explain(job, outputs)),
            exchange: None,
            len,
            report,
        }
    }

    /// Also writes the outputs of a batch's tasks to their slots.
    pub(crate) fn of_conclusion(
        summary: &Summary,
        conclusion: Conclusion,
        overdue_id: Option<OverdueId>,
        slots: impl Iterator<Item = Slot>,
    ) -> Self {
        let Summary { job, task_count, len } = *summary;
        let Conclusion { outputs, begun, tasks, exchange, report } = conclusion;
        // A scan runs as batches, which are no concern of its caller's.
        let completed = tasks.len().min(task_count);
        let stopped = |status| Outputs { completed, ..Outputs::bare(status) };
        let outputs = outputs.map_err(|failure| match (failure.status, overdue_id) {
            (Status::IntlHardwareTimeout, Some(_)) => failure.adding(STILL_WRITABLE),
            _ => failure,
        });
        let mut reply = match outputs {
            Err(failure) if !begun => {
                return Self { overdue_id, len, report, ..Self::refusal(failure) };
            }
            Err(failure) => Self {
                bits: words::REPLY_ACCEPTED,
                outputs: stopped(failure.status),
                ..Self::refusal(failure)
            },
            Ok(Outputs { status: Status::Cancelled, .. }) => {
                Self::of_outputs(summary, stopped(Status::Cancelled), Report::default())
            }
            Ok(outputs) => Self::of_outputs(summary, outputs, Report::default()),
        };
        let status = reply.outputs.status;
        if job.opcode == Opcode::Batch && status == Status::BatchError {
            reply.failure = Some(dml_job::explain_batch(&tasks, task_count));
        }
        // A cancelled batch may have begun any of the tasks that it has no outputs for.
        let rest =
            Outputs::bare(if status == Status::Cancelled { status } else { Status::BatchError });
        for (index, slot) in slots.take(task_count).enumerate() {
            slot.set_outputs(tasks.get(index).unwrap_or(&rest));
        }
        let bits =
            reply.bits | if report.has_speed_warning { words::REPLY_SPEED_WARNING } else { 0 };
        Self { bits, overdue_id, exchange, len, report, ..reply }
    }

    #[inline(always)]
    pub(crate) fn write(&self, block: CallBlock) {
        block.set_outputs(&self.outputs);
        block.set_report(self.len, &self.report);
        block.set(words::REPLY, self.bits);
        block.set(words::OVERDUE_LOAN, self.overdue_id.map_or(0, OverdueId::get));
        if let Some(exchange) = &self.exchange {
            block.add_exchange(exchange);
        }
    }
}
