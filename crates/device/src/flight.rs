//! Descriptors that a device has taken and has yet to be seen answering.

use crate::records::{Records, SlotMemory};
use crate::trace::TracedFlight;
use crate::{Port, Queue, RawDescriptor, RecordSlot, Refusal};
use dml_descriptor::{Command, Descriptor, Op, Record};
use std::sync::Arc;
use std::{mem, ops::Range, time::Instant};

/// Commands on their way through a device: single descriptors, or the members of one batch.
///
/// A real device cannot be stopped. Dropping a flight before it has landed therefore leaks the
/// memory that the device may still use.
pub struct Flight {
    port: Arc<Port>,
    queue: Arc<Queue>,
    records: Arc<Records>,
    /// The descriptors that went through the portal.
    submitted: Range<u32>,
    /// The bytes that it adds to its device's backlog.
    len: usize,
    /// Whether the device is known to have worked through all of them.
    is_worked: bool,
    /// Whether it is a part of its queue's activity.
    is_counted: bool,
    pub(crate) traced: Option<Box<TracedFlight>>,
}

impl Flight {
    /// # Safety
    ///
    /// The commands' operands stay valid until the flight has landed.
    pub(crate) unsafe fn launch(
        port: &Arc<Port>,
        queue: &Arc<Queue>,
        commands: &[Command],
        as_batch: bool,
    ) -> Result<Self, Refusal> {
        let count = commands.len();
        let records = if count == 1 && !as_batch {
            Records::One {
                descriptor: commands[0].encode(0).0,
                memory: SlotMemory::new(),
                _raw_list: None,
            }
        } else {
            let slots: Box<[_]> =
                (0..count + usize::from(as_batch)).map(|_| RecordSlot::default()).collect();
            let mut descriptors = Vec::with_capacity(slots.len());
            let members = commands.iter().zip(&slots);
            descriptors.extend(members.map(|(command, slot)| command.encode(slot.address())));
            if as_batch {
                let list = descriptors.as_ptr().expose_provenance();
                let batch = Command::new(Op::Batch { list, count });
                descriptors.push(batch.encode(slots[count].address()));
            }
            Records::Many { descriptors, slots }
        };
        let len = |taken| {
            let sent = if as_batch { commands } else { &commands[..taken] };
            sent.iter().map(|command| command.op.size()).sum()
        };
        // SAFETY: the caller's promise.
        unsafe { Self::submit(port, queue, records, if as_batch { count } else { 0 }, len) }
    }

    /// # Safety
    ///
    /// All that the descriptor can reach stays valid until the flight has landed.
    pub(crate) unsafe fn launch_raw(
        port: &Arc<Port>,
        queue: &Arc<Queue>,
        raw: &RawDescriptor,
    ) -> Result<Self, Refusal> {
        let (descriptor, _raw_list) = (raw.descriptor.0, raw.list.clone());
        let records = Records::One { descriptor, memory: SlotMemory::new(), _raw_list };
        // SAFETY: the caller's promise.
        unsafe { Self::submit(port, queue, records, 0, |_| 0) }
    }

    /// Submits the descriptors from `first` on. `len` gives the bytes in as many as were taken.
    ///
    /// # Safety
    ///
    /// All that they can reach, but for the records, stays valid until the flight has landed.
    unsafe fn submit(
        port: &Arc<Port>,
        queue: &Arc<Queue>,
        records: Records,
        first: usize,
        len: impl FnOnce(usize) -> usize,
    ) -> Result<Self, Refusal> {
        let records = Arc::new(records);
        // SAFETY: the caller keeps the operands. The list and the records are on the heap, where
        // they stay put until `drop` has seen the answers.
        let taken = unsafe {
            match &*records {
                Records::One { .. } => port.submit(&[records.descriptor(0)]),
                Records::Many { descriptors, .. } => port.submit(&descriptors[first..]),
            }
        }?;
        let (port, queue, len) = (Arc::clone(port), Arc::clone(queue), len(taken));
        queue.load.add(len);
        let submitted = first as u32..(first + taken) as u32;
        Ok(Self {
            port,
            queue,
            records,
            submitted,
            len,
            is_worked: false,
            is_counted: false,
            traced: None,
        })
    }

    pub(crate) fn counted(mut self) -> Self {
        self.queue.activity.add(self.descriptor_count());
        self.is_counted = true;
        self
    }

    fn submitted(&self) -> Range<usize> {
        self.submitted.start as usize..self.submitted.end as usize
    }

    /// Each descriptor that went through the portal, with the records and its index there.
    pub(crate) fn submissions(&self) -> impl Iterator<Item = (Descriptor, &Arc<Records>, usize)> {
        self.submitted().map(|index| (self.records.descriptor(index), &self.records, index))
    }

    fn report(&self) {
        if let Some(traced) = &self.traced {
            traced.settle(self);
        }
    }

    /// The queue that took it.
    pub fn queue(&self) -> &Queue {
        &self.queue
    }

    /// The bytes that its commands work through.
    pub const fn size(&self) -> usize {
        self.len
    }

    /// How many descriptors the queue took: the first so many commands, or one batch.
    pub fn descriptor_count(&self) -> usize {
        self.submitted.len()
    }

    /// The last is likely to finish last, so most polls read one record.
    fn unanswered(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.submitted().rev().filter(|&index| !self.records.slot(index).is_answered())
    }

    /// A record that the device has yet to write, or `None` once the flight has landed.
    pub fn awaited(&self) -> Option<&RecordSlot> {
        self.unanswered().next().map(|index| self.records.slot(index))
    }

    /// Notes that the device did all of the work, so that the time taken shows its speed.
    pub const fn note_worked(&mut self) {
        self.is_worked = true;
    }

    /// Notes that it has missed its timeout, which puts its queue out of use until it answers.
    pub fn note_overdue(&self) {
        self.report();
        if let Some(oldest) = self.unanswered().next_back() {
            self.queue.health.await_answer(&self.records, oldest);
        }
    }

    /// Gives up on the results. See [`crate::Portal::recall`].
    pub fn recall(&self) -> bool {
        // First, since an answer to the recall is not the device's answer to the work.
        self.report();
        self.queue.health.ignore(&self.records);
        let unanswered = self.unanswered().rev().map(|index| self.records.descriptor(index));
        self.port.portal.recall(&Vec::from_iter(unanswered))
    }

    /// How many of the commands that were offered it has.
    pub fn command_count(&self) -> usize {
        let Range { start, end } = self.submitted();
        if start == 0 { end } else { start }
    }

    /// The record of one of its commands, if that has run.
    pub fn record(&self, command: usize) -> Option<Record> {
        self.records.slot(command).read()
    }

    /// The first descriptor that went through the portal, and its record so far.
    pub fn first_exchange(&self) -> (Descriptor, Record) {
        let first = self.submitted().start;
        (self.records.descriptor(first), self.records.slot(first).read().unwrap_or_default())
    }
}

impl Drop for Flight {
    fn drop(&mut self) {
        self.report();
        let now = Instant::now();
        self.queue.load.remove(self.len, self.is_worked, now);
        if self.is_counted {
            self.queue.activity.remove(self.descriptor_count(), now);
        }
        if self.awaited().is_none() {
            *self.port.last_answer.lock() = Some(now);
            self.port.release(self.descriptor_count());
        } else {
            mem::forget(Arc::clone(&self.records));
        }
    }
}
