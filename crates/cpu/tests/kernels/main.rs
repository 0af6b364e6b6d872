//! Every kernel, at every level that this CPU has, against its naive twin.

mod guarded;
mod naive;

use dml_cpu::{Isa, Kernels, Stores};
use dml_descriptor::{Op, Opcode, Outcome, Progress, Scan, crc::Variant, dif};
use guarded::{Guarded, Place};
use proptest::prelude::*;
use proptest::{collection::vec, sample::Index, sample::select, test_runner::RngSeed};

/// Runs `check` with a way to run operations at each level, with each kind of store.
fn at_every_level(mut check: impl FnMut(&dyn Fn(Op) -> Outcome)) {
    for kernels in Isa::ALL.into_iter().filter_map(Kernels::detect) {
        for stores in [Stores::Cached, Stores::Streaming] {
            println!("{:?}, {stores:?}", kernels.isa());
            // SAFETY: each test builds its operands from live `Guarded` buffers.
            check(&|op| unsafe { kernels.run(&op, stores) });
        }
    }
}

fn in_parts(run: &dyn Fn(Op) -> Outcome, op: Op, limit: usize) -> Outcome {
    let mut progress = Progress::new(op);
    while !progress.is_finished() {
        let part = progress.next_part(limit);
        progress.merge(&part, &run(part));
    }
    progress.outcome()
}

fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut state = seed | 1;
    let mut next = || {
        state = state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(1);
        (state >> 56) as u8
    };
    (0..len).map(|_| next()).collect()
}

fn bytes() -> impl Strategy<Value = Vec<u8>> {
    (prop_oneof![1..300_usize, 1..2000_usize, 1..20_000_usize], any::<u64>())
        .prop_map(|(len, seed)| noise(len, seed))
}

fn place() -> impl Strategy<Value = Place> {
    prop_oneof![Just(Place::Front(0)), Just(Place::Back), (0..4096_usize).prop_map(Place::Front)]
}

fn variant() -> impl Strategy<Value = Variant> {
    any::<(bool, bool, bool)>().prop_map(|(wide, a, b)| Variant {
        wide,
        bypass_reflection: a,
        bypass_data_reflection: b,
    })
}

fn dif_config() -> impl Strategy<Value = dif::Config> {
    let tags = || {
        let reference = prop_oneof![any::<u32>(), Just(u32::MAX - 1)];
        let half = || prop_oneof![any::<u16>(), Just(0), Just(u16::MAX)];
        (reference, half(), half()).prop_map(|(reference, application_mask, application)| {
            dif::Tags { reference, application_mask, application }
        })
    };
    (0..4_u8, any::<u32>(), tags(), tags()).prop_map(|(code, flags, source, destination)| {
        dif::Config {
            block: dif::BlockSize::from_code(code),
            flags: dif::Flags::from_bits_truncate(flags),
            source,
            destination,
        }
    })
}

/// Blocks that pass `config`'s check.
fn protect(data: &[u8], config: &dif::Config) -> Vec<u8> {
    let mut flags = config.flags;
    flags.set(dif::Flags::DST_FIX_REF_TAG, flags.contains(dif::Flags::SRC_FIX_REF_TAG));
    flags.set(dif::Flags::DST_INC_APP_TAG, flags.contains(dif::Flags::SRC_INC_APP_TAG));
    naive::dif(
        dif::Action::Insert,
        data,
        &dif::Config { flags, destination: config.source, ..*config },
    )
    .1
}

fn with_flips(bytes: &[u8], flips: &[Index]) -> Vec<u8> {
    let mut changed = bytes.to_vec();
    for flip in flips {
        changed[flip.index(bytes.len())] ^= 0x10;
    }
    changed
}

fn padded(mut bytes: Vec<u8>, len: usize) -> Vec<u8> {
    bytes.resize(len, 0);
    bytes
}

