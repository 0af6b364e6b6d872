//! What JavaScript is told of a job that has ended.

use crate::buffers::Stranding;
use dml_descriptor::Opcode;
use dml_job::{Failure, Outline, Outputs, Report, Status, Trace};
use dml_words::{self as words, CallBlock, Slot};

const STRANDED: &str = "until it answers, it may still write to the job's memory, which stays held";

/// What is needed to report on a run.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub(crate) job: Outline,
    pub(crate) task_count: usize,
}

/// It can be written any number of times.
pub(crate) struct Reply {
    /// The `REPLY_` bits.
    bits: u32,
    stranding: Option<Stranding>,
    outputs: Outputs,
    pub(crate) failure: Option<Box<Failure>>,
    trace: Option<Box<Trace>>,
}

impl Reply {
    /// For a job that changed nothing.
    pub(crate) fn refusal(failure: Box<Failure>) -> Self {
        Self {
            bits: 0,
            stranding: None,
            outputs: Outputs::bare(failure.status),
            failure: Some(failure),
            trace: None,
        }
    }

    /// For a job that ran, and is not a batch.
    #[inline(always)]
    pub(crate) fn of_outputs(job: Outline, outputs: Outputs) -> Self {
        Self {
            bits: words::REPLY_ACCEPTED
                | words::changed_fields(job.opcode, job.flags, outputs.status),
            stranding: None,
            outputs,
            failure: (outputs.status != Status::Ok).then(|| dml_job::explain(job, outputs)),
            trace: None,
        }
    }

    /// Also writes the outputs of a batch's tasks to their slots.
    pub(crate) fn of_report(
        summary: &Summary,
        report: Report,
        stranding: Option<Stranding>,
        slots: impl Iterator<Item = Slot>,
    ) -> Self {
        let Summary { job, task_count } = *summary;
        let Report { outputs, begun, tasks, trace } = report;
        // A scan runs as batches, which are no concern of its caller's.
        let completed = tasks.len().min(task_count);
        let stopped = |status| Outputs { completed, ..Outputs::bare(status) };
        let outputs = outputs.map_err(|failure| match (failure.status, stranding) {
            (Status::IntlHardwareTimeout, Some(_)) => failure.adding(STRANDED),
            _ => failure,
        });
        let mut reply = match outputs {
            Err(failure) if !begun => return Self { stranding, ..Self::refusal(failure) },
            Err(failure) => Self {
                bits: words::REPLY_ACCEPTED,
                outputs: stopped(failure.status),
                ..Self::refusal(failure)
            },
            Ok(Outputs { status: Status::Cancelled, .. }) => {
                Self::of_outputs(job, stopped(Status::Cancelled))
            }
            Ok(outputs) => Self::of_outputs(job, outputs),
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
        Self { stranding, trace, ..reply }
    }

    #[inline(always)]
    pub(crate) fn write(&self, block: CallBlock) {
        block.set_outputs(&self.outputs);
        block.set(words::REPLY, self.bits);
        block.set(words::STRANDING, self.stranding.map_or(0, Stranding::get));
        if let Some(trace) = &self.trace {
            block.add_trace(trace);
        }
    }
}
