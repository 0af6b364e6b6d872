//! All that one device has taken and not yet finished, and what is next to happen to it.

use super::clock::{Clock, Speed};
use crate::engine::{Batch, Completion, Step, bare_answer};
use crate::rules::Wire;
use dml_descriptor::{Address, Code, Descriptor, Opcode, Record};
use dml_device::RecordSlot;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

const LONGEST_OVERSLEEP: Duration = Duration::from_micros(500);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Ticket {
    pub(super) queue: usize,
    number: u64,
}

impl Ticket {
    const fn precedes(self, other: Self) -> bool {
        self.queue == other.queue && self.number < other.number
    }
}

/// A descriptor that needs an engine.
pub(super) struct Task {
    pub(super) ticket: Ticket,
    pub(super) descriptor: Descriptor,
    pub(super) arrival: Instant,
    /// Set once it is a batch that has passed a fence.
    pub(super) batch: Option<Box<Batch>>,
}

/// A descriptor in its queue. There may be many thousands, so it does without the alignment of a
/// [`Descriptor`], which would make it a third larger.
struct Entry {
    ticket: Ticket,
    bytes: [u8; 64],
    arrival: Instant,
}

/// A descriptor that has left its queue.
struct Begun {
    ticket: Ticket,
    descriptor: Descriptor,
    is_recalled: bool,
}

/// Something that waits only for its time.
enum Event {
    /// A batch member's record.
    Member(Address, Record),
    /// The descriptor's own end, or its next step.
    Own(Step),
}

pub(super) struct Backlog {
    /// The entries of all queues, oldest first.
    waiting: VecDeque<Entry>,
    /// How many entries each queue has.
    occupancy: Vec<usize>,
    begun: VecDeque<Begun>,
    /// Those of them that are batches and can go on past a fence, which come before any entry.
    resumed: Vec<Task>,
    /// Those of them that have met silence, oldest first.
    withheld: Vec<Task>,
    /// In order of time.
    events: VecDeque<(Instant, Ticket, Event)>,
    tickets_issued: u64,
    clock: Clock,
    /// For each queue, the modelled time that its work has taken, and when the last of that ends.
    busy: Vec<(Duration, Instant)>,
}

impl Backlog {
    pub(super) fn new(queues: usize, speed: Speed) -> Self {
        let (waiting, begun, resumed, withheld, events) = Default::default();
        Self {
            waiting,
            occupancy: vec![0; queues],
            begun,
            resumed,
            withheld,
            busy: vec![(Duration::ZERO, Instant::now()); queues],
            events,
            tickets_issued: 0,
            clock: Clock::new(speed),
        }
    }

    /// How many descriptors are unfinished.
    pub(super) fn len(&self) -> usize {
        self.waiting.len() + self.begun.len()
    }

    /// The ticket that a queue's next descriptor would get.
    pub(super) const fn next_ticket(&self, queue: usize) -> Ticket {
        Ticket { queue, number: self.tickets_issued }
    }

    /// Whether a descriptor that came to the ticket's queue before it is unfinished.
    pub(super) fn has_any_before(&self, ticket: Ticket) -> bool {
        let waiting = self.waiting.iter().map(|entry| entry.ticket);
        waiting
            .chain(self.begun.iter().map(|begun| begun.ticket))
            .any(|other| other.precedes(ticket))
    }

    pub(super) fn occupancy(&self, queue: usize) -> usize {
        self.occupancy[queue]
    }

    /// # Safety
    ///
    /// As for [`dml_device::Portal::submit`]. Records are written on that promise.
    pub(super) unsafe fn push(&mut self, queue: usize, descriptor: Descriptor, arrival: Instant) {
        let ticket = self.next_ticket(queue);
        self.tickets_issued += 1;
        self.occupancy[queue] += 1;
        self.waiting.push_back(Entry { ticket, bytes: descriptor.0, arrival });
    }

    /// The first entry that could run. 3.12: a drain follows all earlier descriptors of its queue.
    fn first_ready(&self) -> Option<usize> {
        self.waiting.iter().position(|&Entry { ticket, bytes, .. }| {
            let is_drain = Wire(&Descriptor(bytes)).opcode() == Some(Opcode::Drain);
            !is_drain || !self.begun.iter().any(|other| other.ticket.precedes(ticket))
        })
    }

    /// Frees an entry of a queue.
    fn dequeue(&mut self, position: usize) -> Option<Task> {
        let Entry { ticket, bytes, arrival } = self.waiting.remove(position)?;
        self.occupancy[ticket.queue] -= 1;
        Some(Task { ticket, descriptor: Descriptor(bytes), arrival, batch: None })
    }

    /// The next task, if the device has time for it by `now`.
    pub(super) fn take(&mut self, now: Instant) -> Option<Task> {
        if self.clock.free_at() > now {
            return None;
        }
        self.resumed.pop().or_else(|| {
            // As on a device, the entry is free once an engine has the descriptor.
            let task @ Task { ticket, descriptor, .. } = self.dequeue(self.first_ready()?)?;
            self.begun.push_back(Begun { ticket, descriptor, is_recalled: false });
            Some(task)
        })
    }

    /// Leaves a task that was taken undone, until [`Self::release_withheld`].
    pub(super) fn withhold(&mut self, task: Task) {
        self.withheld.push(task);
    }

