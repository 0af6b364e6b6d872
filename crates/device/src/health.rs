//! Whether a queue answers.

use crate::records::Records;
use parking_lot::Mutex;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The descriptors that a queue has left unanswered past their timeouts. Whoever asks looks at
/// their records, so a queue's return depends on no thread.
#[derive(Default)]
pub struct Health {
    /// Spares a healthy queue's users the lock.
    is_silent: AtomicBool,
    overdue: Mutex<Vec<(Arc<Records>, usize)>>,
}

impl Health {
    /// False from a missed timeout until any descriptor that missed one is answered.
    pub fn is_good(&self) -> bool {
        !self.is_silent.load(Relaxed) || self.has_answered()
    }

    #[cold]
    fn has_answered(&self) -> bool {
        let mut overdue = self.overdue.lock();
        if overdue.iter().any(|(records, index)| records.slot(*index).is_answered()) {
            *overdue = Vec::new();
            self.is_silent.store(false, Relaxed);
        }
        overdue.is_empty()
    }

    pub(crate) fn await_answer(&self, records: &Arc<Records>, index: usize) {
        /// Queues answer roughly in order, so a few of the oldest stand for all.
        const MOST_WATCHED: usize = 16;
        // Answers to an earlier silence say nothing of this one.
        self.has_answered();
        let mut overdue = self.overdue.lock();
        if overdue.len() < MOST_WATCHED {
            overdue.push((Arc::clone(records), index));
        }
        self.is_silent.store(true, Relaxed);
    }
}

impl fmt::Debug for Health {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(if self.is_good() { "answering" } else { "silent" })
    }
}