#[test]
fn the_crc_examples_of_rfc_3720_hold() {
    let read_command = [
        0x01, 0xc0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x14, 0, 0, 0, 0, 0, 0x04, 0, 0, 0,
        0, 0x14, 0, 0, 0, 0x18, 0x28, 0, 0, 0, 0, 0, 0, 0, 0x02, 0, 0, 0, 0, 0, 0, 0,
    ];
    let examples: [(Vec<u8>, u64); 5] = [
        (vec![0; 32], 0x8a91_36aa),
        (vec![0xff; 32], 0x62a8_ab43),
        ((0..32).collect(), 0x46dd_794e),
        ((0..32).rev().collect(), 0x113f_db5c),
        (read_command.to_vec(), 0xd996_3a56),
    ];
    at_every_level(|run| {
        for (bytes, crc) in &examples {
            let src = Guarded::new(bytes, Place::Back);
            let op = Op::Crc {
                src: src.address(),
                dst: None,
                len: bytes.len(),
                seed: 0,
                variant: Variant::default(),
            };
            assert_eq!(run(op).crc, *crc);
        }
    });
    assert_eq!(naive::guard(b"123456789", dif::Flags::empty()), 0xd0db);
}

#[test]
fn the_crc_64_examples_of_nvme_hold() {
    let examples: [(Vec<u8>, u64); 3] = [
        (b"123456789".to_vec(), 0xae8b_1486_0a79_9888),
        (vec![0; 4096], 0x6482_d367_eb22_b64e),
        (vec![0xff; 4096], 0xc0dd_ba73_02ec_a3ac),
    ];
    for (bytes, crc) in examples {
        let (src, len) = (Guarded::new(&bytes, Place::Back), bytes.len());
        let op = Op::Crc { src: src.address(), dst: None, len, seed: 0, variant: Variant::NVME };
        at_every_level(|run| assert_eq!(run(op).crc, crc));
    }
}

