//! Real page faults: memory that is untouched, protected or not there at all.

use crate::mapping::{Mapping, page_len};
use crate::{ANSWER, Device, Words, address, aimed, bytes, number, slots, stock};
use dml_descriptor::{Descriptor, Record};
use dml_device::Capabilities;
use dml_emulator::{Model, Options, PageFaults, plain_machine};

const BLOCK: u32 = 0x2;

fn device() -> Device {
    Device::new(Options { page_faults: Some(PageFaults::Real), ..stock(Model::Dsa2) })
}

/// The status, the count and the fault's address.
fn stop(record: Record) -> (u8, usize, usize) {
    (record.0[0], number(&record, 4..8), number(&record, 8..16))
}

fn copy(flags: u32, src: usize, dst: usize, len: usize) -> Descriptor {
    bytes(0x03, ANSWER | flags, &[(16, src), (24, dst), (32, len)])
}

#[test]
fn a_model_has_real_faults_unless_told_otherwise() {
    let read_untouched = |options| {
        let memory = Mapping::new(1);
        Device::new(options).status(bytes(0x06, ANSWER, &[(16, memory.at(0)), (32, 8)]))
    };
    let model = Options { model: Some(Model::Dsa1), ..Options::default() };
    assert_eq!([model, stock(Model::Dsa1), Options::default()].map(read_untouched), [3, 1, 1]);
}

#[test]
fn an_untouched_page_faults_and_one_only_read_faults_for_writing() {
    let (device, mut memory, page) = (device(), Mapping::new(6), page_len());
    let (src, dst) = (memory.at(0), memory.at(3));
    assert_eq!(stop(device.run(copy(0, src + 5, dst, 9))), (0x03, 0, src + 5));

    std::hint::black_box(memory.pages(0..6)).iter().for_each(|&byte| assert_eq!(byte, 0));
    assert_eq!(device.status(bytes(0x05, ANSWER, &[(16, src), (24, dst), (32, 3 * page)])), 1);
    assert_eq!(stop(device.run(copy(0, src, dst, 3 * page))), (0x83, 0, dst));
}

#[test]
fn blocking_brings_pages_in() {
    let (device, mut memory, len) = (device(), Mapping::new(6), 3 * page_len());
    memory.pages(0..1).fill(7);
    assert_eq!(device.status(copy(BLOCK, memory.at(0), memory.at(3), len)), 1);
    assert_eq!(memory.pages(0..3).to_vec(), memory.pages(3..6));
}

#[test]
fn work_stops_at_a_protected_page_in_either_direction() {
    let (device, mut memory, page) = (device(), Mapping::new(8), page_len());
    memory.pages(0..8).fill(1);
    memory.protect(4, libc::PROT_NONE);
    for (flags, status) in [(0, 0x03), (BLOCK, 0x04)] {
        let crc = bytes(0x10, ANSWER | flags, &[(16, memory.at(1)), (32, 6 * page)]);
        assert_eq!(stop(device.run(crc)), (status, 3 * page, memory.at(4)));
    }
    memory.protect(4, libc::PROT_READ);
    let backward = device.run(copy(BLOCK, memory.at(0), memory.at(1), 7 * page));
    assert_eq!((stop(backward), backward.0[1]), ((0x84, 3 * page, memory.at(4)), 1));
}

#[test]
fn no_address_crashes_any_operation() {
    let (device, mut memory) = (device(), Mapping::new(4));
    memory.protect(3, libc::PROT_NONE);
    // A delta whose entries name words 0 and 1, and a source that differs from it.
    memory.pages(0..2).fill(0);
    memory.pages(0..1)[10] = 1;
    let operations: [(u8, &[usize], Words); 12] = [
        (0x03, &[16, 24], &[]),
        (0x04, &[24], &[]),
        (0x05, &[16, 24], &[]),
        (0x06, &[16], &[]),
        (0x07, &[16, 24, 40], &[(48, 80)]),
        (0x08, &[16, 24], &[(40, 20)]),
        (0x09, &[16, 24, 40], &[]),
        (0x0a, &[16], &[]),
        (0x11, &[16, 24], &[]),
        (0x13, &[16, 24], &[]),
        (0x17, &[16, 24], &[]),
        (0x20, &[24], &[]),
    ];
    for (opcode, places, rest) in operations {
        for bad in [0, memory.at(3), 1 << 47, 1 << 63, usize::MAX - 4095] {
            for (&spoiled, (flags, status)) in
                places.iter().flat_map(|place| [(place, (0, 3)), (place, (BLOCK, 4))])
            {
                memory.pages(1..3).fill(0);
                let good = places.iter().zip(0..).map(|(&place, page)| (place, memory.at(page)));
                let words = [&Vec::from_iter(good), rest, &[(32, 1024), (spoiled, bad)]].concat();
                let (code, _, address) = stop(device.run(bytes(opcode, ANSWER | flags, &words)));
                assert_eq!((code & 0x7f, address), (status, bad), "{opcode:#x}, byte {spoiled}");
            }
        }
    }
    // These wrap around the end of the address space.
    for dst in [usize::MAX - 7, usize::MAX - 99] {
        assert_eq!(device.status(copy(BLOCK, usize::MAX - 50, dst, 4096)) & 0x7f, 4);
    }
}

#[test]
fn a_batch_runs_as_much_of_its_list_as_it_can_read() {
    let (device, mut memory, slots) = (device(), Mapping::new(2), slots(1));
    memory
        .pages(0..1)
        .last_chunk_mut::<64>()
        .unwrap()
        .clone_from(&aimed(bytes(0, ANSWER, &[]), &slots[0]).0);
    memory.protect(1, libc::PROT_NONE);
    let batch = |list| stop(device.run(bytes(0x01, ANSWER, &[(16, list), (32, 4)])));
    assert_eq!(batch(memory.at(1) - 128), (0x06, 2, memory.at(1)));
    assert!(slots[0].is_answered());
    assert_eq!(batch(0), (0x06, 0, 0));
}

#[test]
fn an_unreachable_seed_readback_or_record_is_survived() {
    let mut machine = plain_machine();
    machine.devices[0].capabilities |= Capabilities::DRAIN_READBACK;
    let device =
        Device::of(&machine, Options { page_faults: Some(PageFaults::Real), ..Options::default() });
    let mut memory = Mapping::new(2);
    memory.protect(0, libc::PROT_NONE);
    let (bad, data) = (memory.at(0), vec![1_u8]);
    let crc = bytes(0x10, ANSWER | BLOCK | 0x1_0000, &[(16, address(&data)), (32, 1), (48, bad)]);
    assert_eq!(stop(device.run(crc)), (0x04, 0, bad));
    assert_eq!(stop(device.run(bytes(0x02, ANSWER | 0x2_0000, &[(24, bad)]))), (0x1f, 0, bad));

    // A record's page is waited for, whatever the flags say.
    let list = [bad, memory.at(1)].map(|record| bytes(0x00, ANSWER, &[(8, record)]));
    device.offer(list[0]);
    assert_eq!(device.status(bytes(0x01, ANSWER, &[(16, address(&list)), (32, 2)])), 0x05);
    assert_eq!(memory.pages(1..2)[0], 1);
}
