//! Refusals, queues, ordering and junk, with descriptors from the driver's encoder.

use crate::{slots, wait};
use dml_descriptor::{Code, Command, Descriptor, Flags, Op, Opcode, Record, Region, crc, dif};
use dml_device::{Capabilities, Inventory, Mode, Portal, RecordSlot};
use dml_emulator::{Emulator, Options, Rules, plain_machine};
use std::collections::BTreeSet;

fn start(machine: &Inventory) -> (Emulator, Box<dyn Portal>) {
    let crate::Device { emulator, portal } = crate::Device::of(machine, Options::default());
    (emulator, portal)
}

fn offer(portal: &dyn Portal, op: Op, slot: &RecordSlot) -> usize {
    // SAFETY: each test keeps its memory until it has seen the last record.
    unsafe { portal.submit(&[Command::new(op).encode(slot.address())]) }.unwrap()
}

fn run(portal: &dyn Portal, op: Op) -> Record {
    let slot = RecordSlot::default();
    assert_eq!(offer(portal, op, &slot), 1);
    wait(&slot)
}

#[test]
fn each_defect_gets_its_status() {
    let mut queue = plain_machine().devices.remove(0).queues.remove(0);
    (queue.block_on_fault, queue.traffic_class_b) = (false, false);
    let status = |descriptor: Descriptor, in_batch| {
        let rules =
            Rules { capabilities: Capabilities::empty(), queue: &queue, takes_liberties: true };
        rules.admit(&descriptor, in_batch).err().map(|rejection| rejection.code)
    };
    let flagged = |op, flags| Command { op, flags, expected: 0 }.encode(64);
    let plain = |op| flagged(op, Flags::empty());
    let poked = |mut descriptor: Descriptor, at: usize, byte| {
        descriptor.0[at] = byte;
        descriptor
    };
    let moving = |dst, len| Op::Move { src: 4096, dst, len };
    let create = |len, capacity| Op::DeltaCreate { old: 8, new: 8, len, record: 1 << 30, capacity };
    let (source, destination) = Default::default();
    let config = dif::Config {
        block: dif::BlockSize::from_code(0),
        flags: dif::Flags::empty(),
        source,
        destination,
    };
    let strip = |dst, len| Op::Dif { action: dif::Action::Strip, src: 4096, dst, len, config };

    let cases = [
        (plain(moving(0, 4096)), None),
        (poked(plain(Op::Nop), 7, 0x0a), Some(Code::BadOpcode)),
        (flagged(moving(0, 1), Flags::FENCE), Some(Code::BadFlags)),
        (flagged(moving(0, 1), Flags::BLOCK_ON_FAULT), Some(Code::BadFlags)),
        (flagged(moving(0, 1), Flags::CACHE_CONTROL), Some(Code::BadFlags)),
        (flagged(moving(0, 1), Flags::CHECK_RESULT), Some(Code::BadFlags)),
        (flagged(moving(0, 1), Flags::from_bits_retain(0x8000)), Some(Code::BadFlags)),
        (flagged(moving(0, 1), Flags::ADDRESS1_TCB), Some(Code::TrafficClassError)),
        (poked(plain(moving(0, 1)), 63, 1), Some(Code::ReservedFieldSet)),
        (plain(moving(0, 0)), Some(Code::BadTransferSize)),
        (plain(moving(1 << 30, (2 << 20) + 1)), Some(Code::BadTransferSize)),
        (plain(moving(0, 4097)), Some(Code::BuffersOverlap)),
        (plain(Op::Batch { list: 64, count: 1 }), Some(Code::BadBatchCount)),
        (plain(Op::Batch { list: 64, count: 33 }), Some(Code::BadBatchCount)),
        (plain(Op::Batch { list: 32, count: 2 }), Some(Code::ListMisaligned)),
        (plain(create(0x8_0008, 80)), Some(Code::BadTransferSize)),
        (plain(create(8, 70)), Some(Code::BadDeltaSize)),
        (plain(create(9, 80)), Some(Code::AddressMisaligned)),
        (plain(Op::Dualcast { src: 0, dst: [4096, 8193], len: 1 }), Some(Code::DualcastMisaligned)),
        (plain(strip(0, 521)), Some(Code::BadTransferSize)),
        (plain(strip(4096 - 512, 520)), Some(Code::BuffersOverlap)),
    ];
    for (descriptor, expected) in cases {
        assert_eq!(status(descriptor, false), expected, "{:?}", descriptor.decode());
    }
    assert_eq!(status(flagged(Op::Nop, Flags::FENCE), true), None);
    assert_eq!(status(plain(Op::Drain), true), Some(Code::BadOpcode));
}

