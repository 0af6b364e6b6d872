//! Races each level's checksum kernels against the `crc-fast` crate, in GB/s.

use crc_fast::CrcAlgorithm::{Crc16T10Dif, Crc64Nvme};
use dml_cpu::{Isa, Kernels, Stores};
use dml_descriptor::{Op, crc::Variant, dif};
use std::{hint::black_box, time::Instant};

const LEN: usize = 64 << 10;
const ROUNDS: usize = 41;
const REPEATS: usize = 1024;

type Contender<'a> = Box<dyn Fn() + 'a>;

fn main() {
    // Zeros with tags of zero are sound DIF blocks.
    let memory = vec![0_u8; 2 * LEN];
    let bytes = &memory[memory.as_ptr().align_offset(64)..];
    let src = bytes.as_ptr().expose_provenance();
    let (source, destination) = Default::default();
    let config = dif::Config {
        block: dif::BlockSize::from_code(0),
        flags: dif::Flags::SRC_FIX_REF_TAG,
        source,
        destination,
    };
    let ops = [
        Op::Crc { src, dst: None, len: LEN, seed: 0, variant: Variant::default() },
        Op::Crc { src, dst: None, len: LEN, seed: 0, variant: Variant::NVME },
        Op::Dif { action: dif::Action::Check, src, dst: 0, len: LEN / 512 * 520, config },
    ];

    let guard = |block: &[u8]| _ = black_box(crc_fast::checksum(Crc16T10Dif, &block[..512]));
    let mut rows: Vec<(&str, [Contender; 3])> = vec![(
        "crc-fast",
        [
            Box::new(|| _ = black_box(crc_fast::crc32_iscsi(black_box(&bytes[..LEN])))),
            Box::new(|| _ = black_box(crc_fast::checksum(Crc64Nvme, black_box(&bytes[..LEN])))),
            Box::new(move || bytes.chunks(520).take(LEN / 512).for_each(guard)),
        ],
    )];
    for kernels in Isa::ALL.into_iter().filter_map(Kernels::detect) {
        let run = |op: Op| {
            // SAFETY: the operations only read, and stay inside `bytes`.
            Box::new(move || assert_eq!(unsafe { kernels.run(&op, Stores::Cached) }.result, 0))
                as Contender
        };
        rows.push((kernels.isa().name(), ops.map(run)));
    }

    let mut times = vec![[const { Vec::new() }; 3]; rows.len()];
    for _ in 0..ROUNDS {
        for (contender, times) in rows.iter().flat_map(|(_, row)| row).zip(times.as_flattened_mut())
        {
            let start = Instant::now();
            (0..REPEATS).for_each(|_| contender());
            times.push(start.elapsed());
        }
    }
    println!("| Kernels | CRC-32C of 64 KiB | CRC-64 of 64 KiB | Guards of 512-byte blocks |");
    println!("| --- | --- | --- | --- |");
    for ((name, _), times) in rows.iter().zip(times) {
        let [crc, crc64, guards] = times.map(|mut times| {
            times.sort_unstable();
            (LEN * REPEATS) as f64 / times[ROUNDS / 2].as_nanos() as f64
        });
        println!("| `{name}` | {crc:.1} GB/s | {crc64:.1} GB/s | {guards:.1} GB/s |");
    }
}
