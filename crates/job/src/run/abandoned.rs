//! Descriptors that a run has given up on, which a device may still carry out.

use dml_device::Flight;
use std::{mem, time::Instant};

/// How things stand with all of a run's strays.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Landing {
    /// None is left.
    Landed,
    /// Some are sure to be answered, or still have time.
    Expected,
    /// All that are left have missed their timeouts.
    Overdue,
}

struct Stray {
    flight: Flight,
    /// When it is overdue; never, if `None`.
    deadline: Option<Instant>,
    was_recalled: bool,
    is_overdue: bool,
}

impl Stray {
    fn look_at_clock(&mut self) {
        if !self.is_overdue && self.deadline.is_some_and(|time| time <= Instant::now()) {
            self.is_overdue = true;
            self.flight.note_overdue();
        }
    }
}

#[derive(Default)]
pub(super) struct Strays {
    flights: Vec<Stray>,
    /// Memory of the run's own that its descriptors name.
    pub(super) scratch: Option<Box<dyn Send>>,
}

impl Strays {
    pub(super) fn add(&mut self, flight: Flight, deadline: Option<Instant>) {
        self.flights
            .push_mut(Stray { flight, deadline, was_recalled: false, is_overdue: false })
            .look_at_clock();
    }

    /// Lets go of those that have landed, having first asked for early answers if `recall`.
    pub(super) fn check(&mut self, recall: bool) -> Landing {
        for stray in self.flights.iter_mut().filter(|stray| recall && !stray.was_recalled) {
            stray.was_recalled = true;
            if stray.flight.recall() {
                (stray.deadline, stray.is_overdue) = (None, false);
            }
        }
        self.flights.retain(|stray| stray.flight.awaited().is_some());
        self.flights.iter_mut().for_each(Stray::look_at_clock);
        if self.flights.is_empty() {
            Landing::Landed
        } else if self.flights.iter().all(|stray| stray.is_overdue) {
            Landing::Overdue
        } else {
            Landing::Expected
        }
    }
}

impl Drop for Strays {
    fn drop(&mut self) {
        if self.flights.iter().any(|stray| stray.flight.awaited().is_some()) {
            mem::forget(self.scratch.take());
        }
    }
}
