//! Descriptors that a device has taken, and the records in which it will answer.

use crate::trace::Watcher;
use crate::{Port, RawDescriptor, Refusal};
use dml_descriptor::{Address, Command, Descriptor, Flags, Op, Record};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::{array, mem, ptr};

/// Memory for one completion record, on a cache line of its own.
#[derive(Default)]
#[repr(C, align(64))]
pub struct RecordSlot([AtomicU8; 32]);

impl RecordSlot {
    /// Where it is.
    pub fn address(&self) -> Address {
        ptr::from_ref(self).expose_provenance()
    }

    /// Whether the device has written it.
    pub fn is_answered(&self) -> bool {
        // Acquire, because the device stores the status byte last.
        self.0[0].load(Ordering::Acquire) != 0
    }

    /// The record, once the device has written it.
    pub fn read(&self) -> Option<Record> {
        self.is_answered().then(|| Record(array::from_fn(|at| self.0[at].load(Ordering::Relaxed))))
    }

    /// Writes a record as a device would.
    ///
    /// # Safety
    ///
    /// `address` is valid for 32 bytes. Its owner may free it as soon as the status is stored.
    pub unsafe fn answer(address: Address, record: &Record) {
        // SAFETY: the caller's promise; the status byte, at 0, is the last one touched.
        let byte =
            |at| unsafe { AtomicU8::from_ptr(ptr::with_exposed_provenance_mut(address + at)) };
        for at in 1..record.0.len() {
            byte(at).store(record.0[at], Ordering::Relaxed);
        }
        // Release, so that whoever sees the status sees the data and the rest of the record.
        byte(0).store(record.0[0], Ordering::Release);
    }
}

/// Commands on their way through a device: single descriptors, or the members of one batch.
///
/// A real device cannot be stopped. Dropping a flight before it has landed therefore leaks the
/// memory that the device may still use.
pub struct Flight {
    port: Arc<Port>,
    /// One for each command, then one for the batch if there is one.
    slots: Arc<[RecordSlot]>,
    descriptors: Vec<Descriptor>,
    /// The slots of the descriptors that went through the portal.
    submitted: std::ops::Range<usize>,
    /// The members of a batch that was built by hand.
    raw_list: Option<Arc<Vec<Descriptor>>>,
    pub(crate) watcher: Option<Box<Watcher>>,
}

impl Flight {
    /// # Safety
    ///
    /// The commands' operands stay valid until the flight has landed.
    pub(crate) unsafe fn launch(
        port: &Arc<Port>,
        commands: &[Command],
        as_batch: bool,
    ) -> Result<Self, Refusal> {
        let count = commands.len();
        let slots: Arc<[_]> =
            (0..count + usize::from(as_batch)).map(|_| RecordSlot::default()).collect();
        let mut descriptors = Vec::with_capacity(slots.len());
        descriptors.extend(
            commands.iter().zip(&*slots).map(|(command, slot)| command.encode(slot.address())),
        );
        if as_batch {
            let list = descriptors.as_ptr().expose_provenance();
            descriptors
                .push(Command::new(Op::Batch { list, count }).encode(slots[count].address()));
        }
        let first = if as_batch { count } else { 0 };
        // SAFETY: the caller keeps the operands. The list and the records are on the heap, where
        // they stay put (the vectors never grow) until `drop` has seen the answers.
        let taken = unsafe { port.submit(&descriptors[first..]) }?;
        let (port, submitted) = (Arc::clone(port), first..first + taken);
        Ok(Self { port, slots, descriptors, submitted, raw_list: None, watcher: None })
    }

    /// # Safety
    ///
    /// All that the descriptor can reach stays valid until the flight has landed.
    pub(crate) unsafe fn launch_raw(
        port: &Arc<Port>,
        raw: &RawDescriptor,
    ) -> Result<Self, Refusal> {
        let slots: Arc<[_]> = Arc::new([RecordSlot::default()]);
        let descriptors =
            vec![raw.descriptor.answered_at(slots[0].address(), Flags::ALWAYS_ANSWER)];
        // SAFETY: the caller keeps the operands, and the flight keeps the list and the record.
        let taken = unsafe { port.submit(&descriptors) }?;
        let (port, raw_list) = (Arc::clone(port), raw.list.clone());
        Ok(Self { port, slots, descriptors, submitted: 0..taken, raw_list, watcher: None })
    }

    /// Each descriptor that went through the portal, with the slots and the index of its own.
    pub(crate) fn submissions(
        &self,
    ) -> impl Iterator<Item = (Descriptor, &Arc<[RecordSlot]>, usize)> {
        self.submitted.clone().map(|index| (self.descriptors[index], &self.slots, index))
    }

    fn report(&self) {
        if let Some(watcher) = &self.watcher {
            watcher.settle(self);
        }
    }

    /// How many descriptors the queue took: the first so many commands, or one batch.
    pub fn descriptor_count(&self) -> usize {
        self.submitted.len()
    }

    /// A record that the device has yet to write, or `None` once the flight has landed.
    pub fn awaited(&self) -> Option<&RecordSlot> {
        // The last is likely to finish last, so most polls read one line.
        self.slots[self.submitted.clone()].iter().rev().find(|slot| !slot.is_answered())
    }

    /// Gives up on the results. See [`crate::Portal::recall`].
    pub fn recall(&self) -> bool {
        // First, since an answer to the recall is not the device's answer to the work.
        self.report();
        self.port.recall(&self.descriptors[self.submitted.clone()])
    }

    /// The records of the leading commands that ran.
    pub fn records(&self) -> impl Iterator<Item = Record> {
        let commands =
            if self.submitted.start == 0 { self.submitted.end } else { self.submitted.start };
        self.slots[..commands].iter().map_while(RecordSlot::read)
    }

    /// The first descriptor that went through the portal, and its record so far.
    pub fn first_exchange(&self) -> (Descriptor, Record) {
        let first = self.submitted.start;
        (self.descriptors[first], self.slots[first].read().unwrap_or_default())
    }
}

impl Drop for Flight {
    fn drop(&mut self) {
        self.report();
        if self.awaited().is_none() {
            self.port.release(self.descriptor_count());
        } else {
            mem::forget((
                Arc::clone(&self.slots),
                mem::take(&mut self.descriptors),
                self.raw_list.take(),
            ));
        }
    }
}