#[test]
fn crc_is_right_at_every_length_and_alignment_around_its_loops() {
    let bytes = noise(1400, 7);
    let src = Guarded::new(&bytes, Place::Front(0));
    at_every_level(|run| {
        for (start, variant) in
            (0..64).flat_map(|at| [(at, Variant::default()), (at, Variant::NVME)])
        {
            let mut expected = 5;
            for len in 1..bytes.len() - start {
                expected = naive::crc(&bytes[start + len - 1..][..1], expected, variant);
                let op = Op::Crc { src: src.address() + start, dst: None, len, seed: 5, variant };
                assert_eq!(run(op).crc, expected, "{len} bytes from {start}");
            }
        }
    });
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(0xd5a),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn copies_and_flushes(bytes in bytes(), from in place(), to in place()) {
        let (mut src, len) = (Guarded::new(&bytes, from), bytes.len());
        at_every_level(|run| {
            let [mut one, mut first, mut second] = [(); 3].map(|()| Guarded::new(&vec![0; len], to));
            run(Op::Move { src: src.address(), dst: one.address(), len });
            run(Op::Dualcast { src: src.address(), dst: [first.address(), second.address()], len });
            for keep_lines in [false, true] {
                run(Op::CacheFlush { dst: one.address(), len, keep_lines });
            }
            for buffer in [&mut src, &mut one, &mut first, &mut second] {
                assert_eq!(buffer.bytes(), bytes);
            }
        });
    }

    #[test]
    fn overlapping_moves(
        bytes in bytes(), place in place(), distance in prop_oneof![0..300_usize, 0..9000_usize], up: bool,
    ) {
        let distance = distance % bytes.len();
        let (len, (from, to)) = (bytes.len() - distance, if up { (0, distance) } else { (distance, 0) });
        let mut expected = bytes.clone();
        expected[to..][..len].copy_from_slice(&bytes[from..][..len]);
        at_every_level(|run| {
            let mut buffer = Guarded::new(&bytes, place);
            run(Op::Move { src: buffer.address() + from, dst: buffer.address() + to, len });
            assert_eq!(buffer.bytes(), expected);
        });
    }

    #[test]
    fn fills(bytes in bytes(), place in place(), pattern: u64) {
        at_every_level(|run| {
            let mut dst = Guarded::new(&bytes, place);
            run(Op::Fill { pattern, dst: dst.address(), len: bytes.len() });
            assert_eq!(dst.bytes(), naive::fill(&[pattern], bytes.len()));
        });
    }

    #[test]
    fn fills_with_16_bytes(bytes in bytes(), place in place(), pattern: [u64; 2], limit in 1..30_000_usize) {
        at_every_level(|run| {
            let mut dst = Guarded::new(&bytes, place);
            in_parts(run, Op::WideFill { pattern, dst: dst.address(), len: bytes.len() }, limit);
            assert_eq!(dst.bytes(), naive::fill(&pattern, bytes.len()));
        });
    }

    #[test]
    fn compares(bytes in bytes(), here in place(), there in place(), flips in vec(any::<Index>(), 0..3)) {
        let changed = with_flips(&bytes, &flips);
        let (first, second) = (Guarded::new(&bytes, here), Guarded::new(&changed, there));
        let op = Op::Compare { first: first.address(), second: second.address(), len: bytes.len() };
        at_every_level(|run| assert_eq!(run(op), naive::compare(&bytes, &changed)));
    }

    #[test]
    fn compares_with_patterns(bytes in bytes(), place in place(), pattern: u64, flips in vec(any::<Index>(), 0..3)) {
        let (len, filled) = (bytes.len(), naive::fill(&[pattern], bytes.len()));
        let changed = with_flips(&filled, &flips);
        let mut expected = naive::compare(&filled, &changed);
        if expected.completed / 8 < len / 8 {
            expected.completed &= !7;
        }
        let src = Guarded::new(&changed, place);
        at_every_level(|run| assert_eq!(run(Op::ComparePattern { src: src.address(), pattern, len }), expected));
    }

    #[test]
    fn creates_deltas(bytes in bytes(), place in place(), flips in vec(any::<Index>(), 0..40), entries in 0..40_usize) {
        let (len, capacity) = (bytes.len().next_multiple_of(8), entries * 10);
        let old = padded(bytes, len);
        let new = with_flips(&old, &flips);
        let (outcome, entries) = naive::create_delta(&old, &new, capacity);
        let (old, new) = (Guarded::new(&old, place), Guarded::new(&new, Place::Back));
        at_every_level(|run| {
            let mut record = Guarded::new(&vec![0; capacity], Place::Back);
            let op = Op::DeltaCreate { old: old.address(), new: new.address(), len, record: record.address(), capacity };
            assert_eq!(run(op), outcome);
            assert_eq!(record.bytes(), padded(entries.clone(), capacity));
        });
    }

    #[test]
    fn applies_deltas(words in 1..300_usize, steps in vec(-1..20_i16, 1..30), place in place()) {
        let mut bytes = noise(steps.len() * 10, 3);
        let mut index = 0_u16;
        for (entry, step) in bytes.chunks_mut(10).zip(steps) {
            index = index.wrapping_add_signed(step);
            entry[..2].copy_from_slice(&index.to_le_bytes());
        }
        let mut expected = vec![0; words * 8];
        let outcome = naive::apply_delta(&bytes, &mut expected);
        let record = Guarded::new(&bytes, place);
        at_every_level(|run| {
            let mut dst = Guarded::new(&vec![0; words * 8], Place::Back);
            let op = Op::DeltaApply { record: record.address(), len: bytes.len(), dst: dst.address(), dst_len: words * 8 };
            assert_eq!(run(op), outcome);
            assert_eq!(dst.bytes(), expected);
        });
    }

    #[test]
    fn checksums(
        bytes in bytes(), from in place(), to in place(), seed: u64, variant in variant(), limit in 1..5000_usize,
    ) {
        let (src, len, expected) = (Guarded::new(&bytes, from), bytes.len(), naive::crc(&bytes, seed, variant));
        at_every_level(|run| {
            let mut copy = Guarded::new(&vec![0; len], to);
            let op = |dst| Op::Crc { src: src.address(), dst, len, seed, variant };
            assert_eq!([run(op(None)).crc, run(op(Some(copy.address()))).crc], [expected; 2]);
            assert_eq!(copy.bytes(), bytes);

            assert_eq!(in_parts(run, op(None), limit).crc, expected);
        });
    }

    #[test]
    fn protects(
        action in select(Vec::from_iter(Opcode::ALL.iter().filter_map(|&opcode| dif::Action::of(opcode)))),
        limit in 1..30_000_usize,
        config in dif_config(),
        blocks in 1..6_usize,
        damage in vec((any::<Index>(), select(&[(1, 1), (4, 4), (6, 2), (6, 6), (8, 8), (9, 1)][..])), 0..3),
        (from, to, seed) in (place(), place(), any::<u64>()),
    ) {
        let mut bytes = noise(blocks * config.block.len(), seed);
        if action.reads_fields() {
            bytes = protect(&bytes, &config);
            for (block, (before_end, len)) in damage {
                let end = (block.index(blocks) + 1) * (config.block.len() + 8);
                bytes[end - before_end..end].iter_mut().take(len).for_each(|byte| *byte = 0xff);
            }
        }
        let (outcome, output) = naive::dif(action, &bytes, &config);
        let (src, room) = (Guarded::new(&bytes, from), action.destination_len(config.block, bytes.len()));
        at_every_level(|run| {
            let mut dst = Guarded::new(&vec![0; room], to);
            let op = Op::Dif { action, src: src.address(), dst: dst.address(), len: bytes.len(), config };
            assert_eq!(in_parts(run, op, limit), outcome);
            assert_eq!(dst.bytes(), padded(output.clone(), room));
        });
    }

    #[test]
    fn checks_fields_that_lie_apart_and_scans_either_layout(
        config in dif_config(), blocks in 1..9_usize, flips in vec(any::<Index>(), 0..4), from in place(), seed: u64,
    ) {
        let (data_len, stride) = (config.block.len(), config.block.len() + 8);
        let whole = with_flips(&protect(&noise(blocks * data_len, seed), &config), &flips);
        let verdict = |(index, block)| naive::dif(dif::Action::Check, block, &config.skip(index)).0.result;
        let verdicts = Vec::from_iter(whole.chunks(stride).enumerate().map(verdict));
        let gather = |range: std::ops::Range<usize>| {
            Vec::from_iter(whole.chunks(stride).flat_map(|block| block[range.clone()].to_vec()))
        };
        let (data, fields) = (Guarded::new(&gather(0..data_len), from), Guarded::new(&gather(data_len..stride), Place::Back));
        let (action, len) = (dif::Action::CheckApart, blocks * data_len);
        let op = Op::Dif { action, src: data.address(), dst: fields.address(), len, config };
        let src = Guarded::new(&whole, from);
        let together = Op::Dif { action: dif::Action::Check, src: src.address(), dst: 0, len: whole.len(), config };
        let first_bad = verdicts.iter().position(|&verdict| verdict != 0);
        at_every_level(|run| {
            let Outcome { result, completed, .. } = in_parts(run, op, 5000);
            assert_eq!((result, completed), first_bad.map_or((0, 0), |at| (verdicts[at], at * data_len)));
            for op in [op, together] {
                let mut entries = Guarded::new(&vec![9; blocks], Place::Back);
                in_parts(run, Op::Scan(Scan::of(op, 0, entries.address()).unwrap()), 5000);
                assert_eq!(entries.bytes(), verdicts);
            }
        });
    }

    #[test]
    fn scans(
        bytes in bytes(), flips in vec(any::<Index>(), 0..9), block_len in 1..3000_usize, variant in variant(),
        (from, seed, limit) in (place(), any::<u64>(), 1..5000_usize),
    ) {
        let (changed, len) = (with_flips(&bytes, &flips), bytes.len());
        let (src, second) = (Guarded::new(&bytes, from), Guarded::new(&changed, Place::Back));
        let crc = |block| naive::crc(block, seed, variant).to_le_bytes().into_iter().take(variant.value_len());
        let pairs = bytes.chunks(block_len).zip(changed.chunks(block_len));
        let block = naive::fill(&[seed], block_len);
        let patterned = with_flips(&Vec::from_iter(block.iter().copied().cycle().take(len)), &flips);
        let third = Guarded::new(&patterned, from);
        let cases: [(_, Vec<u8>); 3] = [
            (
                Op::ComparePattern { src: third.address(), pattern: seed, len },
                patterned.chunks(block_len).map(|each| (!block.starts_with(each)).into()).collect(),
            ),
            (Op::Crc { src: src.address(), dst: None, len, seed, variant }, bytes.chunks(block_len).flat_map(crc).collect()),
            (Op::Compare { first: src.address(), second: second.address(), len }, pairs.map(|(a, b)| (a != b).into()).collect()),
        ];
        at_every_level(|run| {
            for (op, expected) in &cases {
                let mut entries = Guarded::new(&vec![9; expected.len()], Place::Back);
                in_parts(run, Op::Scan(Scan::of(*op, block_len, entries.address()).unwrap()), limit);
                assert_eq!(&entries.bytes(), expected);
            }
        });
    }
}
