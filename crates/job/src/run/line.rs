//! The drains of one scope. A drain cannot finish before the one ahead of it, so only the first is
//! in a pool, and each names the next as its successor.

use super::Run;
use std::sync::{Arc, Weak};

const SHORTEST_TIDIED: usize = 16;

/// A drain that is cancelled stays in line until a later one joins, or its turn comes.
#[derive(Default)]
pub(super) struct Line {
    /// Oldest first.
    drains: Vec<Weak<Run>>,
    len_when_tidied: usize,
}

impl Line {
    /// Adds a drain, and says whether another is ahead of it. If not, it needs a pool.
    pub(super) fn join(&mut self, drain: &Arc<Run>) -> bool {
        if self.drains.len() >= SHORTEST_TIDIED.max(2 * self.len_when_tidied) {
            self.tidy();
        }
        while let Some(last) = self.drains.last().map(Weak::upgrade) {
            if last.as_ref().is_some_and(|last| precede(last, drain)) {
                break;
            }
            // One by one, since dropping a long chain at once would overflow the stack.
            drop(last.and_then(|last| last.take_successor()));
            self.drains.pop();
        }
        self.drains.push(Arc::downgrade(drain));
        self.drains.len() > 1
    }

    /// Each drain keeps the next alive, so the last is the last to go.
    pub(super) fn is_over(&self) -> bool {
        self.drains.last().is_none_or(|last| last.strong_count() == 0)
    }

    /// Takes out those that have finished.
    fn tidy(&mut self) {
        // These are dropped oldest first, so again no chain goes at once.
        let all = Vec::from_iter(self.drains.iter().filter_map(Weak::upgrade));
        let Some((last, earlier)) = all.split_last() else { return self.drains.clear() };
        let kept = Vec::from_iter(earlier.iter().filter(|run| !run.is_finished()).chain([last]));
        for pair in kept.windows(2) {
            precede(pair[0], pair[1]);
        }
        self.drains = Vec::from_iter(kept.into_iter().map(Arc::downgrade));
        self.len_when_tidied = self.drains.len();
    }
}

/// Has `next` follow `ahead`, unless that has finished and may have passed its turn on already.
fn precede(ahead: &Run, next: &Arc<Run>) -> bool {
    let mut ending = ahead.ending.lock();
    let is_in_time = !ahead.is_finished();
    if is_in_time {
        ending.successor = Some(Arc::clone(next));
    }
    is_in_time
}
