//! Runs that wait their turn, first come first served.
//!
//! Only the front of a line is stepped. The rest sleep, so a long line costs other work nothing.

use super::Context;
use super::context::StepState;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;

/// With only the first awake, a pool would admit one run for each round of all that it watches.
const FRONT: usize = 32;

/// The runs in line, by their places' numbers.
#[derive(Default)]
pub(crate) struct Line(Mutex<BTreeMap<u64, Arc<StepState>>>);

/// A run's place in a line, which is given up when this is dropped.
pub(crate) struct Place {
    line: Arc<Line>,
    number: u64,
}

impl Line {
    pub(crate) fn join(self: &Arc<Self>, context: &Context) -> Place {
        let mut waiting = self.0.lock();
        let number = waiting.last_key_value().map_or(0, |(last, _)| last + 1);
        waiting.insert(number, context.step_state());
        Place { line: Arc::clone(self), number }
    }

    pub(crate) fn len(&self) -> usize {
        self.0.lock().len()
    }
}

impl Place {
    pub(crate) fn is_in(&self, line: &Arc<Line>) -> bool {
        Arc::ptr_eq(&self.line, line)
    }

    pub(crate) fn is_first(&self) -> bool {
        self.line.0.lock().range(..self.number).next().is_none()
    }

    /// If not, its run may sleep, and is woken when it is.
    pub(crate) fn is_near_front(&self) -> bool {
        self.line.0.lock().range(..self.number).nth(FRONT - 1).is_none()
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut waiting = self.line.0.lock();
        waiting.remove(&self.number);
        let last_in_front = waiting.iter().nth(FRONT - 1);
        let promoted = last_in_front.filter(|(number, _)| **number > self.number);
        let promoted = promoted.map(|(_, run)| Arc::clone(run));
        // Waking takes a pool's lock.
        drop(waiting);
        promoted.inspect(|run| run.wake());
    }
}
