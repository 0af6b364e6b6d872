//! Running work on the CPU, a piece at a time.
//!
//! # Safety
//!
//! Every unsafe function here needs work that came from validation, whose buffers stay valid until
//! its future has finished or been dropped.

mod together;

use crate::parts::{merge, share};
use crate::run::Context;
use crate::work::TASK_OVERHEAD;
use crate::{Conclusion, Cpu, Outputs, Status, Work};
use dml_descriptor::{Command, Op, Progress, dif};
use together::Stretch;

pub(crate) async unsafe fn run(context: &Context, work: &Work) -> Conclusion {
    match work {
        Work::Single(command) => {
            // SAFETY: the module's contract.
            Conclusion::from(Ok(unsafe { run_command(context, command).await }))
        }
        Work::Batch { tasks, size } => {
            // SAFETY: the module's contract.
            let ran = unsafe { Box::pin(run_batch(context, tasks, *size)).await };
            let outputs = Ok(Outputs::of_batch(&ran, tasks.len()));
            Conclusion { tasks: ran.into(), ..Conclusion::from(outputs) }
        }
    }
}

async unsafe fn run_command(context: &Context, command: &Command) -> Outputs {
    let mut progress = Progress::new(command.op);
    // SAFETY: the module's contract.
    unsafe {
        finish(context, &mut progress).await;
        Outputs::of(command, progress.outcome())
    }
}

async unsafe fn run_batch(context: &Context, tasks: &[Command], size: usize) -> Vec<Outputs> {
    let (mut ran, mut failed) = (context.task_log(), false);
    ran.reserve_exact(tasks.len());
    while let rest @ [first, ..] = &tasks[ran.len()..]
        && !first.is_barred(failed)
    {
        let start = ran.len();
        if start > 0 {
            context.take_turns().await;
        }
        // SAFETY: the module's contract.
        unsafe {
            match Stretch::leading(&context.cpu, rest, size) {
                Stretch::InOrder(count) => {
                    run_in_order(context, &rest[..count], &mut ran, &mut failed).await
                }
                Stretch::Shared(count) => {
                    // The first step may be on a thread that only wants to submit.
                    context.take_turns().await;
                    together::run(context, &rest[..count], size, &mut ran).await;
                    failed |= ran[start..].iter().any(|outputs| outputs.status != Status::Ok);
                }
            }
        }
    }
    ran.finish()
}

/// Runs tasks one after another, until a fence follows a failure.
async unsafe fn run_in_order(
    context: &Context,
    tasks: &[Command],
    ran: &mut Vec<Outputs>,
    failed: &mut bool,
) {
    let start = ran.len();
    loop {
        let rest = &tasks[ran.len() - start..];
        // SAFETY: the module's contract.
        unsafe { run_small_tasks(&context.cpu, rest, ran, failed) };
        let Some(task) = tasks.get(ran.len() - start).filter(|task| !task.is_barred(*failed))
        else {
            return;
        };
        context.take_turns().await;
        // SAFETY: the module's contract.
        let outputs = unsafe { run_command(context, task).await };
        *failed |= outputs.status != Status::Ok;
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

/// Does what is left of an operation.
pub(crate) async unsafe fn finish(context: &Context, progress: &mut Progress) {
    let cpu = &context.cpu;
    let is_large = progress.remaining() > cpu.tuning.inline_len();
    // Each entry of a delta depends on those before, and the format keeps them few.
    let is_divisible =
        is_large && !matches!(progress.op(), Op::DeltaCreate { .. } | Op::DeltaApply { .. });
    let is_shared =
        is_divisible && progress.remaining() >= cpu.tuning.parallel_len && cpu.pool.threads() > 1;
    while !progress.is_finished() {
        if is_large {
            // Even the first step may be on a thread that only wants to submit.
            context.take_turns().await;
        }
        // SAFETY: the module's contract, which covers every part of the operation.
        unsafe {
            match progress.op() {
                Op::Dif { action: dif::Action::Strip | dif::Action::Update, .. } if is_shared => {
                    Box::pin(check_then_write(context, progress)).await;
                }
                _ if is_shared => Box::pin(share(context, progress)).await,
                op => {
                    let stores = cpu.tuning.stores_for(op);
                    let part = progress.next_part(if is_divisible {
                        cpu.tuning.piece_len()
                    } else {
                        usize::MAX
                    });
                    merge(progress, &part, &cpu.kernels.run(&part, stores));
                }
            }
        }
    }
}

/// Nothing may be written after a bad block, so threads check a stretch together before they write
/// the good part of it, by then from the cache.
async unsafe fn check_then_write(context: &Context, progress: &mut Progress) {
    const PIECES_PER_THREAD: usize = 8;
    let Cpu { tuning, pool, .. } = &context.cpu;
    let stretch = progress.next_part(tuning.piece_len() * pool.threads() * PIECES_PER_THREAD);
    let Op::Dif { action, src, dst, len, config } = stretch else {
        unreachable!("only DIF is checked first")
    };
    let mut check = Progress::new(Op::Dif { action: dif::Action::Check, src, dst, len, config });
    // SAFETY: the module's contract; both operations use only the stretch's memory.
    unsafe {
        share(context, &mut check).await;
        let len = check.outcome().good_len(len);
        let write = Op::Dif { action, src, dst, len, config: config.unchecked() };
        share(context, &mut Progress::new(write)).await;
    }
    progress.merge(&stretch, &check.outcome());
}
