//! All that one device has taken and not yet finished, and what is next to happen to it.

use super::clock::{Clock, Speed};
use crate::engine::{Batch, Completion, Step, bare_answer};
use crate::rules::Wire;
use dml_descriptor::{Address, Code, Descriptor, Opcode, Record};
use dml_device::RecordSlot;
use std::collections::VecDeque;
use std::mem;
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
    /// The entries of all queues, oldest first, behind any batches that can go on.
    waiting: VecDeque<Task>,
    /// How many entries each queue has.
    occupancy: Vec<usize>,
    begun: VecDeque<Begun>,
    /// In order of time.
    events: VecDeque<(Instant, Ticket, Event)>,
    tickets_issued: u64,
    clock: Clock,
}

impl Backlog {
    pub(super) fn new(queues: usize, speed: Speed) -> Self {
        let (waiting, begun, events) = Default::default();
        Self {
            waiting,
            occupancy: vec![0; queues],
            begun,
            events,
            tickets_issued: 0,
            clock: Clock::new(speed),
        }
    }

    /// About how many descriptors are unfinished: 0 exactly when none is.
    pub(super) fn len(&self) -> usize {
        self.waiting.len() + self.begun.len()
    }

    /// The ticket that a queue's next descriptor would get.
    pub(super) const fn next_ticket(&self, queue: usize) -> Ticket {
        Ticket { queue, number: self.tickets_issued }
    }

    /// Whether a descriptor that came to the ticket's queue before it is unfinished.
    pub(super) fn has_any_before(&self, ticket: Ticket) -> bool {
        let waiting = self.waiting.iter().map(|task| task.ticket);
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
        self.waiting.push_back(Task { ticket, descriptor, arrival, batch: None });
    }

    /// The first task that could run. 3.12: a drain follows all earlier descriptors of its queue.
    fn first_ready(&self) -> Option<usize> {
        self.waiting.iter().position(|Task { ticket, descriptor, .. }| {
            let is_earlier = |other: &Begun| other.ticket.precedes(*ticket);
            Wire(descriptor).opcode() != Some(Opcode::Drain) || !self.begun.iter().any(is_earlier)
        })
    }

    /// The next task, if the device has time for it by `now`.
    pub(super) fn take(&mut self, now: Instant) -> Option<Task> {
        let position = self.first_ready().filter(|_| self.clock.free_at() <= now)?;
        let task = self.waiting.remove(position)?;
        if let Task { ticket, descriptor, batch: None, .. } = task {
            // As on a device, the entry is free once an engine has the descriptor.
            self.occupancy[ticket.queue] -= 1;
            self.begun.push_back(Begun { ticket, descriptor, is_recalled: false });
        }
        Some(task)
    }

    /// When to look again, short of new work or an engine's return.
    pub(super) fn next_due(&self) -> Option<Instant> {
        let event = self.events.front().map(|event| event.0);
        let Some(position) = self.first_ready() else { return event };
        let due = event.map_or(self.clock.free_at(), |event| event.min(self.clock.free_at()));
        // While work is queueing, the clock makes a late wake-up good. One that is late by a small
        // part of the time spent in the queue serves several descriptors.
        let queued = due.saturating_duration_since(self.waiting[position].arrival);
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
        for Completion { bytes, answer } in members.drain(..) {
            let due = self.clock.pass(arrival, bytes);
            self.events.extend(
                answer.map(|(address, record)| (due, ticket, Event::Member(address, record))),
            );
        }
        let bytes = if let Step::Done(completion) = step { completion.bytes } else { 0 };
        self.events.push_back((self.clock.pass(arrival, bytes), ticket, Event::Own(step)));
        if self
            .begun
            .iter()
            .rfind(|begun| begun.ticket == ticket)
            .is_some_and(|begun| begun.is_recalled)
        {
            self.fire_recalled();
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
                return self.waiting.push_front(Task {
                    ticket,
                    descriptor,
                    arrival: due,
                    batch: Some(batch),
                });
            }
        }
        self.begun.remove(position);
    }

    /// Answers these now, or as soon as their engine returns, and does no more of their work.
    pub(super) fn recall(&mut self, descriptors: &[Descriptor]) {
        self.waiting.retain(|task| {
            if !descriptors.contains(&task.descriptor) {
                return true;
            }
            match task.batch {
                None => self.occupancy[task.ticket.queue] -= 1,
                Some(_) => self.begun.retain(|begun| begun.ticket != task.ticket),
            }
            abandon(&task.descriptor);
            false
        });
        for begun in &mut self.begun {
            begun.is_recalled |= descriptors.contains(&begun.descriptor);
        }
        self.fire_recalled();
    }

    fn fire_recalled(&mut self) {
        let recalled: Vec<_> =
            self.begun.iter().filter(|begun| begun.is_recalled).map(|begun| begun.ticket).collect();
        for (due, ticket, event) in mem::take(&mut self.events) {
            if recalled.contains(&ticket) {
                self.happen(due, ticket, event);
            } else {
                self.events.push_back((due, ticket, event));
            }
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