#[test]
fn a_full_shared_queue_refuses_and_a_full_dedicated_one_drops() {
    for (mode, claimed) in [(Mode::Shared, [1, 1, 0]), (Mode::Dedicated, [1, 1, 1])] {
        let mut machine = plain_machine();
        let queue = &mut machine.devices[0].queues[0];
        (queue.mode, queue.size, queue.threshold) =
            (mode, if mode == Mode::Shared { 8 } else { 2 }, 2);
        let ((emulator, portal), slots) = (start(&machine), slots(3));
        emulator.pause();
        assert_eq!([0, 1, 2].map(|index| offer(&*portal, Op::Nop, &slots[index])), claimed);
        emulator.resume();
        wait(&slots[1]);
        run(&*portal, Op::Drain);
        assert!(slots[0].is_answered() && !slots[2].is_answered());
    }
}

#[test]
fn a_drain_waits_for_earlier_work_on_other_engines() {
    let mut machine = plain_machine();
    machine.devices[0].engine_groups = vec![0; 4];
    let ((_emulator, portal), slots, bytes) = (start(&machine), slots(3), vec![1_u8; 2 << 20]);
    let variant = crc::Variant::default();
    for slot in &slots {
        offer(
            &*portal,
            Op::Crc {
                src: bytes.as_ptr().expose_provenance(),
                dst: None,
                len: bytes.len(),
                seed: 0,
                variant,
            },
            slot,
        );
    }
    run(&*portal, Op::Drain);
    assert!(slots.iter().all(RecordSlot::is_answered));
}

/// Which of three fills of one byte ran last, in each of many batches.
fn last_writers(flags: Flags) -> Vec<u8> {
    let (_emulator, portal) = start(&plain_machine());
    let last_writer = |_| {
        let (mut byte, slots) = (0_u8, slots(3));
        let dst = (&raw mut byte).expose_provenance();
        let fill = |index: usize| Command {
            op: Op::Fill { pattern: index as u64, dst, len: 1 },
            flags,
            expected: 0,
        };
        let list = [0, 1, 2].map(|index| fill(index).encode(slots[index].address()));
        assert_eq!(
            run(&*portal, Op::Batch { list: list.as_ptr().expose_provenance(), count: 3 }).code(),
            1
        );
        byte
    };
    (0..40).map(last_writer).collect()
}

#[test]
fn only_fences_order_a_batch_and_the_seed_decides_the_rest() {
    assert_eq!(BTreeSet::from_iter(last_writers(Flags::empty())), BTreeSet::from([0, 1, 2]));
    assert_eq!(last_writers(Flags::empty()), last_writers(Flags::empty()));
    assert_eq!(last_writers(Flags::FENCE), [2; 40]);
}

#[test]
fn undefined_fields_hold_junk() {
    let ((emulator, portal), bytes) = (start(&plain_machine()), [0_u8; 9]);
    let src = bytes.as_ptr().expose_provenance();
    emulator.evict(Region { address: src, len: 1 });
    let records = [(); 2].map(|()| {
        run(&*portal, Op::Crc { src, dst: None, len: 9, seed: 0, variant: Default::default() })
    });
    let [first, second] = records.map(|record| record.outcome(Opcode::Crc));
    assert_eq!((first.code, first.completed), (Code::PageFault, 0));
    assert_ne!(first.crc, second.crc);
    assert_eq!(records[0].fault().unwrap().address, src & !4095);
}
