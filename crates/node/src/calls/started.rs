//! Seeing a new run through: to its end, or into the hands of a pool.

use super::batch;
use crate::buffers::{Holds, Lender};
use crate::completions::{Pending, Reply, Summary, Tickets};
use crate::js::Value;
use crate::state::State;
use dml_job::{Attempt, Failure, Pool, Run, Scope, SubmissionId, Wait, WaitMode};
use dml_words as words;
use std::sync::Arc;

/// What a run spends its time on.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Cpu,
    Devices,
    /// Waiting for the earlier runs of its scope.
    Drain,
}

/// A run that has yet to take a step.
pub(super) struct Started<'a> {
    pub(super) run: Arc<Run>,
    pub(super) kind: Kind,
    pub(super) scope: Scope,
    /// Without them, the run is quiet before the call returns.
    pub(super) holds: Option<Holds>,
    pub(super) views: &'a [Value],
    /// `None` for the package's own.
    pub(super) pool: Option<&'a Arc<Pool>>,
    pub(super) summary: Summary,
    /// Where a batch's tasks report.
    pub(super) batch_words: Option<Value>,
}

impl Started<'_> {
    /// Gives the reply, unless the run is left pending under `ticket`.
    pub(super) fn see_through(
        self,
        state: &State,
        lender: &Lender,
        tickets: &mut Tickets,
        ticket: Option<SubmissionId>,
    ) -> Attempt<Option<Reply>> {
        let Self { run, kind, scope, holds, views, pool, summary, batch_words } = self;
        let (caller_helps, pool) = (pool.is_none(), pool.unwrap_or(&state.cpu.pool));
        let loan = holds.map(|holds| lender.lend(&run, holds));

        if let Some(ticket) = ticket.filter(|&ticket| loan.is_some() && !tickets.is_taken(ticket)) {
            if !matches!(kind, Kind::Cpu) {
                run.poll();
            }
            let hand_over = || {
                tickets.completions.enter(&run, ticket, scope);
                match kind {
                    Kind::Cpu => pool.submit(&run),
                    Kind::Devices | Kind::Drain => pool.watch(&run),
                }
            };
            if !run.is_finished() && hand_over() {
                tickets.add(ticket, Pending { run, loan, summary, caller_helps });
                tickets.keep_alive(lender, state.block);
                return Ok(None);
            }
        }

        finish(state, &run);
        let mut overdue_id = None;
        if let Some(loan) = loan {
            if !run.is_quiet() {
                tickets.completions.enter(&run, words::NONE, scope);
                pool.watch(&run);
            }
            // JavaScript may be interrupted as this call returns, so the views cannot be left to it.
            overdue_id =
                lender.end(loan).inspect(|&overdue_id| lender.keep_views(overdue_id, views));
            lender.sweep();
            tickets.keep_alive(lender, state.block);
        } else if !run.is_quiet() {
            run.stop_for_certain();
        }
        let conclusion = run.take_conclusion().ok_or_else(Failure::panicked)?;
        let slots = batch_words.into_iter().flat_map(batch::slots);
        Ok(Some(Reply::of_conclusion(&summary, conclusion, overdue_id, slots)))
    }
}

/// Blocks until the run has finished, and cancels it if the thread is ending.
fn finish(state: &State, run: &Run) {
    let mode = state.block.optional(words::WAIT_MODE).and_then(WaitMode::from_number);
    if !run.wait(Wait { mode, is_interrupted: &|| state.env.is_ending(), ..Wait::default() }) {
        run.cancel();
        run.wait(Wait::default());
    }
}

/// Tells JavaScript what came of a submission.
pub(super) fn acknowledge(
    state: &State,
    ticket: SubmissionId,
    reply: Option<Reply>,
) -> Attempt<()> {
    match reply {
        Some(reply) => {
            state.send(&reply);
            state.live()?.tickets.add_ended(ticket, reply);
        }
        None => state.block.set(words::REPLY, words::REPLY_PENDING),
    }
    Ok(())
}