    pub(super) fn release_withheld(&mut self) {
        self.resumed.extend(self.withheld.drain(..).rev());
    }

    pub(super) fn busy_time(&self, queue: usize) -> Duration {
        self.busy[queue].0
    }

    /// When to look again, short of new work or an engine's return.
    pub(super) fn next_due(&self) -> Option<Instant> {
        let event = self.events.front().map(|event| event.0);
        let resumed = self.resumed.last().map(|task| task.arrival);
        let first = resumed.or_else(|| Some(self.waiting[self.first_ready()?].arrival));
        let Some(arrival) = first else { return event };
        let due = event.map_or(self.clock.free_at(), |event| event.min(self.clock.free_at()));
        // While work is queueing, the clock makes a late wake-up good. One that is late by a small
        // part of the time spent in the queue serves several descriptors.
        let queued = due.saturating_duration_since(arrival);
        Some(due + (queued / 8).min(LONGEST_OVERSLEEP))
    }

    /// Gives a time to what an engine made of a task.
    pub(super) fn schedule(
        &mut self,
        ticket: Ticket,
        arrival: Instant,
        members: &mut Vec<Completion>,
        step: Step,
    ) {
        let start = self.clock.free_at().max(arrival);
        for Completion { bytes, answer } in members.drain(..) {
            let due = self.clock.pass(arrival, bytes);
            self.events.extend(
                answer.map(|(address, record)| (due, ticket, Event::Member(address, record))),
            );
        }
        let (due, (busy, until)) =
            (self.clock.pass(arrival, step.bytes()), &mut self.busy[ticket.queue]);
        (*busy, *until) = (busy.saturating_add(due - start.max(*until)), due);
        self.events.push_back((due, ticket, Event::Own(step)));
        if self
            .begun
            .iter()
            .rfind(|begun| begun.ticket == ticket)
            .is_some_and(|begun| begun.is_recalled)
        {
            self.fire_early(ticket);
        }
    }

    /// Lets all happen that is due by `now`.
    pub(super) fn fire(&mut self, now: Instant) {
        while let Some((due, ticket, event)) = self.events.pop_front_if(|event| event.0 <= now) {
            self.happen(due, ticket, event);
        }
    }

    fn happen(&mut self, due: Instant, ticket: Ticket, event: Event) {
        let step = match event {
            Event::Member(address, record) => return answer(Some((address, record))),
            Event::Own(step) => step,
        };
        let position = self.begun.iter().position(|begun| begun.ticket == ticket);
        let position = position.expect("only a descriptor that has begun has events");
        let Begun { descriptor, is_recalled, .. } = self.begun[position];
        match step {
            Step::Done(completion) => answer(completion.answer),
            Step::Fenced(_) if is_recalled => abandon(&descriptor),
            Step::Fenced(batch) => {
                return self.resumed.push(Task {
                    ticket,
                    descriptor,
                    arrival: due,
                    batch: Some(batch),
                });
            }
        }
        self.begun.remove(position);
    }

    /// Answers a descriptor now, or as soon as its engine returns, and does no more of its work.
    ///
    /// Each search ends at its first find, so recalling many in the order of their arrival is quick.
    pub(super) fn recall(&mut self, descriptor: &Descriptor) {
        if let Some(position) = self.begun.iter().position(|begun| begun.descriptor == *descriptor)
        {
            let ticket = self.begun[position].ticket;
            let take =
                |tasks: &mut Vec<Task>| tasks.extract_if(.., |task| task.ticket == ticket).next();
            if take(&mut self.resumed).or_else(|| take(&mut self.withheld)).is_some() {
                self.begun.remove(position);
                abandon(descriptor);
            } else {
                self.begun[position].is_recalled = true;
                self.fire_early(ticket);
            }
        } else if let Some(position) =
            self.waiting.iter().position(|entry| entry.bytes == descriptor.0)
        {
            self.dequeue(position);
            abandon(descriptor);
        }
    }

    /// Lets a descriptor's events happen now. `schedule` has put them side by side.
    fn fire_early(&mut self, ticket: Ticket) {
        let Some(first) = self.events.iter().position(|event| event.1 == ticket) else { return };
        while self.events.get(first).is_some_and(|event| event.1 == ticket)
            && let Some((due, _, event)) = self.events.remove(first)
        {
            self.happen(due, ticket, event);
        }
        self.clock.refund(self.events.back().map(|event| event.0), Instant::now());
    }

    pub(super) fn restart_clock(&mut self) {
        self.clock.restart(Instant::now());
    }

    /// From now on nothing waits for its time.
    pub(super) fn hurry(&mut self) {
        self.clock = Clock::new(Speed::UNLIMITED);
        let now = self.clock.free_at();
        self.events.iter_mut().for_each(|event| event.0 = now);
    }
}

fn answer(answer: Option<(Address, Record)>) {
    if let Some((address, record)) = answer {
        // SAFETY: the promise of `Backlog::push` holds until the descriptor's own record is written,
        // which happens once, and after its members'.
        unsafe { RecordSlot::answer(address, &record) };
    }
}

fn abandon(descriptor: &Descriptor) {
    answer(bare_answer(descriptor, Code::HardwareError as u8));
}
