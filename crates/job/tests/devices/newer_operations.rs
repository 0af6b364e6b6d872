//! CRC-64 and DIX generation, which only some devices have, and scans, which none has.

use crate::odd_devices::Meddler;
use crate::{CPU, Memory, finish, platform_with, single, start};
use dml_descriptor::{Command, Flags, Op, Outcome, Scan, Test, crc, dif};
use dml_device::Place;
use dml_emulator::{Emulator, Model, Options, PageFaults, plain_machine};
use dml_job::{Conclusion, Platform, PlatformOptions, Route, Status, Work};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const LEN: usize = 100 * 512;

/// Whether the CPU steps in, and whether the job is retried.
const HARDWARE: (bool, bool) = (false, false);
const RETRYING: (bool, bool) = (false, true);
const AUTOMATIC: (bool, bool) = (true, false);

fn emulate(model: Model, fault_rate: f64) -> (Emulator, Arc<Platform>) {
    let (mut machine, page_faults) = (plain_machine(), Some(PageFaults::Injected));
    machine.devices[0].queues[0].max_transfer = 5000;
    let options = Options { model: Some(model), page_faults, fault_rate, ..Options::default() };
    let emulator = Emulator::new(&machine, options, CPU.kernels).unwrap();
    let platform = Platform::new(emulator.machine(), PlatformOptions::default());
    (emulator, Arc::new(platform))
}

fn route(platform: &Arc<Platform>, (automatic, retries): (bool, bool)) -> Route {
    let (platform, place) = (Arc::clone(platform), Place::Near(0));
    Route { platform, place, automatic, retries, is_blocking: true, is_held: true, cpu_speed: None }
}

fn run(platform: &Arc<Platform>, op: Op, path: (bool, bool)) -> Conclusion {
    finish(&start(single(op), &CPU, Some(route(platform, path))))
}

fn crc64(src: &Memory) -> Op {
    Op::Crc { src: src.address, dst: None, len: LEN, seed: 7 << 40, variant: crc::Variant::NVME }
}

/// Writes the fields `offset` bytes past a multiple of 8.
fn generate(src: &Memory, fields: &Memory, offset: usize) -> Op {
    let (block, flags) = (dif::BlockSize::from_code(0), dif::Flags::empty());
    let tags = dif::Tags { reference: 9, ..Default::default() };
    let config = dif::Config { block, flags, source: tags, destination: tags };
    let dst = fields.address.next_multiple_of(8) + offset;
    Op::Dif { action: dif::Action::Generate, src: src.address, dst, len: LEN, config }
}

/// The operation's outputs and what it leaves in a buffer of fields must be the CPU's.
fn assert_agrees(platform: &Arc<Platform>, path: (bool, bool), make: impl Fn(&Memory) -> Op) {
    let (expected, fields) = (Memory::new(1000), Memory::new(1000));
    let outputs = finish(&start(single(make(&expected)), &CPU, None)).outputs.unwrap();
    assert_eq!(run(platform, make(&fields), path).outputs.unwrap(), outputs);
    assert_eq!(fields.bytes, expected.bytes);
}

#[test]
fn they_are_split_and_go_on_after_faults() {
    let src = Memory::new(LEN);
    for (path, fault_rate) in [(HARDWARE, 0.0), (RETRYING, 0.3), (AUTOMATIC, 0.3)] {
        let (_emulator, platform) = emulate(Model::Dsa2, fault_rate);
        assert_agrees(&platform, path, |_| crc64(&src));
        assert_agrees(&platform, path, |fields| generate(&src, fields, 0));
        let counters = &platform.machine.queues[0].counters;
        assert_eq!(counters.faults.load(Relaxed) > 0, fault_rate > 0.0);
        assert_eq!(counters.bytes.load(Relaxed) == 2 * LEN as u64, path != AUTOMATIC);
    }
}

#[test]
fn they_are_not_offered_to_a_device_that_lacks_them() {
    let ((_emulator, platform), src) = (emulate(Model::Dsa1, 0.0), Memory::new(LEN));
    for op in [crc64(&src), generate(&src, &src, 0)] {
        assert_eq!(
            run(&platform, op, HARDWARE).outputs.unwrap_err().status,
            Status::NotSupportedByWq
        );
    }
    assert_agrees(&platform, AUTOMATIC, |_| crc64(&src));
    assert_agrees(&platform, AUTOMATIC, |fields| generate(&src, fields, 0));
    assert_eq!(platform.machine.queues[0].counters.descriptors.load(Relaxed), 0);
}

#[test]
fn the_cpu_writes_fields_that_are_not_aligned() {
    let ((_emulator, platform), src) = (emulate(Model::Dsa2, 0.0), Memory::new(LEN));
    assert_agrees(&platform, HARDWARE, |fields| generate(&src, fields, 3));
    assert_eq!(platform.fallback_bytes.load(Relaxed), LEN as u64);
}

#[test]
fn a_device_that_gets_a_known_crc_64_wrong_is_still_used_for_crc_32c() {
    let ((emulator, _), src) = (emulate(Model::Dsa2, 0.0), Memory::new(LEN));
    // Right in its lower half alone.
    let wrong = Outcome { crc: 0x0a79_9888, ..Outcome::SUCCESS };
    let answer =
        move |op| matches!(op, Op::Crc { variant, .. } if variant.wide).then_some(Ok(wrong));
    let portal = Meddler(answer, emulator.portal("dsa0", "wq0.0").unwrap());
    let platform = platform_with(emulator.inventory().clone(), portal);
    let failure = run(&platform, crc64(&src), HARDWARE).outputs.unwrap_err();
    assert!(
        failure.message(&Default::default()).contains("64 bits, as a device got a known CRC wrong")
    );
    assert_agrees(&platform, AUTOMATIC, |_| crc64(&src));
    assert_agrees(&platform, HARDWARE, |_| src.crc_op());
}

#[test]
fn a_bad_block_does_not_stop_a_scan_whose_job_has_a_fence() {
    let ((_emulator, platform), src) = (emulate(Model::Dsa2, 0.0), Memory::new(4 * 520));
    let (block, flags) = (dif::BlockSize::from_code(0), dif::Flags::empty());
    let test = Test::Dif { fields: 0, block, flags, tags: Default::default() };
    let scan = |route| {
        let entries = Memory::new(4);
        let scan = Scan { src: src.address, len: src.bytes.len(), entries: entries.address, test };
        let command = Command { flags: Flags::FENCE, ..Command::new(Op::Scan(scan)) };
        (finish(&start(Work::Single(command), &CPU, route)).outputs.unwrap().status, entries.bytes)
    };
    for path in [None, Some(HARDWARE), Some(AUTOMATIC)] {
        // Each block's guard and both of its tags are wrong.
        assert_eq!(scan(path.map(|path| route(&platform, path))), (Status::Ok, vec![7; 4]));
    }
}
