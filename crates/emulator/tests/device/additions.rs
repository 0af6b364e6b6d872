//! The models, and what DSA 2.0 adds, from bare bytes.

use crate::{ANSWER, Device, address, address_mut, bytes, emulate, number, stock};
use dml_descriptor::{Descriptor, OpcodeSet, Region};
use dml_device::Capabilities;
use dml_emulator::{Model, Options, plain_machine};

/// DSA 2.0, once DSA 1.0 and a plain emulator have both turned the descriptor down with `status`.
fn only_newer(descriptor: Descriptor, status: u8) -> Device {
    for options in [Options::default(), stock(Model::Dsa1)] {
        assert_eq!(Device::new(options).status(descriptor), status);
    }
    Device::new(stock(Model::Dsa2))
}

#[test]
fn a_model_sets_the_device_and_keeps_a_queues_limits() {
    let mut machine = plain_machine();
    let mut limited = machine.devices[0].queues[0].clone();
    (limited.name, limited.operations) = ("wq0.1".into(), OpcodeSet(0x1b8));
    machine.devices[0].queues.push(limited);
    let shown = |options| {
        let device = emulate(&machine, options).inventory().devices[0].clone();
        let operations = [0, 1].map(|queue| device.queues[queue].operations.0);
        (device.version, device.capabilities.bits(), operations)
    };
    let model = |name| Options { model: Model::from_name(name), ..Options::default() };
    assert_eq!(shown(Options::default()), (0x100, 0x40_915f_010f, [0x1_003f_03ff, 0x1b8]));
    assert_eq!(shown(model("dsa-1.0")), (0x100, 0x40_915f_0107, [0x1_003f_027d, 0x38]));
    assert_eq!(shown(model("dsa-2.0")), (0x200, 0x40_915f_1d87, [0x1_00bf_067f, 0x38]));
    let chosen = Options { operations: Some(OpcodeSet(0x188)), ..model("dsa-2.0") };
    assert_eq!(shown(chosen).2, [0x188; 2]);
}

#[test]
fn crc_64_takes_its_seed_from_the_descriptor_or_from_memory() {
    const WIDE: u32 = ANSWER | 0x8_0000;
    let (digits, mut copy) = (*b"123456789", [0_u8; 5]);
    let first = bytes(0x10, WIDE, &[(16, address(&digits)), (32, 4)]);
    let device = only_newer(first, 0x11);
    let seed = [number(&device.run(first), 16..24); 2];
    let rest = [(16, address(&digits[4..])), (24, address_mut(&mut copy)), (32, 5)];
    let seeded = |flag, word| device.run(bytes(0x11, WIDE | flag, &[&rest[..], &[word]].concat()));
    for record in [seeded(0, (40, seed[0])), seeded(0x1_0000, (48, address(&seed)))] {
        assert_eq!(number(&record, 16..24), 0xae8b_1486_0a79_9888);
    }
    assert_eq!(&copy, b"56789");
    assert_eq!(seeded(0x1_0000, (48, address(&seed) + 4)).0[0], 0x1c);
}

#[test]
fn dix_writes_the_fields_that_an_insert_would() {
    let src = Vec::from_iter((0..1024).map(|at| (at % 251) as u8));
    let (mut inserted, mut fields) = ([0_u8; 1040], [0_u64; 2]);
    let make = |opcode, flags, dst| {
        bytes(opcode, flags, &[(16, address(&src)), (24, dst), (32, 1024), (56, 0xabcd << 48 | 7)])
    };
    let dst = address_mut(&mut fields);
    let device = only_newer(make(0x17, ANSWER, dst), 0x10);
    let record = device.run(make(0x17, ANSWER, dst));
    assert_eq!((record.0[0], number(&record, 24..32)), (1, 0xabcd << 48 | 9));
    assert_eq!(device.status(make(0x13, ANSWER, address_mut(&mut inserted))), 1);
    assert_eq!(fields.map(u64::to_ne_bytes), [&inserted[512..520], &inserted[1032..]]);
    assert_eq!(fields[1].to_ne_bytes()[2..], [0xab, 0xcd, 0, 0, 0, 8]);
    assert_eq!(
        [make(0x17, ANSWER, dst + 4), make(0x17, 0x4, dst)].map(|bad| device.status(bad)),
        [0x1c, 0x11]
    );
}

