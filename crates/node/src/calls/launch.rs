//! Lending a new run its buffers, until it is pending or has its reply.

use super::batch;
use crate::buffers::{Holds, Lender};
use crate::js::Value;
use crate::state::{Live, State};
use crate::submissions::{Pending, Reply, Submissions, Summary};
use dml_job::{Attempt, Failure, Launch, Run, Wait, WaitMode};
use dml_words as words;

pub(super) struct Launched<'a> {
    pub(super) launch: Launch<'a>,
    /// Without them, the run is quiet before the call returns.
    pub(super) holds: Option<Holds>,
    pub(super) views: &'a [Value],
    pub(super) summary: Summary,
    /// Where a batch's tasks report.
    pub(super) batch_words: Option<Value>,
}

impl Launched<'_> {
    /// Gives the reply, unless the run is left pending.
    pub(super) fn see_through(
        self,
        state: &State,
        lender: &Lender,
        submissions: &mut Submissions,
    ) -> Attempt<Option<Reply>> {
        let Self { launch, holds, views, summary, batch_words } = self;
        let run = &launch.run;
        let mut overdue_id = None;
        if let Some(loan) = holds.map(|holds| lender.lend(run, holds)) {
            if launch.hand_over(&submissions.completions, submissions.next_id()) {
                let Launch { run, caller_helps, .. } = launch;
                submissions.add(Pending { run, loan, summary, caller_helps });
                return Ok(None);
            }
            finish(state, run);
            if !run.is_quiet() {
                launch.watch_until_quiet(&submissions.completions, words::NONE);
            }
            // JavaScript may be interrupted as this call returns, so the views cannot be left to it.
            overdue_id = lender.end(&loan).inspect(|&id| lender.keep_views(id, views));
            lender.sweep();
            submissions.keep_alive(lender);
        } else {
            finish(state, run);
            if !run.is_quiet() {
                run.stop_for_certain();
            }
        }
        let conclusion = run.take_conclusion().ok_or_else(Failure::panicked)?;
        launch.end();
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
pub(super) fn acknowledge(state: &State, reply: Option<Reply>) -> Attempt<()> {
    let Live { submissions, lender, .. } = &mut *state.live()?;
    match reply {
        Some(reply) => {
            state.send(&reply);
            submissions.add_ended(reply);
        }
        None => state.block.set(words::REPLY, words::REPLY_PENDING),
    }
    submissions.forget_taken(state.block);
    submissions.publish(state.block);
    submissions.keep_alive(lender);
    Ok(())
}
