//! Descriptors that a run has given up on, which a device may still carry out.

use dml_device::Flight;
use std::{mem, time::Instant};

/// How things stand with all of a run's abandoned flights.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Answers {
    /// None is left.
    Complete,
    /// Some are sure to be answered, or still have time.
    Expected,
    /// All that are left have missed their timeouts.
    Overdue,
}

struct AbandonedFlight {
    flight: Flight,
    /// When it is overdue; never, if `None`.
    deadline: Option<Instant>,
    was_recalled: bool,
    is_overdue: bool,
}

impl AbandonedFlight {
    fn look_at_clock(&mut self) {
        if !self.is_overdue && self.deadline.is_some_and(|time| time <= Instant::now()) {
            self.is_overdue = true;
            self.flight.note_overdue();
        }
    }
}

#[derive(Default)]
pub(super) struct Abandoned {
    flights: Vec<AbandonedFlight>,
    /// Memory of the run's own that its descriptors name.
    pub(super) scratch: Option<Box<dyn Send>>,
}

impl Abandoned {
    pub(super) fn add(&mut self, flight: Flight, deadline: Option<Instant>) {
        self.flights
            .push_mut(AbandonedFlight { flight, deadline, was_recalled: false, is_overdue: false })
            .look_at_clock();
    }

    /// Lets go of those that have landed, having first asked for early answers if `recall`.
    pub(super) fn check(&mut self, recall: bool) -> Answers {
        for each in self.flights.iter_mut().filter(|each| recall && !each.was_recalled) {
            each.was_recalled = true;
            if each.flight.recall() {
                (each.deadline, each.is_overdue) = (None, false);
            }
        }
        self.flights.retain(|each| each.flight.awaited().is_some());
        self.flights.iter_mut().for_each(AbandonedFlight::look_at_clock);
        if self.flights.is_empty() {
            Answers::Complete
        } else if self.flights.iter().all(|each| each.is_overdue) {
            Answers::Overdue
        } else {
            Answers::Expected
        }
    }
}

impl Drop for Abandoned {
    fn drop(&mut self) {
        if self.flights.iter().any(|each| each.flight.awaited().is_some()) {
            mem::forget(self.scratch.take());
        }
    }
}
