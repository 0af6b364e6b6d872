//! One thread's unfinished jobs, and the holds on their buffers.

use crate::hold::Holds;
use crate::platform::Backend;
use dml_descriptor::Opcode;
use dml_job::{Job, Run};
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{mem, thread};

/// How long a thread that is ending waits for devices before it leaks their buffers.
const GRACE: Duration = Duration::from_millis(250);

/// What is needed to report on a run.
#[derive(Clone, Copy)]
pub(crate) struct Summary {
    pub(crate) job: Job,
    pub(crate) opcode: Opcode,
    pub(crate) task_count: usize,
}

pub(crate) struct Pending {
    pub(crate) run: Arc<Run>,
    pub(crate) summary: Summary,
    /// Whose devices have it, if any do.
    pub(crate) backend: Option<Arc<Backend>>,
    /// Whether a waiting caller may do the work, or must leave it to the pool that was asked for.
    pub(crate) caller_helps: bool,
    pub(crate) holds: Holds,
}

#[derive(Default)]
pub(crate) struct InFlight {
    pending: HashMap<u32, Pending>,
    last_ticket: u32,
    /// Jobs that timed out, whose memory a device may still write to.
    lingering: Vec<(Arc<Run>, Holds)>,
}

impl InFlight {
    pub(crate) fn add(&mut self, pending: Pending) -> u32 {
        // Tickets stay small enough for JavaScript to treat as integers.
        const TICKETS: u32 = 1 << 30;
        loop {
            self.last_ticket = (self.last_ticket + 1) % TICKETS;
            if !self.pending.contains_key(&self.last_ticket) {
                self.pending.insert(self.last_ticket, pending);
                return self.last_ticket;
            }
        }
    }

    pub(crate) fn get(&self, ticket: u32) -> Option<&Pending> {
        self.pending.get(&ticket)
    }

    /// Removes a job if it has finished.
    pub(crate) fn collect(&mut self, ticket: u32) -> Option<(Arc<Run>, Summary)> {
        self.get(ticket).filter(|pending| pending.run.is_finished())?;
        let Pending { run, summary, holds, .. } = self.pending.remove(&ticket)?;
        self.release(&run, holds);
        Some((run, summary))
    }

    /// Lets go of a finished run's buffers, as soon as no device can reach them.
    pub(crate) fn release(&mut self, run: &Arc<Run>, holds: Holds) {
        self.lingering.push((Arc::clone(run), holds));
        self.lingering.retain(|(run, _)| !run.is_quiet());
    }

    /// What a drain on this platform waits for: every job but those on another's devices.
    pub(crate) fn before_drain(&self, backend: Option<&Arc<Backend>>) -> Vec<Arc<Run>> {
        let is_ours = |other| backend.is_some_and(|backend| Arc::ptr_eq(backend, other));
        let earlier =
            self.pending.values().filter(|pending| pending.backend.as_ref().is_none_or(is_ours));
        earlier.map(|pending| Arc::clone(&pending.run)).collect()
    }
}

/// The thread is ending, so nobody wants the results.
impl Drop for InFlight {
    fn drop(&mut self) {
        self.lingering
            .extend(self.pending.drain().map(|(_, pending)| (pending.run, pending.holds)));
        self.lingering.iter().for_each(|(run, _)| run.cancel());
        let started = Instant::now();
        for (run, holds) in self.lingering.drain(..) {
            while !run.is_quiet() && started.elapsed() < GRACE {
                thread::sleep(Duration::from_micros(200));
            }
            if !run.is_quiet() {
                mem::forget(holds);
            }
        }
    }
}
