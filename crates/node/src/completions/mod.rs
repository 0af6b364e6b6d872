//! Submitted jobs, from their tickets to their replies.
//!
//! JavaScript can be interrupted between any two steps, by a `vm` timeout or a stack overflow. So it
//! chooses each ticket before it submits, asking for a reply changes nothing that it could lose, and
//! a finished job stays announced until JavaScript dismisses it.

mod callback;
mod reply;

pub(crate) use reply::{Reply, Summary};

use crate::buffers::{Lender, Loan};
use crate::js::{Env, Value};
use callback::LoopCallback;
use dml_job::{Completions, Conclusion, Failure, Run, SubmissionId};
use dml_words::{self as words, CallBlock, Slot};
use rustc_hash::FxHashMap;
use std::collections::{VecDeque, hash_map};
use std::sync::Arc;

/// A job that has left the thread.
pub(crate) struct Pending {
    pub(crate) run: Arc<Run>,
    /// Taken as the job ends.
    pub(crate) loan: Option<Loan>,
    pub(crate) summary: Summary,
    /// Whether a waiting caller may do the work, or must leave it to the pool that was asked for.
    pub(crate) caller_helps: bool,
}

enum Stage {
    Pending(Pending),
    Ended(Reply),
}

pub(crate) enum Lookup<'a> {
    Unknown,
    Pending,
    Ended(&'a Reply),
}

pub(crate) struct Tickets {
    pub(crate) completions: Arc<Completions>,
    bell: LoopCallback,
    entries: FxHashMap<SubmissionId, Stage>,
    /// The newest job that ended inside its submission. JavaScript takes it before it submits
    /// another, so it needs no entry and no dismissal.
    ended_at_once: Option<(SubmissionId, Reply)>,
    /// Finished jobs, oldest first. Some may have been dismissed since.
    announced: VecDeque<SubmissionId>,
    is_turn_awaited: bool,
}

impl Tickets {
    /// `on_ring` is called when jobs have finished. This can run JavaScript.
    pub(crate) fn new(env: Env, on_ring: Value) -> napi::Result<Self> {
        let bell = LoopCallback::new(env, on_ring)?;
        let waker = Arc::clone(&bell.waker);
        Ok(Self {
            completions: Completions::new(move || waker.wake()),
            bell,
            entries: FxHashMap::default(),
            ended_at_once: None,
            announced: VecDeque::new(),
            is_turn_awaited: false,
        })
    }

    pub(crate) fn is_taken(&self, ticket: SubmissionId) -> bool {
        self.entries.contains_key(&ticket)
    }

    pub(crate) fn add(&mut self, ticket: SubmissionId, pending: Pending) {
        self.entries.insert(ticket, Stage::Pending(pending));
    }

    pub(crate) fn add_ended(&mut self, ticket: SubmissionId, reply: Reply) {
        self.ended_at_once = Some((ticket, reply));
    }

    pub(crate) fn pending(&self, ticket: SubmissionId) -> Option<&Pending> {
        match self.entries.get(&ticket)? {
            Stage::Pending(pending) => Some(pending),
            Stage::Ended(_) => None,
        }
    }

    /// How a job stands. The first look at one that has finished ends its loan, and writes the
    /// outputs of its tasks to their `slots`.
    pub(crate) fn look_up<I: Iterator<Item = Slot>>(
        &mut self,
        ticket: SubmissionId,
        lender: &Lender,
        slots: impl FnOnce() -> I,
    ) -> Lookup<'_> {
        let Some(stage) = self.entries.get_mut(&ticket) else {
            let ended = self.ended_at_once.as_ref().filter(|(newest, _)| *newest == ticket);
            return ended.map_or(Lookup::Unknown, |(_, reply)| Lookup::Ended(reply));
        };
        if let Stage::Pending(Pending { run, summary, loan, .. }) = stage
            && run.is_finished()
        {
            let conclusion =
                run.take_conclusion().unwrap_or_else(|| Conclusion::from(Err(Failure::panicked())));
            let overdue_id = loan.take().and_then(|loan| lender.end(loan));
            *stage = Stage::Ended(Reply::of_conclusion(summary, conclusion, overdue_id, slots()));
        }
        match stage {
            Stage::Pending(_) => Lookup::Pending,
            Stage::Ended(reply) => Lookup::Ended(reply),
        }
    }

    /// Forgets a job whose reply has been looked up.
    pub(crate) fn dismiss(&mut self, ticket: SubmissionId) {
        if let hash_map::Entry::Occupied(entry) = self.entries.entry(ticket)
            && matches!(entry.get(), Stage::Ended(_))
        {
            entry.remove();
        }
    }

    /// The job that finished first, of those that have not been dismissed.
    pub(crate) fn oldest_finished(&mut self) -> Option<SubmissionId> {
        loop {
            if self.announced.is_empty() {
                self.completions.take_finished(&mut self.announced);
            }
            let ticket = *self.announced.front()?;
            match self.entries.get(&ticket) {
                Some(Stage::Pending(job)) if job.run.is_finished() => return Some(ticket),
                Some(Stage::Ended(_)) => return Some(ticket),
                _ => self.announced.pop_front(),
            };
        }
    }

    /// Rings the bell. If `is_awaited`, the event loop stays alive until that is answered.
    pub(crate) fn ring(&mut self, is_awaited: bool) {
        self.is_turn_awaited |= is_awaited;
        self.bell.waker.wake();
    }

    /// Keeps alive what the jobs need, and no more. Call it after any change.
    pub(crate) fn keep_alive(&mut self, lender: &Lender, block: CallBlock) {
        // JavaScript keeps the count, so it is believed only while there are jobs to await.
        if self.entries.is_empty() {
            block.set(words::AWAITED_JOBS, 0);
        }
        self.is_turn_awaited = self.is_turn_awaited && self.bell.waker.is_requested();
        let is_awaited = block.get(words::AWAITED_JOBS) > 0 || self.is_turn_awaited;
        self.bell.keep_loop_alive(is_awaited);
        self.bell.keep_callback_alive(is_awaited || !self.entries.is_empty() || lender.has_loans());
    }
}
