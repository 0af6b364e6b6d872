//! Whether a queue answers, and whether its device's answers are errors.

use crate::records::Records;
use parking_lot::Mutex;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// A device that gives this many errors in a row is out of use.
const MOST_ERRORS: u32 = 3;

/// What a device's queues share of their health.
#[derive(Default)]
pub(crate) struct Errors {
    in_a_row: AtomicU32,
    /// How often it has been taken back since it last did a job's work well.
    returns: AtomicU32,
}

/// How a queue has been answering. Whoever asks looks at the records that it has left unanswered,
/// so its return depends on no thread.
pub struct Health {
    /// Spares a healthy queue's users the lock.
    is_silent: AtomicBool,
    overdue: Mutex<Vec<(Arc<Records>, usize)>>,
    errors: Arc<Errors>,
}

impl Health {
    pub(crate) fn new(errors: Arc<Errors>) -> Self {
        Self { is_silent: false.into(), overdue: Mutex::default(), errors }
    }

    /// Whether it is in use.
    pub fn is_good(&self) -> bool {
        self.is_answering() && !self.is_erring()
    }

    /// False from a missed timeout until any descriptor that missed one, or a recheck, is answered.
    pub fn is_answering(&self) -> bool {
        !self.is_silent.load(Relaxed) || self.has_answered()
    }

    fn is_erring(&self) -> bool {
        self.errors.in_a_row.load(Relaxed) >= MOST_ERRORS
    }

    /// Notes an error that is the device's own fault.
    pub fn note_error(&self) {
        self.errors.in_a_row.update(Relaxed, Relaxed, |count| count.saturating_add(1));
    }

    /// Notes that the device has done a job's work well, or has been mended.
    pub fn note_success(&self) {
        if self.errors.in_a_row.load(Relaxed) != 0 {
            self.errors.in_a_row.store(0, Relaxed);
            self.errors.returns.store(0, Relaxed);
        }
    }

    /// Takes the queue back after a good recheck. That proves little, so one error puts it out again.
    pub(crate) fn note_recovery(&self) {
        let mut overdue = self.overdue.lock();
        overdue.clear();
        self.is_silent.store(false, Relaxed);
        if self.is_erring() {
            self.errors.in_a_row.store(MOST_ERRORS - 1, Relaxed);
            self.errors.returns.fetch_add(1, Relaxed);
        }
    }

    pub(crate) fn returns(&self) -> u32 {
        self.errors.returns.load(Relaxed)
    }

    #[cold]
    fn has_answered(&self) -> bool {
        let mut overdue = self.overdue.lock();
        if overdue.iter().any(|(records, index)| records.slot(*index).is_answered()) {
            *overdue = Vec::new();
            self.is_silent.store(false, Relaxed);
        }
        !self.is_silent.load(Relaxed)
    }

    /// Stops watching records whose answers will say nothing of the device.
    pub(crate) fn ignore(&self, records: &Arc<Records>) {
        if !self.is_answering() {
            self.overdue.lock().retain(|(watched, _)| !Arc::ptr_eq(watched, records));
        }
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
        formatter.write_str(if self.is_good() { "in use" } else { "out of use" })
    }
}
