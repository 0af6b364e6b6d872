//! What programs written for real devices rely on, each from bare bytes. Those that need real
//! page faults are in `page_faults.rs`.

use crate::{ANSWER, Device, address, address_mut, aimed, bytes, number, slots, stock};
use dml_descriptor::{Descriptor, Region};
use dml_device::{Capabilities, RecordSlot};
use dml_emulator::{Model, Options, plain_machine};

static DIGITS: &[u8] = b"123456789";

fn every_device() -> [Device; 3] {
    [Options::default(), stock(Model::Dsa1), stock(Model::Dsa2)].map(Device::new)
}

/// A device that takes every liberty, and one that takes none.
fn unhelpful_and_stock() -> [Device; 2] {
    [Options::default(), stock(Model::Dsa1)].map(Device::new)
}

fn fill(flags: u32, dst: &mut [u8]) -> Descriptor {
    bytes(0x04, flags, &[(16, usize::MAX), (24, address_mut(dst)), (32, dst.len())])
}

#[test]
fn a_successful_batch_counts_its_members() {
    for device in every_device() {
        let list = [0, 1, 0].map(|fence| bytes(0x00, fence, &[]));
        let record = device.run(bytes(0x01, ANSWER, &[(16, address(&list)), (32, 3)]));
        assert_eq!((record.0[0], number(&record, 4..8)), (1, 3));
    }
}

#[test]
fn a_32_bit_crc_can_be_read_as_64_bits() {
    for device in every_device() {
        let record = device.run(bytes(0x10, ANSWER, &[(16, address(DIGITS)), (32, 9)]));
        assert_eq!(number(&record, 16..24), 0xe306_9283);
    }
}

#[test]
fn ordering_and_readback_flags_are_legal_where_gen_cap_says() {
    let mut machine = plain_machine();
    machine.devices[0].capabilities = Capabilities::from_bits_retain(1 << 53);
    let (lesser, dst) = (Device::of(&machine, Options::default()), &mut [0; 8]);
    for (flag, status_on_lesser) in [(0x1000, 1), (0x2000, 0x11), (0x4000, 0x11)] {
        assert_eq!(every_device().map(|device| device.status(fill(ANSWER | flag, dst))), [1; 3]);
        assert_eq!(lesser.status(fill(ANSWER | flag, dst)), status_on_lesser);
    }
}

#[test]
fn a_descriptor_that_asks_for_no_record_runs_unless_it_needs_one() {
    for device in every_device() {
        let ([mut bare, mut quiet, mut stray], slots) = ([[0_u8; 4]; 3], slots(2));
        device.offer(fill(0, &mut bare));
        device.offer(aimed(fill(0x4, &mut quiet), &slots[0]));
        // An address that is not marked valid is a reserved field.
        device.offer(aimed(fill(0, &mut stray), &slots[1]));
        device.drain();
        assert_eq!([bare, quiet, stray], [[0xff; 4], [0xff; 4], [0; 4]]);
        assert!(!slots.iter().any(RecordSlot::is_answered));

        // An error gets its record unasked.
        assert_eq!(device.status(fill(0x4, &mut [])), 0x13);
        assert_eq!(device.status(bytes(0x10, 0x4, &[(16, address(DIGITS)), (32, 9)])), 0x11);
    }
}

#[test]
fn a_crc_seed_is_read_from_memory() {
    for device in every_device() {
        // As storage drivers chain them: the second piece's seed is in the first one's record.
        let slots = slots(2);
        let seed = slots[0].address() + 16;
        let rest = [(16, address(&DIGITS[4..])), (32, 5), (48, seed)];
        let list = [
            aimed(bytes(0x10, ANSWER, &[(16, address(DIGITS)), (32, 4)]), &slots[0]),
            aimed(bytes(0x10, ANSWER | 0x1_0001, &rest), &slots[1]),
        ];
        assert_eq!(device.status(bytes(0x01, ANSWER, &[(16, address(&list)), (32, 2)])), 1);
        assert_eq!(number(&slots[1].read().unwrap(), 16..20), 0xe306_9283);

        let with = |word| bytes(0x10, ANSWER | 0x1_0000, &[rest[0], rest[1], rest[2], word]);
        assert_eq!(device.status(with((48, seed + 2))), 0x1c);
        assert_eq!(device.status(with((40, 1))), 0x12);
    }
}

