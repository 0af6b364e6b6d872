//! Finding the queue for a job's next flight, and what follows if there is none.

use super::{InFlight, Purpose, Sent, Window};
use crate::hardware::allot::{Allotment, Demand, window_len};
use crate::hardware::{select::Kind, why_unusable};
use crate::{Attempt, DeviceStop, Failure, Reason, Status};
use dml_descriptor::{Code, Command};
use dml_device::{Flight, Forecast, OpenQueue, Probe, Refusal};
use std::sync::Arc;
use std::time::Instant;

/// What came of looking for a queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::hardware) enum Offer {
    Taken,
    /// Nothing is to be sent just now.
    Later,
    /// No queue has room, and the job may use the CPU instead.
    Overflows,
    /// No queue will ever take it, so the CPU must.
    Unfit(Reason),
    /// The hardware path ends with this answer to a probe.
    Stopped(DeviceStop),
}

impl<'a, T> Window<'a, T> {
    /// Looks for a queue for the next flight of some work, which begins with `command`. `send`
    /// submits up to so many bytes, or gives `None` if no descriptor of the queue's can express them.
    pub(in crate::hardware) fn offer(
        &mut self,
        command: &Command,
        demand: Demand,
        send: impl FnMut(&'a OpenQueue, usize) -> Result<Option<(Flight, T)>, Refusal>,
    ) -> Attempt<Offer> {
        let offer = self.try_queues(command, demand, send);
        if !matches!(offer, Ok(Offer::Later)) {
            self.waiting = None;
        }
        offer
    }

    fn try_queues(
        &mut self,
        command: &Command,
        demand: Demand,
        mut send: impl FnMut(&'a OpenQueue, usize) -> Result<Option<(Flight, T)>, Refusal>,
    ) -> Attempt<Offer> {
        let offload = self.offload;
        let is_probe = |each: &InFlight<T>| matches!(each.sent.purpose, Purpose::Probe(_));
        if demand.stays_whole() && self.flights.iter().any(is_probe) {
            return Ok(Offer::Later);
        }
        self.rank_for(command, demand.len);
        let (mut full, mut is_unfit, mut was_refused) = (Vec::new(), false, false);
        for (queue, allotment) in self.choices(command, demand) {
            if !self.has_turn(queue) {
                full.push(queue);
                continue;
            }
            let sent = match Probe::due(queue, &command.op) {
                // SAFETY: the probe's memory is static.
                Some(probe) => unsafe { queue.submit(&[probe.command(queue)], false) }
                    .map(|flight| Some((flight, Purpose::Probe(probe)))),
                None => send(queue, allotment.len)
                    .map(|sent| sent.map(|(flight, work)| (flight, Purpose::Work(work)))),
            };
            match sent {
                Ok(Some((flight, purpose))) => {
                    let watch = offload.context.watch(flight, offload.timeout());
                    self.adopt(Sent { queue, watch, purpose });
                    return Ok(Offer::Taken);
                }
                Ok(None) => is_unfit = true,
                Err(Refusal::Full) => {
                    if !self.is_empty() {
                        self.usages[queue].is_held_up = true;
                    }
                    was_refused = true;
                    full.push(queue);
                }
                Err(refusal) => {
                    self.give_up_on(queue);
                    self.trouble = Some(Err(refusal_failure(queue, refusal)));
                }
            }
        }
        if is_unfit && !was_refused {
            Ok(Offer::Unfit(Reason::Unsupported))
        } else if !self.is_empty() {
            Ok(Offer::Later)
        } else if offload.route.automatic {
            let is_hopeless = self.candidates(command).all(|queue| !queue.queue.health.is_good());
            Ok(match () {
                () if is_hopeless => Offer::Unfit(self.why_hopeless(command)),
                () if demand.cpu_speed.is_some() => Offer::Later,
                () => Offer::Overflows,
            })
        } else {
            self.wait(command, full)
        }
    }

    fn why_hopeless(&self, command: &Command) -> Reason {
        let ranked = self.ranking.iter().flat_map(|(_, ranked)| ranked).copied();
        match self.trouble {
            Some(Ok(DeviceStop { status, .. })) if status == Code::PageFault as u8 => {
                Reason::PageFault
            }
            _ => why_unusable(ranked.filter(|queue| queue.offers(&command.op)))
                .unwrap_or(Reason::Unsupported),
        }
    }

    fn rank_for(&mut self, command: &Command, len: usize) {
        let kind = Kind::of(command);
        if self.ranking.as_ref().is_none_or(|(ranked, _)| *ranked != kind) {
            self.ranking = Some((kind, self.offload.ranked_candidates(command, len)));
        }
    }

    /// Those that the job has not given up on, whether they answer or not.
    pub(super) fn candidates(&self, command: &Command) -> impl Iterator<Item = &'a OpenQueue> {
        let ranked = self.ranking.iter().flat_map(|(_, ranked)| ranked).copied();
        ranked.filter(|queue| !self.usages[queue].is_dropped && queue.offers(&command.op))
    }

    /// The queues to try, best first.
    fn choices(&self, command: &Command, demand: Demand) -> Vec<(&'a OpenQueue, Allotment)> {
        const WHOLE: Allotment = Allotment { len: usize::MAX, is_due: true, wait: 0.0 };
        // A job that would otherwise fail loses nothing by trying a device that has been giving errors.
        let is_good = |queue: &OpenQueue| queue.queue.health.is_good();
        let takes_any = !self.offload.route.automatic && !self.candidates(command).any(is_good);
        let answering = self
            .candidates(command)
            .filter(|queue| is_good(queue) || takes_any && queue.queue.health.is_answering());
        let mut choices = Vec::from_iter(answering.map(|queue| (queue, WHOLE)));
        if choices.iter().any(|(queue, _)| !queue.is_last_resort()) {
            choices.retain(|(queue, _)| !queue.is_last_resort());
        }
        // A job's first flight may have any entry, and with the CPU not helping, must have one.
        let (is_first, now) = (self.is_empty(), Instant::now());
        let is_forced = is_first && demand.cpu_speed.is_none();
        if is_forced && (demand.stays_whole() || choices.len() == 1) {
            return choices;
        }
        let mut devices = Vec::from_iter(choices.iter().map(|(queue, _)| &queue.queue.load));
        devices.sort_by_key(|load| Arc::as_ptr(load));
        devices.dedup_by_key(|load| Arc::as_ptr(load));
        let forecasts =
            Vec::from_iter(devices.iter().map(|load| match self.offload.is_repeatable() {
                true => Forecast { speed: None, ..load.forecast(now) },
                false => load.forecast(now),
            }));
        let allotments = demand.allot(&forecasts);
        let device_of = |queue: &OpenQueue| {
            devices.partition_point(|load| Arc::as_ptr(load) < Arc::as_ptr(&queue.queue.load))
        };
        let mut loads = vec![(0, 0); devices.len()];
        for (queue, allotment) in &mut choices {
            let (usage, device) = (self.usages[queue], device_of(queue));
            loads[device] = (loads[device].0 + usage.flights, loads[device].1 + usage.len);
            *allotment = allotments[device];
        }
        choices.retain(|(queue, allotment)| {
            let ((flights, len), forecast) =
                (loads[device_of(queue)], &forecasts[device_of(queue)]);
            let has_room = !self.usages[queue].is_held_up
                && queue.spare_entries() > 0
                && (flights < 2 || len < window_len(forecast));
            is_forced || allotment.is_due && (is_first || has_room)
        });
        // The sort is stable, so the ranking settles ties.
        choices.sort_by_key(|(queue, Allotment { is_due, wait, .. })| {
            (!is_due, wait.to_bits(), queue.split_penalty(demand.len), self.usages[queue].flights)
        });
        choices
    }
}

fn refusal_failure(queue: &OpenQueue, refusal: Refusal) -> Box<Failure> {
    let name = &queue.queue.config.name;
    match refusal {
        Refusal::Unopened(reason) => {
            Failure::new(Status::WorkQueuesNotAvailable, || format!("{name} is unusable: {reason}"))
        }
        Refusal::Failed(error) => Failure::new(Status::InitHwNotSupported, || {
            format!("{name} refused a descriptor: {error}; check it with `dml selftest`")
        }),
        Refusal::Full => unreachable!("a full queue is no failure of its own"),
    }
}
