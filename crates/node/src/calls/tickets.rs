//! The calls on submitted jobs and their bell. One on a single job finds its ticket in the call block.

use super::batch;
use crate::buffers::OverdueId;
use crate::completions::{Lookup, Pending};
use crate::js::Value;
use crate::state::{Live, State};
use dml_job::{Attempt, SubmissionId};
use dml_words as words;
use std::iter;

fn with_ticket(state: &State, action: impl FnOnce(&mut Live, SubmissionId)) -> Attempt<()> {
    let live = &mut *state.live()?;
    action(live, state.block.get(words::TICKET));
    live.tickets.keep_alive(&live.lender, state.block);
    Ok(())
}

/// Replies if the job has ended. Never blocks.
pub(super) fn look_up(state: &State, [batch_words]: [Value; 1]) -> Attempt<()> {
    with_ticket(state, |Live { tickets, lender, .. }, ticket| {
        reply(state, tickets.look_up(ticket, lender, || batch::slots(batch_words)));
    })
}

pub(super) fn dismiss(state: &State, []: [Value; 0]) -> Attempt<()> {
    with_ticket(state, |live, ticket| live.tickets.dismiss(ticket))
}

pub(super) fn cancel(state: &State, []: [Value; 0]) -> Attempt<()> {
    with_ticket(state, |live, ticket| {
        if let Some(Pending { run, .. }) = live.tickets.pending(ticket) {
            run.cancel();
        }
    })
}

/// Counts one more job as awaited, and keeps the event loop alive until none is.
pub(super) fn await_job(state: &State, []: [Value; 0]) -> Attempt<()> {
    let count = state.block.get(words::AWAITED_JOBS);
    with_ticket(state, |_, _| state.block.set(words::AWAITED_JOBS, count.saturating_add(1)))
}

/// Has the bell rung on the event loop's next turn. If `IS_AWAITED`, the loop stays alive until then.
pub(super) fn ring<const IS_AWAITED: bool>(state: &State, []: [Value; 0]) -> Attempt<()> {
    with_ticket(state, |live, _| live.tickets.ring(IS_AWAITED))
}

/// Dismisses the job of the ticket, if there is one, and finds the next that has finished. Unless that
/// is a batch, which needs its slots, it also replies for it.
pub(super) fn next_finished(state: &State, []: [Value; 0]) -> Attempt<()> {
    with_ticket(state, |Live { tickets, lender, .. }, taken| {
        tickets.dismiss(taken);
        let next = tickets.oldest_finished();
        state.block.set(words::FINISHED_TICKET, next.unwrap_or(words::NONE));
        match next {
            None => lender.sweep(),
            Some(next) if tickets.pending(next).is_some_and(|job| job.summary.task_count > 0) => {}
            Some(next) => reply(state, tickets.look_up(next, lender, iter::empty)),
        }
    })
}

/// Keeps the views of the job whose reply is in the call block, if its loan is overdue.
pub(super) fn keep_views(state: &State, [views]: [Value; 1]) -> Attempt<()> {
    if let Some(overdue_id) = OverdueId::new(state.block.get(words::OVERDUE_LOAN)) {
        state.live()?.lender.keep_views(overdue_id, &[views]);
    }
    Ok(())
}

fn reply(state: &State, lookup: Lookup) {
    match lookup {
        Lookup::Unknown => state.block.set(words::REPLY, words::REPLY_UNKNOWN),
        Lookup::Pending => state.block.set(words::REPLY, words::REPLY_PENDING),
        Lookup::Ended(reply) => state.send(reply),
    }
}