#[test]
fn a_refusal_for_flags_names_them() {
    for device in every_device() {
        let record = device.run(fill(ANSWER | 0x1_0180, &mut [0]));
        assert_eq!((record.0[0], number(&record, 16..19)), (0x11, 0x1_0080));
    }
}

#[test]
fn the_first_four_bytes_are_ignored() {
    let mut nop = bytes(0x00, ANSWER, &[]);
    nop.0[..4].fill(0xff);
    assert_eq!(every_device().map(|device| device.status(nop)), [1; 3]);
}

#[test]
fn a_model_leaves_the_result_byte_clear() {
    let is_clear = |device: Device| (0..8).all(|_| device.run(fill(ANSWER, &mut [0])).0[1] == 0);
    assert_eq!(unhelpful_and_stock().map(is_clear), [false, true]);
}

#[test]
fn a_model_leaves_unused_dif_fields_clear() {
    let (src, mut dst) = ([0_u8; 512], [0_u8; 520]);
    let insert = bytes(
        0x13,
        ANSWER,
        &[(16, address(&src)), (24, address_mut(&mut dst)), (32, 512), (56, 7)],
    );
    let [junk, clear] = unhelpful_and_stock().map(|device| device.run(insert));
    assert_ne!(number(&junk, 16..24), 0);
    assert_eq!((number(&clear, 16..24), number(&clear, 24..32)), (0, 8));
}

#[test]
fn a_model_reports_a_patterns_mismatch_to_the_word() {
    let mut src = [0_u8; 256];
    src[125] = 1;
    let compare = bytes(0x06, ANSWER, &[(16, address(&src)), (32, 256)]);
    assert_eq!(unhelpful_and_stock().map(|device| number(&device.run(compare), 4..8)), [64, 120]);
}

#[test]
fn a_model_applies_a_repeated_delta_index_but_not_a_falling_one() {
    let apply = |device: &Device, indices: [u8; 2]| {
        let (mut delta, mut dst) = ([0_u8; 20], [0_u64; 2]);
        (delta[0], delta[2], delta[10], delta[12]) = (indices[0], 5, indices[1], 6);
        let words = [(16, address(&delta)), (24, address_mut(&mut dst)), (32, 16), (40, 20)];
        (device.status(bytes(0x08, ANSWER, &words)), dst)
    };
    let [unhelpful, stock] = unhelpful_and_stock();
    assert_eq!(apply(&unhelpful, [1, 1]), (0x07, [0, 5]));
    assert_eq!(apply(&stock, [1, 1]), (0x01, [0, 6]));
    assert_eq!(apply(&stock, [1, 0]), (0x07, [0, 5]));
    assert_eq!(apply(&stock, [1, 2]), (0x08, [0, 5]));
}

#[test]
fn a_model_gives_the_operands_first_byte_in_the_page_that_faulted() {
    let mut memory = vec![0_u8; 8192];
    let start = memory.as_ptr().align_offset(4096);
    let dst = &mut memory[start + 100..][..8];
    let addresses = unhelpful_and_stock().map(|device| {
        device.emulator.evict(Region { address: address(dst), len: 1 });
        number(&device.run(fill(ANSWER, dst)), 8..16)
    });
    assert_eq!(addresses, [address(dst) - 100, address(dst)]);
}

#[test]
fn a_model_takes_any_delta_capacity_within_the_bounds() {
    let (old, new, mut delta) = ([0_u64; 9], [1_u64; 9], [0_u8; 89]);
    let words = [(16, address(&old)), (24, address(&new)), (32, 72), (40, address_mut(&mut delta))];
    let create = |capacity| bytes(0x07, ANSWER, &[&words[..], &[(48, capacity)]].concat());
    let [unhelpful, stock] = unhelpful_and_stock();
    assert_eq!([unhelpful.status(create(89)), stock.status(create(79))], [0x15; 2]);
    let record = stock.run(create(89));
    assert_eq!((record.0[0], record.0[1], number(&record, 16..20)), (1, 2, 80));
}
