//! A job on the hardware path that has nothing in flight, and that no queue would take.

use super::{Offer, Window};
use crate::run::Place;
use crate::{Attempt, Reason, fail};
use dml_descriptor::Command;
use dml_device::OpenQueue;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A blocking call gives a queue that is out of use this long, in case it has only just come back.
const GRACE: Duration = Duration::from_millis(20);

pub(super) struct Waiting {
    since: Instant,
    /// One in the line of each queue that it waits for.
    places: Vec<Place>,
}

impl Waiting {
    pub(super) fn can_sleep(&self) -> bool {
        !self.places.is_empty() && !self.places.iter().any(Place::is_near_front)
    }
}

impl<'a, T> Window<'a, T> {
    /// Whether the queue's line lets this job send now.
    pub(super) fn has_turn(&self, queue: &OpenQueue) -> bool {
        let line = self.offload.line(queue);
        let mut places = self.waiting.iter().flat_map(|waiting| &waiting.places);
        match places.find(|place| place.is_in(line)) {
            Some(place) => place.is_first(),
            None => !self.offload.waits() || line.len() == 0,
        }
    }

    /// Waits, or says why not. `full` is empty if every candidate is out of use.
    pub(super) fn wait(&mut self, command: &Command, full: Vec<&'a OpenQueue>) -> Attempt<Offer> {
        let (offload, timeout) = (self.offload, self.offload.timeout());
        let Some(first) = self.candidates(command).next() else {
            return match self.trouble.take() {
                Some(trouble) => trouble.map(Offer::Stopped),
                // A probe has ruled out the last one.
                None => offload.check(command).map(|()| Offer::Unfit(Reason::Unsupported)),
            };
        };
        // One may be holding the entry that this job waits for, or may bring its queue back.
        self.candidates(command).for_each(OpenQueue::recheck);
        let on_loan: usize = full.iter().map(|queue| queue.extra_flights.load(Relaxed)).sum();
        if on_loan > 0 && full.iter().all(|queue| offload.line(queue).len() < on_loan) {
            offload.begin();
        }
        let count = full.len();
        let (patience, awaited) = match (offload.waits(), count) {
            (true, 0) => (timeout, self.candidates(command).collect()),
            (true, _) => (timeout, full),
            (false, 0) if offload.route.is_blocking => (GRACE.min(timeout), Vec::new()),
            (false, _) => (Duration::ZERO, Vec::new()),
        };
        if self.stand_in_line(&awaited).elapsed() < patience {
            return Ok(Offer::Later);
        }
        let (name, time) = (&first.queue.config.name, timeout.as_millis());
        match (offload.has_begun(), count) {
            (true, _) => fail!(
                IntlHardwareTimeout,
                "no queue had room within {time} ms, and the job may be partly done; check the device with \
                 `dml selftest`, or raise the platform's timeoutMs"
            ),
            (false, 0) if offload.waits() => fail!(
                WorkQueueOverflowError,
                "{name} has not answered for {time} ms, and is out of use until it does; check the device with \
                 `dml selftest`, or use the automatic path"
            ),
            (false, 0) => fail!(
                WorkQueueOverflowError,
                "{name} did not answer within {time} ms, and is out of use until it does; check the device with \
                 `dml selftest`, wait for it with retrying(), or use the automatic path"
            ),
            (false, _) if offload.waits() => fail!(
                WorkQueueOverflowError,
                "every queue that could take the job ({count} tried) stayed full for {time} ms, which is as long as \
                 retrying() waits; check the device with `dml selftest`, or raise the platform's timeoutMs"
            ),
            (false, _) => fail!(
                WorkQueueOverflowError,
                "every queue that could take the job is full ({count} tried); wait for room with the path's \
                 retrying() or job.retry, or use the automatic path"
            ),
        }
    }

    /// Has a place in these queues' lines and no others, and says since when none has answered.
    fn stand_in_line(&mut self, queues: &[&OpenQueue]) -> Instant {
        let offload = self.offload;
        let Waiting { since, places } = self.waiting.get_or_insert_with(|| Waiting {
            since: Instant::now(),
            places: Vec::with_capacity(queues.len()),
        });
        let lines = || queues.iter().map(|queue| offload.line(queue));
        places.retain(|place| lines().any(|line| place.is_in(line)));
        for line in lines() {
            if !places.iter().any(|place| place.is_in(line)) {
                places.push(line.join(offload.context));
            }
        }
        queues.iter().filter_map(|queue| queue.last_answer()).fold(*since, Instant::max)
    }
}
