//! A new run, on its way to a pool or to its end on the calling thread.

use crate::{Completions, Pool, Run, Scope, SubmissionId, Trial};
use std::sync::Arc;

/// A run that has yet to take a step.
pub struct Launch<'a> {
    /// The run.
    pub run: Arc<Run>,
    /// Whether a caller that waits may do the work, or must leave it to the pool that it asked for.
    pub caller_helps: bool,
    pub(crate) pool: &'a Pool,
    pub(crate) scope: Scope,
    /// Whether its time goes on waiting for devices or other runs, and not on the CPU.
    pub(crate) mostly_waits: bool,
    pub(crate) leaves_thread: bool,
    pub(crate) trial: Option<Trial<'a>>,
}

impl Launch<'_> {
    /// Gives the run to its pool, to be announced under `id`. If this says no, the caller must wait
    /// for it and then call [`Self::end`].
    pub fn hand_over(&self, completions: &Arc<Completions>, id: SubmissionId) -> bool {
        let Self { run, pool, .. } = self;
        if !self.leaves_thread {
            return false;
        }
        // The first step shows whether a queue will have it.
        if self.mostly_waits {
            run.poll();
        }
        if run.is_finished() {
            return false;
        }
        completions.enter(run, id, self.scope);
        if self.mostly_waits { pool.watch(run) } else { pool.submit(run) }
    }

    /// Has the pool watch a run that has finished and is not quiet, to be announced under `id`.
    pub fn watch_until_quiet(&self, completions: &Arc<Completions>, id: SubmissionId) {
        completions.enter(&self.run, id, self.scope);
        self.pool.watch(&self.run);
    }

    /// Call it as soon as the run has finished on the calling thread.
    pub fn end(self) {
        self.trial.into_iter().for_each(Trial::end);
    }
}
