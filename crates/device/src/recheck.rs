//! Trying a queue that is out of use with work of our own, whose failure costs nothing.
//!
//! Rechecks belong to no job, so they are in no trace and no statistics.

use crate::{Flight, OpenQueue};
use dml_descriptor::{Code, Command, Op, Opcode};
use parking_lot::Mutex;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// It doubles with each recheck that is unanswered, and each return that the device did not keep up.
const LEAST_INTERVAL: Duration = Duration::from_millis(25);
const MOST_RETURNS_COUNTED: u32 = 8;

/// A move's source and destination, aligned so as to lie within one page.
#[repr(align(16))]
struct Memory([AtomicU8; 16]);

static MEMORY: Memory = Memory([const { AtomicU8::new(0) }; _]);

#[derive(Default)]
pub(crate) struct Rechecks {
    /// Whether there is any state, which spares a healthy queue's users the lock.
    is_active: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    unanswered: Vec<Flight>,
    next_at: Option<Instant>,
}

impl OpenQueue {
    /// Takes the queue back if it has answered a recheck well, and sends one if that is due.
    #[inline]
    pub fn recheck(&self) {
        if self.rechecks.is_active.load(Relaxed) || !self.queue.health.is_good() {
            self.advance_rechecks();
        }
    }

    #[cold]
    fn advance_rechecks(&self) {
        let Some(mut state) = self.rechecks.state.try_lock() else { return };
        let (State { unanswered, next_at }, health) = (&mut *state, &self.queue.health);
        for flight in unanswered.extract_if(.., |flight| flight.awaited().is_none()) {
            if is_sound(flight.first_exchange().1.outcome(Opcode::MemMove).code) {
                health.note_recovery();
            }
        }
        let now = Instant::now();
        if health.is_good() {
            *next_at = None;
        } else if next_at.is_none_or(|due| due <= now) {
            if next_at.is_some() && self.spare_entries() > 0 {
                unanswered.extend(self.send_recheck());
            }
            let waiting = unanswered.len().saturating_sub(1) as u32;
            let doublings = health.returns().min(MOST_RETURNS_COUNTED) + waiting;
            *next_at = Some(now + LEAST_INTERVAL * 2_u32.saturating_pow(doublings));
        }
        self.rechecks.is_active.store(next_at.is_some() || !unanswered.is_empty(), Relaxed);
    }

    fn send_recheck(&self) -> Option<Flight> {
        // A write makes the page present and writable, so that a real device does not fault on it.
        MEMORY.0[0].store(0, Relaxed);
        let src = ptr::from_ref(&MEMORY).expose_provenance();
        let op = Some(Op::Move { src, dst: src + 8, len: 8 }).filter(|op| self.offers(op));
        let command = Command::new(op.unwrap_or(Op::Nop));
        // SAFETY: its memory is static, and nobody reads it.
        unsafe { Flight::launch(self.port()?, &self.queue, &[command], false) }.ok()
    }
}

/// Whether a working device could give this answer to a recheck.
const fn is_sound(code: Code) -> bool {
    matches!(code, Code::Success | Code::PageFault | Code::BadOpcode)
}