#[test]
fn a_fill_repeats_16_bytes() {
    let mut dst = [0_u8; 19];
    let words = [(16, 0x0807_0605_0403_0201), (24, address_mut(&mut dst)), (32, 19), (40, 0x1009)];
    let fill = bytes(0x04, ANSWER | 0x4_0000, &words);
    let device = only_newer(fill, 0x11);
    assert_eq!([device.status(fill), device.status(bytes(0x04, ANSWER, &words))], [1, 0x12]);
    assert_eq!(dst, [1, 2, 3, 4, 5, 6, 7, 8, 9, 16, 0, 0, 0, 0, 0, 0, 1, 2, 3]);
}

#[test]
fn a_translation_fetch_meets_only_the_pages_on_its_stride() {
    let memory = vec![0_u8; 5 * 4096];
    let start = address(&memory).next_multiple_of(4096);
    let fetch =
        |flags, stride| bytes(0x0a, ANSWER | flags, &[(16, start), (32, 4 * 4096), (48, stride)]);
    let device = only_newer(fetch(0, 0), 0x10);
    device.emulator.evict(Region { address: start + 4096, len: 1 });
    let record = device.run(fetch(0, 0));
    assert_eq!((record.0[0], number(&record, 8..16)), (3, start + 4096));
    let strided = [8192, 4096, 2048, 12288].map(|stride| device.status(fetch(0x1_0000, stride)));
    assert_eq!(strided, [1, 3, 0x13, 0x13]);
    // Blocking brings the page in for later descriptors, which is the operation's purpose.
    assert_eq!([device.status(fetch(0x2, 0)), device.status(fetch(0, 0))], [1, 1]);
}

#[test]
fn fault_info_names_the_operand() {
    let mut memory = vec![0_u8; 4 * 4096];
    let start = address_mut(&mut memory).next_multiple_of(4096);
    let [first, second, third] = [0, 1, 2].map(|page| start + 4096 * page);
    let dualcast = bytes(0x09, ANSWER, &[(16, first), (24, second), (32, 8), (40, third)]);
    let seeded = bytes(0x10, ANSWER | 0x1_0000, &[(16, first), (32, 8), (48, second)]);
    let cases = [
        (dualcast, first, 0x03, 1),
        (seeded, second, 0x03, 2),
        (dualcast, second, 0x83, 3),
        (dualcast, third, 0x83, 4),
    ];
    for (descriptor, address, status, operand) in cases {
        for (model, info) in [(Model::Dsa1, 0), (Model::Dsa2, operand << 1)] {
            let device = Device::new(stock(model));
            device.emulator.evict(Region { address, len: 1 });
            assert_eq!(device.run(descriptor).0[..3], [status, 0, info]);
        }
    }
}

#[test]
fn later_batch_and_drain_features_follow_their_capabilities() {
    let fenced = [bytes(0x00, 0x1, &[])];
    let batch = |flags| bytes(0x01, ANSWER | flags, &[(16, address(&fenced)), (32, 1)]);
    let readback = bytes(0x02, ANSWER | 0x1_0000, &[(16, address(&fenced))]);
    let (plain, mut machine) = (Device::new(Options::default()), plain_machine());
    assert_eq!(
        [batch(0), batch(0x1_0000), readback].map(|each| plain.status(each)),
        [0x14, 0x11, 0x11]
    );

    machine.devices[0].capabilities = Capabilities::from_bits_retain(1 << 9 | 1 << 15 | 1 << 52);
    let later = Device::of(&machine, Options::default());
    assert_eq!([later.status(batch(0)), later.status(readback)], [1, 1]);
    let continued = later.run(batch(0x1_0000));
    assert_eq!((continued.0[0], continued.0[1], number(&continued, 4..8)), (5, 1, 0));
}
