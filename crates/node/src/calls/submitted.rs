//! The calls on submitted jobs. One on a single job finds its id in the call block.

use super::batch;
use crate::buffers::OverdueId;
use crate::js::Value;
use crate::state::{Live, State};
use crate::submissions::Lookup;
use dml_job::{Attempt, SubmissionId};
use dml_words as words;
use std::iter;

fn with_id(state: &State, action: impl FnOnce(&mut Live, SubmissionId)) -> Attempt<()> {
    let live = &mut *state.live()?;
    action(live, state.block.get(words::SUBMISSION));
    live.submissions.keep_alive(&live.lender);
    Ok(())
}

/// Replies if the job has ended, and never blocks. If `IS_AWAITED`, the event loop stays alive for it.
pub(super) fn look_up<const IS_AWAITED: bool>(
    state: &State,
    [batch_words]: [Value; 1],
) -> Attempt<()> {
    with_id(state, |Live { submissions, lender, .. }, id| {
        if IS_AWAITED {
            submissions.mark_awaited(id);
        }
        reply(state, submissions.look_up(id, lender, || batch::slots(batch_words)));
    })
}

pub(super) fn cancel(state: &State, []: [Value; 0]) -> Attempt<()> {
    with_id(state, |live, id| live.submissions.pending(id).iter().for_each(|job| job.run.cancel()))
}

/// Has the callback called on the event loop's next turn. If `IS_AWAITED`, the loop stays alive for that.
pub(super) fn request_turn<const IS_AWAITED: bool>(state: &State, []: [Value; 0]) -> Attempt<()> {
    with_id(state, |live, _| live.submissions.request_turn(IS_AWAITED))
}

/// Gives the id of the oldest job that has finished and has not been taken. Unless that is a batch,
/// which needs its slots, it also replies for it.
pub(super) fn next_finished(state: &State, []: [Value; 0]) -> Attempt<()> {
    with_id(state, |Live { submissions, lender, .. }, _| {
        submissions.forget_taken(state.block);
        let next = submissions.oldest_finished();
        state.block.set(words::SUBMISSION, next.unwrap_or(words::NONE));
        submissions.publish(state.block);
        match next {
            None => lender.sweep(),
            Some(id) if submissions.pending(id).is_some_and(|job| job.summary.task_count > 0) => {}
            Some(id) => reply(state, submissions.look_up(id, lender, iter::empty)),
        }
    })
}

/// Keeps the views of the job whose reply is in the call block, if its loan is overdue.
pub(super) fn keep_views(state: &State, [views]: [Value; 1]) -> Attempt<()> {
    if let Some(id) = OverdueId::new(state.block.get(words::OVERDUE_LOAN)) {
        state.live()?.lender.keep_views(id, &[views]);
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
