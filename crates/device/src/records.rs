//! The memory that a device uses for a flight besides its operands: records and lists.

use dml_descriptor::{Address, Descriptor, Record};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::{array, ptr};

/// Memory for one completion record.
#[derive(Default)]
#[repr(C, align(32))]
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

/// SlotMemory in which a [`RecordSlot`] fits at its alignment. Asking the allocator for that alignment
/// would cost more time and memory than all the rest of a flight.
#[repr(align(8))]
pub(crate) struct SlotMemory([AtomicU8; 56]);

impl SlotMemory {
    pub(crate) const fn new() -> Self {
        Self([const { AtomicU8::new(0) }; _])
    }

    fn slot(&self) -> &RecordSlot {
        let start = self.0.as_ptr().addr().wrapping_neg() % align_of::<RecordSlot>();
        // SAFETY: a slot is 32 atomic bytes, and these are 32 such at its alignment.
        unsafe { &*self.0[start..start + size_of::<RecordSlot>()].as_ptr().cast() }
    }
}

/// A flight's descriptors and their slots, which stay put for as long as they are shared.
pub(crate) enum Records {
    /// The descriptor names no record, since that had no address yet when it was made.
    One { descriptor: [u8; 64], memory: SlotMemory, _raw_list: Option<Arc<Vec<Descriptor>>> },
    /// One of each for every command, and then for their batch if they have one.
    Many { descriptors: Vec<Descriptor>, slots: Box<[RecordSlot]> },
}

impl Records {
    pub(crate) fn slot(&self, index: usize) -> &RecordSlot {
        match self {
            Self::One { memory, .. } => memory.slot(),
            Self::Many { slots, .. } => &slots[index],
        }
    }

    pub(crate) fn descriptor(&self, index: usize) -> Descriptor {
        match self {
            Self::One { descriptor, memory, .. } => Descriptor(*descriptor)
                .answered_at(memory.slot().address(), dml_descriptor::Flags::ALWAYS_ANSWER),
            Self::Many { descriptors, .. } => descriptors[index],
        }
    }
}
