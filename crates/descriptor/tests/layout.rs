//! Descriptors and records against bytes worked out from the specification's tables.

use dml_descriptor::{
    Code, Command, Descriptor, Exchange, Fault, Field, FieldError, Flags, Op, Opcode, OpcodeSet,
    Outcome, Record, crc, dif,
};

const A: usize = 0xa1a2_a3a4;
const B: usize = 0xb1b2_b3b4;
const C: usize = 0xc1c2_c3c4;
const PATTERN: u64 = 0x0807_0605_0403_0201;

/// Eight bytes a group; `-` is a group of zeros.
fn bytes<const N: usize>(groups: &str) -> [u8; N] {
    let hex: String = groups
        .split_whitespace()
        .map(|group| format!("{:0<16}", group.trim_matches('-')))
        .collect();
    assert_eq!(hex.len(), 2 * N);
    std::array::from_fn(|at| u8::from_str_radix(&hex[2 * at..][..2], 16).unwrap())
}

fn dif(action: dif::Action) -> Op {
    let config = dif::Config {
        block: dif::BlockSize::from_len(4096).unwrap(),
        flags: dif::Flags::SRC_INC_APP_TAG
            | dif::Flags::DST_FIX_REF_TAG
            | dif::Flags::INVERT_CRC_RESULT,
        source: dif::Tags { reference: 0x1112_1314, application_mask: 0x1516, application: 0x1718 },
        destination: dif::Tags {
            reference: 0x2122_2324,
            application_mask: 0x2526,
            application: 0x2728,
        },
    };
    Op::Dif { action, src: A, dst: B, len: 2 * action.source_stride(config.block), config }
}

fn crc(dst: Option<usize>, bypass_reflection: bool, bypass_data_reflection: bool) -> Op {
    let variant = crc::Variant { wide: false, bypass_reflection, bypass_data_reflection };
    Op::Crc { src: A, dst, len: 9, seed: 0x5152_5354, variant }
}

