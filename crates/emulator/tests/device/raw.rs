//! Descriptors built by hand: what the reach check refuses, and what a device then gets.

use crate::{
    ANSWER, Words, address, address_mut, aimed, bytes, emulate, land, number, slots, stock,
};
use dml_descriptor::{Descriptor, Region};
use dml_device::{Machine, Mode, OpenQueue, Port, Portal, Refusal, View};
use dml_emulator::{Model, Options, plain_machine};
use std::{io, sync::Arc};

fn view(address: usize, len: usize, writable: bool) -> View {
    View { region: Region { address, len }, writable }
}

fn queues_of(machine: &Machine) -> Arc<[OpenQueue]> {
    machine.open_queues().unwrap()
}

fn refusal(queue: &OpenQueue, descriptor: Descriptor, views: &[View]) -> Option<String> {
    // SAFETY: only a list is read, and each test's lists are real.
    unsafe { queue.check(descriptor, views) }.err().map(|error| error.to_string())
}

/// Stands for a real device, to which nothing is sent.
struct Real;

impl Portal for Real {
    unsafe fn submit(&self, _: &[Descriptor]) -> io::Result<usize> {
        Ok(0)
    }
}

#[test]
fn a_refusal_names_the_operand_that_is_outside_the_views() {
    let queues = queues_of(&emulate(&plain_machine(), Options::default()).machine());
    // Two that touch, and one that cannot be written.
    let views = [view(0x1800, 0x800, true), view(0x1000, 0x800, true), view(0x3000, 0x1000, false)];
    let cases: [(u8, u32, Words, Option<&str>); 14] = [
        (0x03, 0, &[(16, 0x3000), (24, 0x1000), (32, 0x1000)], None),
        (
            0x03,
            0,
            &[(16, 0x3001), (24, 0x1000), (32, 0x1000)],
            Some("sourceFirst (4096 bytes at 0x3001) is not all"),
        ),
        (
            0x03,
            0,
            &[(16, 0x1000), (24, 0x3000), (32, 1)],
            Some("destinationFirst (1 bytes at 0x3000) would be written"),
        ),
        (0x03, 0, &[(16, usize::MAX), (24, 0x1000), (32, 0x1002)], Some("sourceFirst")),
        (0x03, 0, &[], None),
        (0x05, 0, &[(16, 0x1000), (24, 0xfff), (32, 8)], Some("sourceSecond")),
        (
            0x07,
            0,
            &[(16, 0x3000), (24, 0x3000), (32, 8), (40, 0x1fb1), (48, 80)],
            Some("destinationFirst"),
        ),
        (0x09, 0, &[(16, 0x3000), (24, 0x1000), (32, 8), (40, 0x2000)], Some("destinationSecond")),
        (0x13, 0, &[(16, 0x3000), (24, 0x1e00), (32, 512)], Some("destinationFirst (520 bytes")),
        (0x17, 0, &[(16, 0x3000), (24, 0x1ff0), (32, 1024)], None),
        (0x10, 0x1_0000, &[(16, 0x3000), (32, 1), (48, 0x1ffc)], None),
        (0x10, 0x9_0000, &[(16, 0x3000), (32, 1), (48, 0x1ffc)], Some("seedAddress (8 bytes")),
        (0x02, 0x2_0000, &[(24, 0x2000)], Some("sourceSecond")),
        (0x01, 0, &[(16, 0x1fc0), (32, 2)], Some("list (128 bytes")),
    ];
    for (opcode, flags, words, expected) in cases {
        let found = refusal(&queues[0], bytes(opcode, flags, words), &views);
        let start = found.as_deref().map(|found| &found[..expected.map_or(found.len(), str::len)]);
        assert_eq!(start, expected, "{opcode:#x}");
    }
}

#[test]
fn a_members_operands_and_record_count() {
    let queues = queues_of(&emulate(&plain_machine(), Options::default()).machine());
    let members = [
        (bytes(0x04, 0, &[(24, 0x1000), (32, 1)]), "destinationFirst"),
        (bytes(0xff, 0x4, &[(8, 0x1000)]), "completionRecord"),
    ];
    for (member, operand) in members {
        let list = [bytes(0x00, 0, &[]), member];
        let batch = bytes(0x01, 0, &[(16, address(&list)), (32, 2)]);
        let found = refusal(&queues[0], batch, &[view(address(&list), 128, false)]).unwrap();
        assert!(found.starts_with(&format!("in member 1 of the batch, {operand} ")), "{found}");
    }
}

