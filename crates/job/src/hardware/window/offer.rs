//! Finding the queue for a job's next flight, and what follows if there is none.

use super::{Counted, Flying, Purpose, Sent, Window};
use crate::hardware::allot::{Allotment, Demand, window_len};
use crate::hardware::{probe::Probe, select::Kind};
use crate::{Attempt, Failure, Status, fail};
use dml_descriptor::{Code, Command};
use dml_device::{Flight, OpenQueue, Refusal};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A job that has waited this long for its first entry has those that are under way make room.
const STARVATION: Duration = Duration::from_millis(10);
/// How long each of those leaves its entry free.
const COURTESY: Duration = Duration::from_millis(1);

/// What came of looking for a queue.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::hardware) enum Offer {
    Taken,
    /// Nothing is to be sent just now.
    Later,
    /// No queue has room, and the job may use the CPU instead.
    Overflows,
    /// No queue will ever take it, so the CPU must.
    Unfit,
    /// The hardware path ends with this status of a probe's.
    Stopped(Code),
}

/// Why the queues that were tried took nothing.
#[derive(Default)]
struct Turnout<'a> {
    full: Vec<&'a OpenQueue>,
    is_unfit: bool,
}

impl<'a, T> Window<'a, T> {
    /// Looks for a queue for the next flight of some work, which begins with `command`. `send`
    /// submits up to so many bytes, or gives `None` if no descriptor of the queue's can express them.
    pub(in crate::hardware) fn offer(
        &mut self,
        command: &Command,
        demand: Demand,
        mut send: impl FnMut(&'a OpenQueue, usize) -> Result<Option<(Flight, T)>, Refusal>,
    ) -> Attempt<Offer> {
        let (offload, mut turnout) = (self.offload, Turnout::default());
        let is_probe = |flying: &Flying<T>| matches!(flying.sent.purpose, Purpose::Probe(_));
        if demand.stays_whole() && self.flights.iter().any(is_probe) {
            return Ok(Offer::Later);
        }
        self.aim_at(command, demand.len);
        for (queue, allotment) in self.bids(command, demand) {
            let sent = match Probe::due(queue, &command.op) {
                _ if self.gives_way(queue) => Err(Refusal::Full),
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
                Ok(None) => turnout.is_unfit = true,
                Err(Refusal::Full) => {
                    if !self.is_empty() {
                        self.usages[queue].is_held_up = true;
                    }
                    turnout.full.push(queue);
                }
                Err(refusal) => {
                    self.give_up_on(queue);
                    self.trouble = Some(Err(refusal_failure(queue, refusal)));
                }
            }
        }
        if turnout.is_unfit && turnout.full.is_empty() {
            Ok(Offer::Unfit)
        } else if !self.is_empty() {
            Ok(Offer::Later)
        } else if offload.route.automatic {
            let is_hopeless = self.candidates(command).all(|queue| !queue.queue.health.is_good());
            Ok(match () {
                () if is_hopeless => Offer::Unfit,
                () if demand.cpu_speed.is_some() => Offer::Later,
                () => Offer::Overflows,
            })
        } else {
            self.bear_blockage(command, &turnout.full)
        }
    }

    /// A long job would otherwise take its entry back in the step that frees it, and never share it.
    fn gives_way(&self, queue: &OpenQueue) -> bool {
        self.has_sent_work
            && self.is_empty()
            && queue.starving_jobs.load(Relaxed) > 0
            && self.blocked_since.is_none_or(|since| since.elapsed() < COURTESY)
    }

    /// For how long the job has got nowhere. One that is partly done may have given way, so it waits
    /// for as long as the queues keep answering.
    fn time_stuck(&mut self, full: &[&'a OpenQueue]) -> Duration {
        let blocked = self.blocked_since.get_or_insert_with(Instant::now).elapsed();
        if !self.has_sent_work {
            if let Some(queue) = full.first().filter(|_| blocked >= STARVATION) {
                self.starving.get_or_insert_with(|| Counted::new(&queue.starving_jobs));
            }
            return blocked;
        }
        let answered = full.iter().map(|open| open.queue.counters.descriptors.load(Relaxed)).sum();
        self.movement.take_if(|(earlier, _)| *earlier != answered);
        self.movement.get_or_insert_with(|| (answered, Instant::now())).1.elapsed()
    }

    fn aim_at(&mut self, command: &Command, len: usize) {
        let kind = Kind::of(command);
        if self.aim.as_ref().is_none_or(|(aim, _)| *aim != kind) {
            self.aim = Some((kind, self.offload.ranked_candidates(command, len)));
        }
    }

    /// Those that the job has not given up on, whether they answer or not.
    fn candidates(&self, command: &Command) -> impl Iterator<Item = &'a OpenQueue> {
        let ranked = self.aim.iter().flat_map(|(_, ranked)| ranked).copied();
        ranked.filter(|queue| !self.usages[queue].is_dropped && queue.offers(&command.op))
    }

    /// The queues to try, best first.
    fn bids(&self, command: &Command, demand: Demand) -> Vec<(&'a OpenQueue, Allotment)> {
        const WHOLE: Allotment = Allotment { len: usize::MAX, is_due: true, wait: 0.0 };
        let answering = self.candidates(command).filter(|queue| queue.queue.health.is_good());
        let mut bids = Vec::from_iter(answering.map(|queue| (queue, WHOLE)));
        if bids.iter().any(|(queue, _)| !queue.is_last_resort()) {
            bids.retain(|(queue, _)| !queue.is_last_resort());
        }
        // A job's first flight may have any entry, and with the CPU not helping, must have one.
        let (is_first, now) = (self.is_empty(), Instant::now());
        let is_forced = is_first && demand.cpu_speed.is_none();
        if is_forced && (demand.stays_whole() || bids.len() == 1) {
            return bids;
        }
        let mut devices = Vec::from_iter(bids.iter().map(|(queue, _)| &queue.queue.load));
        devices.sort_by_key(|load| Arc::as_ptr(load));
        devices.dedup_by_key(|load| Arc::as_ptr(load));
        let forecasts = Vec::from_iter(devices.iter().map(|load| load.forecast(now)));
        let allotments = demand.allot(&forecasts);
        let device_of = |queue: &OpenQueue| {
            devices.partition_point(|load| Arc::as_ptr(load) < Arc::as_ptr(&queue.queue.load))
        };
        let mut loads = vec![(0, 0); devices.len()];
        for (queue, allotment) in &mut bids {
            let (usage, device) = (self.usages[queue], device_of(queue));
            loads[device] = (loads[device].0 + usage.flights, loads[device].1 + usage.len);
            *allotment = allotments[device];
        }
        bids.retain(|(queue, allotment)| {
            let ((flights, len), forecast) =
                (loads[device_of(queue)], &forecasts[device_of(queue)]);
            let has_room = !self.usages[queue].is_held_up
                && queue.spare_entries() > 0
                && (flights < 2 || len < window_len(forecast));
            is_forced || allotment.is_due && (is_first || has_room)
        });
        // The sort is stable, so the ranking settles ties.
        bids.sort_by_key(|(queue, Allotment { is_due, wait, .. })| {
            (!is_due, wait.to_bits(), queue.split_penalty(demand.len), self.usages[queue].flights)
        });
        bids
    }

    /// On the hardware path, with nothing in flight and nothing taken: waits, or says why not.
    fn bear_blockage(&mut self, command: &Command, full: &[&'a OpenQueue]) -> Attempt<Offer> {
        /// A blocking call gives a silent queue this long, in case it has only just come back.
        const GRACE: Duration = Duration::from_millis(20);
        let (offload, timeout) = (self.offload, self.offload.timeout());
        let Some(name) = self.candidates(command).next().map(|queue| &queue.queue.config.name)
        else {
            return match self.trouble.take() {
                Some(trouble) => trouble.map(Offer::Stopped),
                // A probe has ruled out the last one.
                None => offload.check(command).map(|()| Offer::Unfit),
            };
        };
        // Without other jobs' spare flights, the queue would have had room for this one.
        let is_crowded_out = |queue: &&&OpenQueue| {
            queue.standby_jobs.load(Relaxed) < queue.spare_flights.load(Relaxed)
        };
        if let Some(queue) = full.iter().find(is_crowded_out).filter(|_| !offload.has_begun()) {
            self.standby = Some(Counted::new(&queue.standby_jobs));
            offload.begin();
        }
        let waits = offload.has_begun() || offload.route.retries;
        let patience = match () {
            () if waits => timeout,
            () if full.is_empty() && offload.route.is_blocking => GRACE.min(timeout),
            () => Duration::ZERO,
        };
        if self.time_stuck(full) < patience {
            return Ok(Offer::Later);
        }
        let (time, count) = (timeout.as_millis(), full.len());
        match (offload.has_begun(), count) {
            (true, _) => fail!(
                IntlHardwareTimeout,
                "no queue had room within {time} ms, and the job may be partly done; check the device with \
                 `dml selftest`, or raise the platform's timeoutMs"
            ),
            (false, 0) => fail!(
                WorkQueueOverflowError,
                "{name} did not answer within {time} ms, and is out of use until it does; check the device with \
                 `dml selftest`, wait for it with retrying(), or use the automatic path"
            ),
            (false, _) if waits => fail!(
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