#[test]
fn every_operation_encodes_to_its_documented_bytes() {
    let expecting = |op, expected| Command { op, flags: Flags::CHECK_RESULT, expected };
    let plain = Command::new;
    let hinted = Flags::BLOCK_ON_FAULT | Flags::CACHE_CONTROL | Flags::ADDRESS2_TCB;
    let cases = [
        (Command { flags: Flags::FENCE, ..plain(Op::Nop) }, "000000000d000000 e0 - - - - - -"),
        (plain(Op::Batch { list: A, count: 3 }), "000000000c000001 e0 a4a3a2a1 - 03 - - -"),
        (plain(Op::Drain), "000000000c000002 e0 - - - - - -"),
        (
            Command { flags: hinted, ..plain(Op::Move { src: A, dst: B, len: 0x1234 }) },
            "000000000e050003 e0 a4a3a2a1 b4b3b2b1 3412 - - -",
        ),
        (
            plain(Op::Fill { pattern: PATTERN, dst: B, len: 5 }),
            "000000000c000004 e0 0102030405060708 b4b3b2b1 05 - - -",
        ),
        (
            expecting(Op::Compare { first: A, second: B, len: 5 }, 1),
            "000000008c000005 e0 a4a3a2a1 b4b3b2b1 05 01 - -",
        ),
        (
            expecting(Op::ComparePattern { src: A, pattern: PATTERN, len: 5 }, 1),
            "000000008c000006 e0 a4a3a2a1 0102030405060708 05 01 - -",
        ),
        (
            expecting(Op::DeltaCreate { old: A, new: B, len: 64, record: C, capacity: 80 }, 6),
            "000000008c000007 e0 a4a3a2a1 b4b3b2b1 40 c4c3c2c1 50 06",
        ),
        (
            plain(Op::DeltaApply { record: A, len: 20, dst: B, dst_len: 64 }),
            "000000000c000008 e0 a4a3a2a1 b4b3b2b1 40 14 - -",
        ),
        (
            plain(Op::Dualcast { src: A, dst: [B, C], len: 5 }),
            "000000000c000009 e0 a4a3a2a1 b4b3b2b1 05 c4c3c2c1 - -",
        ),
        (plain(crc(None, true, false)), "000000000c000210 e0 a4a3a2a1 - 09 54535251 - -"),
        (plain(crc(Some(B), false, true)), "000000000c000411 e0 a4a3a2a1 b4b3b2b1 09 54535251 - -"),
        (
            plain(dif(dif::Action::Check)),
            "000000000c000012 e0 a4a3a2a1 - 1020 10000a 1413121116151817 -",
        ),
        (
            plain(dif(dif::Action::Insert)),
            "000000000c000013 e0 a4a3a2a1 b4b3b2b1 0020 00800a - 2423222126252827",
        ),
        (
            plain(dif(dif::Action::Strip)),
            "000000000c000014 e0 a4a3a2a1 b4b3b2b1 1020 10000a 1413121116151817 -",
        ),
        (
            plain(dif(dif::Action::Update)),
            "000000000c000015 e0 a4a3a2a1 b4b3b2b1 1020 10800a 1413121116151817 2423222126252827",
        ),
        (
            plain(Op::CacheFlush { dst: B, len: 5, keep_lines: true }),
            "000000000c010020 e0 - b4b3b2b1 05 - - -",
        ),
        (
            plain(Op::TranslationFetch { src: A, len: 5, stride: Some(8192) }),
            "000000000c00010a e0 a4a3a2a1 - 05 - 0020 -",
        ),
        (
            plain(dif(dif::Action::Generate)),
            "000000000c000017 e0 a4a3a2a1 b4b3b2b1 0020 00800a - 2423222126252827",
        ),
        (
            plain(Op::WideFill { pattern: [PATTERN, 9], dst: B, len: 5 }),
            "000000000c000404 e0 0102030405060708 b4b3b2b1 05 09 - -",
        ),
        (
            plain(Op::Crc {
                src: A,
                dst: None,
                len: 9,
                seed: PATTERN,
                variant: crc::Variant::NVME,
            }),
            "000000000c000810 e0 a4a3a2a1 - 09 0102030405060708 - -",
        ),
    ];
    assert_eq!(
        OpcodeSet::from_iter(cases.map(|(command, _)| command.op.opcode())),
        Opcode::ALL.iter().copied().collect()
    );
    for (command, hex) in cases {
        let descriptor = Descriptor(bytes(hex));
        assert_eq!(command.encode(0xe0), descriptor, "{command:?}");
        let decoded = descriptor.decode().unwrap();
        assert_eq!(decoded.encode(descriptor.record()), descriptor);
        assert!(decoded.op.operands().eq(command.op.operands()));

        let mut rebuilt = Descriptor::new(descriptor.opcode(), descriptor.flags(), 0xe0);
        descriptor.fields().for_each(|(field, value)| rebuilt.set(field, value).unwrap());
        assert_eq!(rebuilt, descriptor);
        let addresses = [
            Field::SourceFirst,
            Field::SourceSecond,
            Field::DestinationFirst,
            Field::DestinationSecond,
        ];
        let named = addresses.into_iter().filter_map(|field| descriptor.get(field));
        assert!(named.eq(command.op.operands().map(|operand| operand.region.address as u64)));
    }
}

#[test]
fn an_unknown_opcode_does_not_decode() {
    assert_eq!(Descriptor(bytes("000000000c00000b - - - - - - -")).decode(), None);
}

#[test]
fn records_are_read_past_the_junk_in_undefined_fields() {
    let junk = "eeeeeeeeeeeeeeee";
    let read = |opcode, head: &str, specific: &str| {
        Record(bytes(&format!("{head} {junk} {specific} {junk}"))).outcome(opcode)
    };
    let success = Outcome::SUCCESS;
    assert_eq!(read(Opcode::MemMove, "01eeeeeeeeeeeeee", junk), success);
    assert_eq!(
        read(Opcode::Crc, "01eeeeee00000000", "839206e300000000"),
        Outcome { crc: 0xe306_9283, ..success }
    );
    assert_eq!(
        read(Opcode::Compare, "0201eeee34120000", junk),
        Outcome { result: 1, ..Outcome::stopped(Code::FalsePredicate, 0x1234) }
    );
    assert_eq!(
        read(Opcode::DeltaCreate, "0102eeee48000000", "50000000eeeeeeee"),
        Outcome { result: 2, completed: 0x48, delta_len: 80, ..success }
    );
    assert_eq!(
        read(Opcode::DifStrip, "0905eeee08020000", junk),
        Outcome { result: 5, ..Outcome::stopped(Code::DifError, 520) }
    );
    assert_eq!(
        read(Opcode::Fill, "83eeeeee00100000", junk),
        Outcome::stopped(Code::PageFault, 4096)
    );
    assert_eq!(read(Opcode::Crc, "11eeeeeeeeeeeeee", junk), Outcome::stopped(Code::BadFlags, 0));
    assert_eq!(
        read(Opcode::Crc, "2ceeeeeeeeeeeeee", junk),
        Outcome::stopped(Code::HardwareError, 0)
    );
}

