//! Work that no one descriptor can say, as rounds of work that descriptors can: scans, and DIX checks.
//!
//! # Safety
//!
//! Every unsafe function here needs a command that came from validation, whose buffers stay valid
//! until the context's run is quiet.

use crate::run::Context;
use crate::{
    Attempt, Conclusion, FirstExchange, Outputs, Reason, Route, Status, Work, hardware, software,
};
use dml_descriptor::dif::{self, Action};
use dml_descriptor::{Command, Flags, Op, Outcome, Scan, Test};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

/// The first round may be built on a thread that only wants to submit, and later ones grow.
const FIRST_ROUND: usize = 256;
const LARGEST_ROUND: usize = 16 << 10;
/// A scan is cut only between blocks, so larger blocks are jobs of their own, even on the CPU.
const LARGEST_UNCUT_BLOCK: usize = 16 << 20;

/// The command, if the work must go by rounds on this route.
pub(crate) fn by_rounds(work: &Work, route: Option<&Route>) -> Option<Command> {
    let Work::Single(command) = *work else { return None };
    let needs_rounds = match command.op {
        Op::Scan(scan) => route.is_some() || scan.block_len().min(scan.len) > LARGEST_UNCUT_BLOCK,
        Op::Dif { action: Action::CheckApart, .. } => route.is_some(),
        _ => false,
    };
    needs_rounds.then_some(command)
}

pub(crate) async unsafe fn run(
    context: &Context,
    route: Option<&Route>,
    command: &Command,
) -> Conclusion {
    let queues = route.and_then(|route| route.platform.machine.open_queues());
    let mut rounds =
        Rounds { context, route, queues, command, done: 0, begun: false, exchange: None };
    // SAFETY: the module's contract.
    let outputs = unsafe {
        match command.op {
            Op::Scan(scan @ Scan { test: Test::Dif { fields: 1.., .. }, .. }) => {
                rounds.check_apart(scan.as_one(), Some(&scan)).await
            }
            Op::Scan(scan) => rounds.scan(&scan).await,
            op => rounds.check_apart(op, None).await,
        }
    };
    // Only the run's own fields are still at a silent device's mercy, so the CPU can start afresh.
    if let Some(route) = route.filter(|route| route.automatic)
        && outputs.as_ref().is_err_and(|failure| failure.status == Status::IntlHardwareTimeout)
    {
        let work = Work::Single(*command);
        // SAFETY: the module's contract.
        let conclusion = unsafe { Box::pin(software::run(context, &work)).await };
        route.platform.count_cpu(context, Reason::Timeout, work.covered_len(&conclusion));
        return conclusion;
    }
    Conclusion { begun: rounds.begun, exchange: rounds.exchange, ..Conclusion::from(outputs) }
}

struct Rounds<'a> {
    context: &'a Context,
    route: Option<&'a Route>,
    queues: hardware::Queues,
    command: &'a Command,
    /// The blocks that are done.
    done: usize,
    begun: bool,
    exchange: Option<Box<FirstExchange>>,
}

impl Rounds<'_> {
    fn next_count(&self, total: usize) -> usize {
        (3 * self.done).clamp(FIRST_ROUND, LARGEST_ROUND).min(total - self.done)
    }

    /// Runs one round. Once any is done, a full queue delays the next and no longer turns it away.
    async unsafe fn run(&mut self, work: &Work) -> Attempt<(Outputs, Vec<Outputs>)> {
        let (context, queues) = (self.context, self.queues.clone());
        // SAFETY: the module's contract covers the work, which is made of parts of the command.
        let conclusion = unsafe {
            match self.route {
                Some(route) => {
                    Box::pin(hardware::run(context, route, queues, work, self.begun)).await
                }
                None => Box::pin(software::run(context, work)).await,
            }
        };
        self.begun |= conclusion.begun;
        self.exchange = self.exchange.take().or(conclusion.exchange);
        Ok((conclusion.outputs?, conclusion.tasks.into_vec()))
    }

    async unsafe fn scan(&mut self, scan: &Scan) -> Attempt<Outputs> {
        while self.done < scan.count() {
            let blocks = self.done..self.done + self.next_count(scan.count());
            // The job's fence means nothing, but on its blocks it would stop them at a bad one.
            let flags = self.command.flags - Flags::FENCE;
            let task = |index| Command { op: scan.block(index), flags, ..*self.command };
            let work = Work::batch(blocks.clone().map(task).collect());
            // SAFETY: the module's contract.
            let (whole, mut tasks) = unsafe { self.run(&work).await }?;
            tasks.resize(blocks.len(), whole);
            for Outputs { status, result, crc, stop, .. } in tasks {
                if !matches!(status, Status::Ok | Status::DifCheckError) {
                    return Ok(Outputs {
                        completed: self.done * scan.block_len(),
                        stop,
                        ..Outputs::bare(status)
                    });
                }
                // SAFETY: the module's contract, and the round has no more tasks than blocks are left.
                unsafe {
                    dml_cpu::store_entry(
                        scan,
                        self.done,
                        &Outcome { result, crc, ..Outcome::SUCCESS },
                    )
                };
                self.done += 1;
            }
            self.context.take_turns().await;
        }
        Ok(Outputs::bare(Status::Ok))
    }

    /// Has devices generate the fields, and judges the stored ones by the guards in those.
    async unsafe fn check_apart(&mut self, check: Op, scan: Option<&Scan>) -> Attempt<Outputs> {
        let Op::Dif { src, dst: fields, len, config, .. } = check else {
            unreachable!("{check:?} is no check")
        };
        let (block_len, total) = (check.grain(), len / check.grain());
        // Written as they are made, so that a device does not fault on them.
        let generated: Arc<[AtomicU64]> =
            (0..total.min(LARGEST_ROUND)).map(|_| u64::MAX.into()).collect();
        self.context.keep_until_quiet(Arc::clone(&generated));
        while self.done < total {
            let count = self.next_count(total);
            let op = Op::Dif {
                action: Action::Generate,
                src: src + self.done * block_len,
                dst: generated.as_ptr().expose_provenance(),
                len: count * block_len,
                config: dif::Config::checking(
                    config.block,
                    config.flags & dif::Flags::GUARD_FORMAT,
                    Default::default(),
                ),
            };
            // SAFETY: the module's contract, and the run keeps `generated`.
            let (outputs, _) =
                unsafe { self.run(&Work::Single(Command { op, ..*self.command })).await }?;
            let reached =
                if outputs.status == Status::Ok { count } else { outputs.completed / block_len };
            for generated in &generated[..reached.min(count)] {
                // SAFETY: the module's contract, and `done` is below the number of blocks.
                unsafe {
                    let result = dml_cpu::judge_field(&config, self.done, fields, generated).bits();
                    match scan {
                        Some(scan) => dml_cpu::store_entry(
                            scan,
                            self.done,
                            &Outcome { result, ..Outcome::SUCCESS },
                        ),
                        None if result == 0 => {}
                        None => {
                            let offset = self.done * block_len;
                            return Ok(Outputs {
                                result,
                                offset,
                                completed: offset,
                                ..Outputs::bare(Status::DifCheckError)
                            });
                        }
                    }
                }
                self.done += 1;
            }
            if outputs.status != Status::Ok {
                return Ok(Outputs {
                    completed: self.done * block_len,
                    stop: outputs.stop,
                    ..Outputs::bare(outputs.status)
                });
            }
        }
        Ok(Outputs::bare(Status::Ok))
    }
}