#[test]
fn what_has_no_known_reach_goes_only_to_the_emulator() {
    let real = queues_of(&Machine::open(plain_machine(), |_, queue| {
        Ok(Arc::new(Port::new(Box::new(Real), queue)))
    }));
    let emulator = emulate(&plain_machine(), Options::default());
    let emulated = queues_of(&emulator.machine());
    let (nested, mut data) = ([bytes(0x01, 0, &[(16, 64), (32, 2)]); 2], [0_u8; 2048]);
    let data = address_mut(&mut data);
    let views = [view(address(&nested), 128, false), view(data, 2048, true)];
    let cases = [
        (bytes(0x1c, 0, &[(16, 64), (32, 8)]), 0x10),
        (bytes(0x00, 0x10, &[]), 0x11),
        (bytes(0x00, 0x8000, &[]), 0x11),
        (bytes(0x04, 0x1_0000, &[(24, data), (32, 8)]), 0x11),
        (bytes(0x13, 0, &[(16, data), (24, data + 1024), (32, 513)]), 0x13),
        (bytes(0x01, 0, &[(16, address(&nested)), (32, 2)]), 0x05),
    ];
    for (descriptor, status) in cases {
        assert!(refusal(&real[0], descriptor, &views).unwrap().contains("is not known"));
        // SAFETY: the views outlive the flight.
        let flight = unsafe { emulated[0].send(&emulated[0].check(descriptor, &views).unwrap()) };
        assert_eq!(land(flight.unwrap()).0[0], status);
    }
    // A flag that is known but wrong is the device's to judge.
    assert_eq!(refusal(&real[0], bytes(0x00, 0x81, &[]), &views), None);
}

#[test]
fn the_device_gets_a_private_list_and_a_record_of_ours() {
    let emulator = emulate(&plain_machine(), stock(Model::Dsa2));
    let (queues, slots, mut dst) = (queues_of(&emulator.machine()), slots(1), [0_u8; 2]);
    let fill = |dst| bytes(0x04, ANSWER, &[(16, 7), (24, dst), (32, 1)]);
    let target = address_mut(&mut dst);
    let mut list = [aimed(fill(target), &slots[0]), bytes(0x00, 0, &[]), bytes(0x00, 0, &[])];
    let views = [
        view(address_mut(&mut list), 192, true),
        view(target, 1, true),
        view(slots[0].address(), 32, true),
    ];
    let batch =
        |offset| bytes(0x01, 0, &[(8, 0x1234), (16, views[0].region.address + offset), (32, 2)]);
    let send = |descriptor| {
        // SAFETY: the views outlive the flight.
        unsafe { queues[0].send(&queues[0].check(descriptor, &views).unwrap()) }.unwrap()
    };
    assert_eq!(land(send(batch(8))).0[0], 0x18);

    emulator.pause();
    let flight = send(batch(0));
    list[0] = aimed(fill(target + 1), &slots[0]);
    std::hint::black_box(&mut list);
    emulator.resume();
    let record = land(flight);
    assert_eq!((record.0[0], number(&record, 4..8), dst), (1, 2, [7, 0]));
    assert!(slots[0].is_answered());
}

#[test]
fn a_dedicated_queue_is_never_overfilled() {
    let mut machine = plain_machine();
    let queue = &mut machine.devices[0].queues[0];
    (queue.mode, queue.size) = (Mode::Dedicated, 2);
    let emulator = emulate(&machine, Options::default());
    let queues = queues_of(&emulator.machine());
    // SAFETY: a nop has no memory.
    let send = || unsafe { queues[0].send(&queues[0].check(bytes(0x00, 0, &[]), &[]).unwrap()) };
    for _ in 0..3 {
        let flights = [send().unwrap(), send().unwrap()];
        assert!(matches!(send(), Err(Refusal::Full)));
        assert_eq!(flights.map(|flight| land(flight).0[0]), [1; 2]);
    }
}

#[cfg(unix)]
#[test]
fn whatever_is_admitted_stays_inside_the_views() {
    use dml_descriptor::{Opcode, OpcodeSet};
    let (mut range, mut rng) = (crate::reach::Range::new(), fastrand::Rng::with_seed(0xd5a));
    let (mut succeeded, mut refused, mut choices) = (OpcodeSet::default(), 0, [0; 256]);
    for _ in 0..30_000 {
        rng.fill(&mut choices);
        match range.fire(&choices) {
            Some((opcode, 1)) => succeeded.0 |= 1 << opcode,
            Some(_) => {}
            None => refused += 1,
        }
    }
    assert_eq!(Vec::from_iter(succeeded.iter()), Opcode::ALL);
    assert!(refused > 3000);
}
