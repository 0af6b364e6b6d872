//! Running work on the CPU, a piece at a time.
//!
//! # Safety
//!
//! Every unsafe function here needs work that came from validation, whose buffers stay valid until
//! its future has finished or been dropped.

mod share;

use crate::run::Context;
use crate::{Cpu, Outputs, Report, Status, Work};
use dml_cpu::Stores;
use dml_descriptor::{Command, Op, Outcome, Progress, dif};

/// What a task costs beside its bytes, as the bytes that take as long.
pub(crate) const TASK_OVERHEAD: usize = 256;

pub(crate) async unsafe fn run(context: &Context, work: &Work) -> Report {
    match work {
        // SAFETY: the module's contract.
        Work::Single(command) => Report::from(Ok(unsafe { run_command(context, command).await })),
        Work::Batch { tasks, .. } => {
            // SAFETY: the module's contract.
            let ran = unsafe { run_batch(context, tasks).await };
            let outputs = Ok(Outputs::of_batch(&ran, tasks.len()));
            Report { tasks: ran, ..Report::from(outputs) }
        }
    }
}

async unsafe fn run_command(context: &Context, command: &Command) -> Outputs {
    // SAFETY: the module's contract.
    unsafe { Outputs::of(command, finish(context, Progress::new(command.op)).await) }
}

async unsafe fn run_batch(context: &Context, tasks: &[Command]) -> Vec<Outputs> {
    let (mut ran, mut failed) = (Vec::with_capacity(tasks.len()), false);
    loop {
        // SAFETY: the module's contract.
        unsafe { run_small_tasks(&context.cpu, &tasks[ran.len()..], &mut ran, &mut failed) };
        let Some(task) = tasks.get(ran.len()).filter(|task| !task.is_barred(failed)) else {
            return ran;
        };
        context.take_turns().await;
        // SAFETY: the module's contract.
        let outputs = unsafe { run_command(context, task).await };
        failed |= outputs.status != Status::Ok;
        ran.push(outputs);
    }
}

/// Runs the leading small tasks, up to a piece's worth. Outside the future, whose variables live in
/// memory, the loop takes half the time.
#[inline(never)]
unsafe fn run_small_tasks(cpu: &Cpu, tasks: &[Command], ran: &mut Vec<Outputs>, failed: &mut bool) {
    let (inline_len, mut budget) = (cpu.tuning.inline_len(), cpu.tuning.piece_len());
    for task in tasks {
        let size = task.op.size();
        if size > inline_len || budget == 0 || task.is_barred(*failed) {
            break;
        }
        budget = budget.saturating_sub(size + TASK_OVERHEAD);
        // SAFETY: the module's contract.
        let outputs = unsafe { cpu.run_now(task) };
        *failed |= outputs.status != Status::Ok;
        ran.push(outputs);
    }
}

/// Does what is left of an operation, and gives the outcome of the whole.
pub(crate) async unsafe fn finish(context: &Context, mut progress: Progress) -> Outcome {
    let cpu = &context.cpu;
    let (op, is_large) = (*progress.op(), progress.remaining() > cpu.tuning.inline_len());
    if is_large {
        // The first step may be on a thread that only wants to submit.
        context.take_turns().await;
    }
    let is_shared = progress.remaining() >= cpu.tuning.parallel_len && cpu.pool.threads() > 1;
    // SAFETY: the module's contract, which covers every part of the operation.
    unsafe {
        match op {
            Op::Dif { action: dif::Action::Strip | dif::Action::Update, .. } if is_shared => {
                check_then_write(context, progress).await
            }
            // Each entry of a delta depends on those before, and the format keeps them few.
            _ if is_large && !matches!(op, Op::DeltaCreate { .. } | Op::DeltaApply { .. }) => {
                share::share(context, progress, is_shared).await
            }
            _ => {
                let part = progress.next_part(usize::MAX);
                merge(&mut progress, &part, &cpu.kernels.run(&part, Stores::Cached));
                progress.outcome()
            }
        }
    }
}

/// Merges a part's outcome, and indexes a delta's new entries from the start of the whole input.
pub(crate) unsafe fn merge(progress: &mut Progress, part: &Op, outcome: &Outcome) {
    let (start, earlier_len) = (progress.done(), progress.outcome().delta_len);
    progress.merge(part, outcome);
    if let Op::DeltaCreate { record, .. } = *part
        && start != 0
    {
        // SAFETY: the module's contract; `Progress::merge` has clamped the length to the part's room.
        unsafe {
            dml_cpu::delta::rebase(
                record,
                (progress.outcome().delta_len - earlier_len) as usize,
                start,
            )
        };
    }
}

/// Nothing may be written after a bad block, so threads check a stretch together before they write
/// the good part of it, by then from the cache.
async unsafe fn check_then_write(context: &Context, mut progress: Progress) -> Outcome {
    const PIECES_PER_THREAD: usize = 8;
    let stretch_len =
        context.cpu.tuning.piece_len() * context.cpu.pool.threads() * PIECES_PER_THREAD;
    while !progress.is_finished() {
        let stretch = progress.next_part(stretch_len);
        let Op::Dif { action, src, dst, len, config } = stretch else {
            unreachable!("only DIF is checked first")
        };
        let check = Op::Dif { action: dif::Action::Check, src, dst, len, config };
        // SAFETY: the module's contract; both operations use only the stretch's memory.
        unsafe {
            let verdict = share::share(context, Progress::new(check), true).await;
            let len = verdict.good_len(len);
            let write = Op::Dif { action, src, dst, len, config: config.unchecked() };
            share::share(context, Progress::new(write), true).await;
            progress.merge(&stretch, &verdict);
        }
    }
    progress.outcome()
}
