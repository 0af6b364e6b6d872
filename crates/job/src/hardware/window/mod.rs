//! A job's flights, over all the queues that may take them.

mod offer;
mod usage;
mod waiting;

pub(super) use offer::Offer;

use super::Offload;
use super::select::Kind;
use crate::run::Watch;
use crate::{Attempt, DeviceStop, Failure};
use dml_descriptor::Code;
use dml_device::{Flight, OpenQueue, Probe};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;
use usage::Usages;
use waiting::Waiting;

/// What a flight is for.
pub(super) enum Purpose<T> {
    Work(T),
    Probe(Probe),
}

/// A flight that a queue has taken.
pub(super) struct Sent<'a, T> {
    pub(super) queue: &'a OpenQueue,
    pub(super) watch: Watch<'a>,
    pub(super) purpose: Purpose<T>,
}

struct InFlight<'a, T> {
    sent: Sent<'a, T>,
    /// Whether it is the job's first with work, which is kept for inspection.
    is_first: bool,
    _extra: Option<Counted<'a>>,
}

/// Adds one to a count for as long as it lives.
struct Counted<'a>(&'a AtomicUsize);

impl<'a> Counted<'a> {
    fn new(count: &'a AtomicUsize) -> Self {
        count.fetch_add(1, Relaxed);
        Self(count)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

/// The end of a flight with work.
pub(super) struct Ended<'a, T> {
    pub(super) queue: &'a OpenQueue,
    pub(super) work: T,
    /// `None` if it is overdue.
    pub(super) flight: Option<Flight>,
}

pub(super) struct Window<'a, T> {
    offload: &'a Offload<'a>,
    usages: Usages,
    /// The candidates for the commands of one kind, best first.
    ranking: Option<(Kind, Vec<&'a OpenQueue>)>,
    flights: Vec<InFlight<'a, T>>,
    has_sent_work: bool,
    /// Set while no queue takes anything, with nothing in flight.
    waiting: Option<Waiting>,
    /// What the last queue was dropped for, as far as the hardware path reports that.
    trouble: Option<Result<DeviceStop, Box<Failure>>>,
}

impl<'a, T> Window<'a, T> {
    pub(super) fn new(offload: &'a Offload<'a>) -> Self {
        Self {
            offload,
            usages: Usages::default(),
            ranking: None,
            flights: Vec::new(),
            has_sent_work: false,
            waiting: None,
            trouble: None,
        }
    }

    pub(super) const fn is_empty(&self) -> bool {
        self.flights.is_empty()
    }

    /// Gives up its only flight, if that is as wanted.
    pub(super) fn take_only(
        &mut self,
        is_wanted: impl Fn(&Purpose<T>) -> bool,
    ) -> Option<Sent<'a, T>> {
        let is_only = matches!(&self.flights[..], [only] if is_wanted(&only.sent.purpose));
        self.flights.pop_if(|_| is_only).map(|only| only.sent)
    }

    pub(super) fn adopt(&mut self, sent: Sent<'a, T>) {
        let (usage, is_work) =
            (&mut self.usages[sent.queue], matches!(sent.purpose, Purpose::Work(_)));
        usage.flights += 1;
        usage.len += weight(sent.watch.flight());
        usage.is_held_up |= !is_work;
        let is_first = is_work && !std::mem::replace(&mut self.has_sent_work, true);
        let _extra = (!self.is_empty()).then(|| Counted::new(&sent.queue.extra_flights));
        self.flights.push(InFlight { sent, is_first, _extra });
        self.offload.begin();
    }

    pub(super) fn give_up_on(&mut self, queue: &OpenQueue) {
        self.usages[queue].is_dropped = true;
    }

    /// Adds the flights that have landed or are overdue to `ends`, oldest first, and says
    /// whether there were any. A probe that is overdue is an error on the hardware path.
    pub(super) fn collect(&mut self, ends: &mut Vec<Ended<'a, T>>) -> Attempt<bool> {
        if self.is_empty() {
            return Ok(false);
        }
        let (now, offload) = (Instant::now(), self.offload);
        let has_landed = |each: &mut InFlight<T>| each.sent.watch.flight().awaited().is_none();
        // A round ends when all of it has been answered.
        if offload.is_repeatable()
            && !self.flights.iter_mut().all(has_landed)
            && !self.flights.iter().any(|each| each.sent.watch.is_overdue(now))
        {
            return Ok(false);
        }
        let mut ended = Vec::from_iter(self.flights.extract_if(.., has_landed));
        self.usages.used().for_each(|usage| usage.has_answered = false);
        ended.iter().for_each(|each| self.usages[each.sent.queue].has_answered = true);
        // A flight that waits behind the job's own is not late while those are being answered.
        ended.extend(self.flights.extract_if(.., |InFlight { sent, .. }| {
            if self.usages[sent.queue].has_answered {
                sent.watch.renew(now, offload.timeout());
            }
            sent.watch.is_overdue(now)
        }));
        let mut verdict = Ok(!ended.is_empty());
        if !ended.is_empty() {
            self.usages.used().for_each(|usage| usage.is_held_up = false);
        }
        for InFlight { sent: Sent { queue, watch, purpose }, is_first, .. } in ended {
            let usage = &mut self.usages[queue];
            usage.flights -= 1;
            usage.len -= weight(watch.flight());
            match (purpose, watch.into_landed()) {
                (Purpose::Work(work), flight) => {
                    flight.iter().for_each(|flight| offload.count_flight(queue, flight, is_first));
                    ends.push(Ended { queue, work, flight });
                }
                (Purpose::Probe(probe), Some(flight)) => self.judge(probe, queue, &flight),
                (Purpose::Probe(_), None) if offload.route.automatic => {}
                (Purpose::Probe(_), None) => verdict = Err(offload.silence(queue)),
            }
        }
        for InFlight { sent, .. } in &self.flights {
            self.usages[sent.queue].is_held_up |= matches!(sent.purpose, Purpose::Probe(_));
        }
        verdict
    }

    fn judge(&mut self, probe: Probe, queue: &OpenQueue, flight: &Flight) {
        let record = flight.first_exchange().1;
        let Err(code) = probe.judge(queue, &record) else { return self.offload.note_progress() };
        if !matches!(code, Code::PageFault | Code::PageRefused) {
            self.offload.count_error(queue, &probe.command(queue).op, &record);
        }
        let is_retried = code == Code::PageFault && self.offload.may_retry();
        let failures = &mut self.usages[queue].failed_probes;
        *failures += u8::from(!is_retried);
        if *failures >= Probe::ATTEMPTS {
            self.give_up_on(queue);
            self.trouble = Some(Ok(self.offload.stop(queue, &record)));
        }
    }

    /// Ends a step in which nothing could be done.
    pub(super) fn pause(&self) -> impl Future<Output = ()> + use<'a, T> {
        if self.waiting.as_ref().is_some_and(Waiting::can_sleep) {
            return self.offload.context.rest(None);
        }
        let now = Instant::now();
        let is_awaited = |queue: &&OpenQueue| match self.is_empty() {
            true => self.waiting.is_some(),
            false => self.usages[queue].flights > 0,
        };
        let awaited = self.offload.within_reach().filter(is_awaited);
        let slack = awaited.map(|queue| queue.queue.load.forecast(now).slack()).min();
        self.flights.first().inspect(|oldest| oldest.sent.watch.doze());
        self.offload.context.rest(Some(slack.unwrap_or_default()))
    }
}

/// What a flight takes of a window. Its descriptors' memory counts too, in a batch of tiny tasks.
fn weight(flight: &Flight) -> usize {
    flight.size().max(flight.command_count() << 10)
}
