//! The calls that look at a job without running it.

use super::batch::{self, BatchArguments};
use super::work::{self, Views};
use crate::js::Value;
use crate::state::State;
use dml_descriptor::{Op, Progress, Record};
use dml_job::{Attempt, FirstExchange, Outline, Status};
use dml_words as words;

pub(super) fn validate(state: &State, views: Views) -> Attempt<()> {
    if let Op::Batch { .. } = work::command(&state.block.job(), &views)?.op {
        return Err(batch::missing());
    }
    state.block.set(words::STATUS, Status::Ok as u32);
    Ok(())
}

pub(super) fn validate_batch(state: &State, arguments: &[Value]) -> Attempt<()> {
    state.block.job().validate(|_| None)?;
    batch::tasks(state, BatchArguments::new(arguments)?)?;
    state.block.set(words::STATUS, Status::Ok as u32);
    Ok(())
}

pub(super) fn validate_task(state: &State, views: Views) -> Attempt<()> {
    let job = state.block.job();
    job.validate_task(work::finder(&job, &views, &mut work::Seen::new()))?;
    state.block.set(words::STATUS, Status::Ok as u32);
    Ok(())
}

/// Encodes the job's first part, and the record that a device would write for its outputs.
pub(super) fn describe(state: &State, views: Views) -> Attempt<()> {
    let (job, outputs) = (state.block.job(), state.block.outputs());
    let mut command = work::command(&job, &views)?;
    command.op = match command.op {
        Op::Batch { list, .. } => Op::Batch {
            list,
            count: state.block.optional(words::BATCH_LENGTH).unwrap_or(0) as usize,
        },
        Op::Scan(scan) => Progress::new(scan.block(0)).next_part(Op::MAX_TRANSFER),
        op => Progress::new(op).next_part(Op::MAX_TRANSFER),
    };
    if let Op::DeltaCreate { capacity, .. } = &mut command.op {
        *capacity = (*capacity).min(Op::MAX_TRANSFER);
    }
    let mut record = Record::default();
    if let Some(outcome) = outputs.as_outcome() {
        record.write(&command.op, &outcome, None);
    }
    state.block.set(words::STATUS, Status::Ok as u32);
    state.block.add_exchange(&FirstExchange { queue: 0, descriptor: command.encode(0), record });
    Ok(())
}

/// Prepares the message for a task whose slot has been copied to the call block.
pub(super) fn explain(state: &State, []: [Value; 0]) -> Attempt<()> {
    let job = state.block.job();
    let outline = Outline::new(&job, job.opcode()?);
    state.failure.set(Some(dml_job::explain(outline, state.block.outputs())));
    Ok(())
}

/// Gives one of the queues in the report of the last reply.
pub(super) fn reported_queue(state: &State, []: [Value; 0]) -> Attempt<()> {
    let index = state.block.get(words::REPORTED_INDEX) as usize;
    state
        .reported_queues
        .borrow()
        .get(index)
        .inspect(|queue| state.block.set_reported_queue(queue));
    Ok(())
}
