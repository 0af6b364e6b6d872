//! The emulator as a driver sees it: raw descriptors in, raw records out.

mod additions;
mod basics;
mod differences;
#[cfg(unix)]
mod mapping;
#[cfg(target_os = "linux")]
mod page_faults;
mod raw;
#[cfg(unix)]
mod reach;
mod time;
mod trace;

use dml_cpu::{Isa, Kernels};
use dml_descriptor::{Descriptor, OpcodeSet, Record};
use dml_device::{Flight, Inventory, Portal, RecordSlot};
use dml_emulator::{Emulator, Model, Options, PageFaults, plain_machine};
use std::time::Instant;

/// The flags that ask for a record.
const ANSWER: u32 = 0xc;

/// 64-bit words, each after its offset in a descriptor.
type Words<'a> = &'a [(usize, usize)];

fn bytes(opcode: u8, flags: u32, words: Words) -> Descriptor {
    let mut bytes = [0; 64];
    bytes[4..8].copy_from_slice(&(flags | u32::from(opcode) << 24).to_le_bytes());
    for &(at, word) in words {
        bytes[at..][..8].copy_from_slice(&word.to_le_bytes());
    }
    Descriptor(bytes)
}

/// The same descriptor, with its record in the slot.
fn aimed(mut descriptor: Descriptor, slot: &RecordSlot) -> Descriptor {
    descriptor.0[8..16].copy_from_slice(&slot.address().to_le_bytes());
    descriptor
}

/// The little-endian number in some of a record's bytes.
fn number(record: &Record, bytes: std::ops::Range<usize>) -> usize {
    record.0[bytes].iter().rfold(0, |number, &byte| number << 8 | usize::from(byte))
}

fn address<T>(items: &[T]) -> usize {
    items.as_ptr().expose_provenance()
}

fn address_mut<T>(items: &mut [T]) -> usize {
    items.as_mut_ptr().expose_provenance()
}

fn slots(count: usize) -> Vec<RecordSlot> {
    (0..count).map(|_| RecordSlot::default()).collect()
}

/// Tries until it is so, and fails the test if that takes a minute.
#[track_caller]
fn until(mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed().as_secs() < 60, "it never happened");
        std::thread::yield_now();
    }
}

fn wait(slot: &RecordSlot) -> Record {
    until(|| slot.is_answered());
    slot.read().unwrap()
}

fn land(flight: Flight) -> Record {
    while let Some(slot) = flight.awaited() {
        wait(slot);
    }
    flight.first_exchange().1
}

fn emulate(machine: &Inventory, options: Options) -> Emulator {
    Emulator::new(machine, options, Kernels::best_up_to(Isa::Avx512)).unwrap()
}

/// A model with every operation, and with no faults but injected ones.
fn stock(model: Model) -> Options {
    Options {
        model: Some(model),
        operations: Some(OpcodeSet(model.operations().0 | OpcodeSet::CLASSIC.0)),
        page_faults: Some(PageFaults::Injected),
        ..Options::default()
    }
}

/// An emulator and the portal of its first queue.
struct Device {
    emulator: Emulator,
    portal: Box<dyn Portal>,
}

impl Device {
    fn of(machine: &Inventory, options: Options) -> Self {
        let emulator = emulate(machine, options);
        Self { portal: emulator.portal("dsa0", "wq0.0").unwrap(), emulator }
    }

    fn new(options: Options) -> Self {
        Self::of(&plain_machine(), options)
    }

    /// Whether the queue took it.
    fn offer(&self, descriptor: Descriptor) -> bool {
        // SAFETY: each test keeps its memory until it has seen the last record.
        unsafe { self.portal.submit(&[descriptor]) }.unwrap() == 1
    }

    fn run(&self, descriptor: Descriptor) -> Record {
        let slot = RecordSlot::default();
        until(|| self.offer(aimed(descriptor, &slot)));
        wait(&slot)
    }

    fn status(&self, descriptor: Descriptor) -> u8 {
        self.run(descriptor).0[0]
    }

    /// Returns once all earlier descriptors are finished.
    fn drain(&self) {
        assert_eq!(self.status(bytes(0x02, ANSWER, &[])), 1);
    }
}

#[cfg(not(target_os = "linux"))]
#[test]
#[ignore = "needs Linux"]
fn page_faults() {}

#[cfg(not(unix))]
#[test]
#[ignore = "needs mmap"]
fn mapping_and_reach() {}
