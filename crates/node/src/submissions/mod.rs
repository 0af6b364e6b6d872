//! Submitted jobs, from their ids to their replies.
//!
//! JavaScript can be interrupted between any two steps, by a `vm` timeout or a stack overflow. So it
//! is told each id beforehand, and a reply can be looked up again and again until it is forgotten.

mod callback;
mod reply;

pub(crate) use reply::{Reply, Summary};

use crate::buffers::{Lender, Loan};
use crate::js::{Env, Value};
use callback::LoopCallback;
use dml_job::{Completions, Conclusion, Failure, Run, SubmissionId};
use dml_words::{self as words, CallBlock, Slot};
use slab::Slab;
use std::collections::VecDeque;
use std::sync::Arc;

/// A job that has left the thread.
pub(crate) struct Pending {
    pub(crate) run: Arc<Run>,
    pub(crate) loan: Loan,
    pub(crate) summary: Summary,
    /// See [`dml_job::Launch::caller_helps`].
    pub(crate) caller_helps: bool,
}

enum Stage {
    Pending(Pending),
    Ended(Reply),
}

struct Entry {
    stage: Stage,
    is_awaited: bool,
}

pub(crate) enum Lookup<'a> {
    Unknown,
    Pending,
    Ended(&'a Reply),
}

pub(crate) struct Submissions {
    pub(crate) completions: Arc<Completions>,
    callback: LoopCallback,
    entries: Slab<Entry>,
    /// Jobs that have finished and have not been forgotten, oldest first.
    finished: VecDeque<SubmissionId>,
    /// The entries that are awaited.
    awaited: usize,
    is_turn_awaited: bool,
    /// Whether JavaScript is waiting for an overdue loan to end.
    pub(crate) is_release_awaited: bool,
}

impl Submissions {
    /// `on_turn` is called when jobs have finished. This can run JavaScript.
    pub(crate) fn new(env: Env, on_turn: Value) -> napi::Result<Self> {
        let callback = LoopCallback::new(env, on_turn)?;
        let waker = Arc::clone(&callback.waker);
        Ok(Self {
            completions: Completions::new(move || waker.wake()),
            callback,
            entries: Slab::new(),
            finished: VecDeque::new(),
            awaited: 0,
            is_turn_awaited: false,
            is_release_awaited: false,
        })
    }

    /// The id that the next job to be added gets.
    pub(crate) fn next_id(&self) -> SubmissionId {
        self.entries.vacant_key() as SubmissionId
    }

    pub(crate) fn add(&mut self, pending: Pending) {
        self.entries.insert(Entry { stage: Stage::Pending(pending), is_awaited: false });
    }

    /// Adds a job that ended inside its submission.
    pub(crate) fn add_ended(&mut self, reply: Reply) {
        self.finished.push_back(self.next_id());
        self.entries.insert(Entry { stage: Stage::Ended(reply), is_awaited: false });
    }

    /// Tells JavaScript what it needs for its next submission.
    pub(crate) fn publish(&self, block: CallBlock) {
        let uncollected = self.finished.len() + self.completions.finished_count();
        block.set(words::NEXT_SUBMISSION, self.next_id());
        block.set(words::UNCOLLECTED, uncollected as u32);
    }

    pub(crate) fn pending(&self, id: SubmissionId) -> Option<&Pending> {
        match &self.entries.get(id as usize)?.stage {
            Stage::Pending(pending) => Some(pending),
            Stage::Ended(_) => None,
        }
    }

    /// Has a pending job keep the event loop alive until it is forgotten.
    pub(crate) fn mark_awaited(&mut self, id: SubmissionId) {
        if let Some(Entry { stage: Stage::Pending(_), is_awaited: is_awaited @ false }) =
            self.entries.get_mut(id as usize)
        {
            *is_awaited = true;
            self.awaited += 1;
        }
    }

    /// How a job stands. The first look at one that has finished ends its loan, and writes the
    /// outputs of its tasks to their `slots`.
    pub(crate) fn look_up<I: Iterator<Item = Slot>>(
        &mut self,
        id: SubmissionId,
        lender: &Lender,
        slots: impl FnOnce() -> I,
    ) -> Lookup<'_> {
        let Some(Entry { stage, .. }) = self.entries.get_mut(id as usize) else {
            return Lookup::Unknown;
        };
        if let Stage::Pending(Pending { run, summary, loan, .. }) = stage
            && run.is_finished()
        {
            let conclusion =
                run.take_conclusion().unwrap_or_else(|| Conclusion::from(Err(Failure::panicked())));
            let overdue_id = lender.end(loan);
            *stage = Stage::Ended(Reply::of_conclusion(summary, conclusion, overdue_id, slots()));
        }
        match stage {
            Stage::Pending(_) => Lookup::Pending,
            Stage::Ended(reply) => Lookup::Ended(reply),
        }
    }

    /// Forgets the job whose outcome JavaScript has taken, if it is the oldest that has finished.
    pub(crate) fn forget_taken(&mut self, block: CallBlock) {
        let id = block.get(words::TAKEN_SUBMISSION);
        block.set(words::TAKEN_SUBMISSION, words::NONE);
        if self.finished.pop_front_if(|oldest| *oldest == id).is_some()
            && let Some(Entry { stage: Stage::Ended(_), .. }) = self.entries.get(id as usize)
        {
            self.awaited -= usize::from(self.entries.remove(id as usize).is_awaited);
        }
    }

    pub(crate) fn oldest_finished(&mut self) -> Option<SubmissionId> {
        loop {
            if self.finished.is_empty() {
                self.completions.take_finished(&mut self.finished);
            }
            let id = *self.finished.front()?;
            if self.entries.contains(id as usize) {
                return Some(id);
            }
            self.finished.pop_front();
        }
    }

    /// Has the callback called. If `is_awaited`, the event loop stays alive until it has been.
    pub(crate) fn request_turn(&mut self, is_awaited: bool) {
        self.is_turn_awaited |= is_awaited;
        self.callback.waker.wake();
    }

    /// Keeps alive what the jobs need, and no more. Call it after any change.
    pub(crate) fn keep_alive(&mut self, lender: &Lender) {
        self.is_turn_awaited = self.is_turn_awaited && self.callback.waker.is_requested();
        let is_awaited = self.awaited > 0 || self.is_turn_awaited || self.is_release_awaited;
        self.callback.keep_loop_alive(is_awaited);
        self.callback.keep_callback_alive(is_awaited || lender.has_loans());
    }
}