#[test]
fn a_fault_is_written_with_its_address_and_the_next_tags() {
    let fault = Fault { address: B, write: true };
    let mut record = Record::default();
    record.write(&dif(dif::Action::Update), &Outcome::stopped(Code::PageFault, 4104), Some(fault));
    assert_eq!(record.0, bytes("8300000008100000 b4b3b2b1 1513121116151917 2423222126252827"));
    assert_eq!(record.fault(), Some(fault));
}

#[test]
fn a_field_is_set_only_where_it_exists_and_fits() {
    let mut crc = Descriptor::new(0x10, Flags::CRC_SEED_IN_MEMORY, 0);
    assert_eq!(crc.set(Field::SeedAddress, 0xa0), Ok(()));
    assert_eq!(crc.set(Field::Crc64, 1), Err(FieldError::Absent(Field::Crc64)));
    assert_eq!(crc.set(Field::Crc, 1 << 32), Err(FieldError::Unfit(Field::Crc, 1 << 32)));
    assert_eq!(crc.0, bytes("0000000000000110 - - - - - a0 -"));

    let mut insert = Descriptor::new(0x13, Flags::empty(), 0);
    assert_eq!(insert.set(Field::BlockSize, 513), Err(FieldError::Unfit(Field::BlockSize, 513)));
    assert_eq!(
        insert.set(Field::BlockSize, 4104).and(insert.set(Field::DifFlags, 0x4_8000)),
        Ok(())
    );
    assert_eq!(insert.0, bytes("0000000000000013 - - - - 008007 - -"));
}

#[test]
fn a_high_flag_is_named_for_its_operation() {
    let names =
        |opcode| Vec::from_iter(Flags::from_bits_retain(0x4_0001).named(opcode).map(|flag| flag.0));
    assert_eq!(names(0x04), ["FENCE", "FILL_WIDE_PATTERN"]);
    assert_eq!(names(0x10), ["FENCE", "CRC_BYPASS_DATA_REFLECTION"]);
    assert_eq!(names(0x03), ["FENCE"]);
}

#[test]
fn an_exchange_reads_as_one_line() {
    let line = |descriptor, record: Option<&str>| {
        let (descriptor, record) =
            (Descriptor(bytes(descriptor)), record.map(|hex| Record(bytes(hex))));
        Exchange { queue: "wq0.1".into(), descriptor, record }.to_string()
    };
    assert_eq!(
        line("000000000c000010 e0 0010 - 09 - - -", Some("01 - 839206e3eeeeeeee -")),
        "wq0.1 Crc flags=0xc sourceFirst=0x1000 sourceLength=9 crc=0x0 -> Success (0x01) crc=0xe3069283"
    );
    assert_eq!(
        line("000000000c000020 e0 - 0010 09 - - -", Some("83 0010 - -")),
        "wq0.1 CacheFlush flags=0xc destinationFirst=0x1000 destinationLength=9 \
         -> PageFault (0x83) completed=0 writeFault=0x1000"
    );
    assert_eq!(
        line("000000004c000000 e0 - - - - - -", Some("11 - 40 -")),
        "wq0.1 Nop flags=0x4c -> BadFlags (0x11) invalidFlags=0x40"
    );
    assert_eq!(
        line("00000000000000ff - - - - - - -", None),
        "wq0.1 opcode 0xff flags=0x0 -> no answer"
    );
}
