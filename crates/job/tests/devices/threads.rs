//! The hand-over between threads, kept busy. ThreadSanitizer runs these to find races.

use crate::{CPU, Memory, emulate, finish, platform_with, single, start, start_on};
use dml_descriptor::{Descriptor, Op};
use dml_device::Portal;
use dml_emulator::plain_machine;
use dml_job::{Completions, Cpu, Platform, PlatformOptions, Pool, Scope, Status, Tuning, Wait};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// Four threads, which share anything from 4 KiB.
fn eager_cpu() -> Cpu {
    Cpu {
        pool: Pool::new(4, Vec::new()),
        tuning: Tuning { parallel_len: 4096, streaming_len: 16_384 },
        ..*CPU
    }
}

#[test]
fn callers_and_pool_threads_step_the_same_runs() {
    let cpu = eager_cpu();
    let (emulator, _) = emulate(&plain_machine());
    let platform = Arc::new(Platform::new(emulator.machine(), PlatformOptions::default()));
    let caller = || {
        for round in 0..150 {
            let memory = Memory::new(40_000 + round);
            let (expected, work) = (memory.crc(), single(memory.crc_op()));
            let run = if round % 3 == 0 {
                start_on(&platform, work, false)
            } else {
                start(work, &cpu, None)
            };
            let (sender, finished) = mpsc::channel();
            assert!(if round % 3 == 0 { cpu.pool.watch(&run) } else { cpu.pool.spawn(&run) });
            Completions::new(move || _ = sender.send(())).enter(&run, 0, Scope::of(None));
            if round % 2 == 0 {
                run.wait(Wait::default());
            }
            finished.recv_timeout(crate::PATIENCE).unwrap();
            assert_eq!(finish(&run).outputs.unwrap().crc, expected);
        }
    };
    thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(caller)));
}

#[test]
fn overlapping_moves_are_shared_without_a_race() {
    let cpu = eager_cpu();
    for (from, to) in [(0, 1), (1, 0), (0, 3000), (3000, 0)] {
        let (memory, len) = (Memory::new(200_000), 197_000);
        let mut expected = memory.bytes.clone();
        expected.copy_within(from..from + len, to);
        finish(&start(
            single(Op::Move { src: memory.address + from, dst: memory.address + to, len }),
            &cpu,
            None,
        ));
        assert!(memory.bytes == expected);
    }
}

#[test]
fn a_cancelled_run_touches_nothing_more() {
    let cpu = eager_cpu();
    for round in 0..200 {
        let mut memory = Memory::new(100_000);
        let run =
            start(single(Op::Fill { pattern: 0, dst: memory.address, len: 100_000 }), &cpu, None);
        cpu.pool.spawn(&run);
        (0..round).for_each(|_| run.poll());
        assert!(run.stop());
        memory.bytes.fill(0xff);
        thread::yield_now();
        assert!(memory.is_filled());
    }
}

#[test]
fn a_run_that_gives_up_on_a_device_is_quiet_only_once_that_answers() {
    let (emulator, _) = emulate(&plain_machine());
    let options = PlatformOptions { timeout: Duration::from_millis(1), ..Default::default() };
    let platform = Arc::new(Platform::new(emulator.machine(), options));
    let memory = Memory::new(8);
    emulator.pause();
    let run = start_on(&platform, memory.fill_each_byte(), false);
    assert_eq!(finish(&run).outputs.unwrap_err().status, Status::IntlHardwareTimeout);
    assert!(!run.is_quiet());
    emulator.resume();
    crate::poll_until(&run, || run.is_quiet());
    assert!(memory.is_filled());
}

#[test]
fn cancelling_takes_back_what_an_emulator_has_not_begun() {
    let (emulator, _) = emulate(&plain_machine());
    let platform = Arc::new(Platform::new(emulator.machine(), PlatformOptions::default()));
    let (memory, other) = (Memory::new(8), Memory::new(8));
    emulator.pause();
    let run = start_on(&platform, memory.fill_each_byte(), false);
    run.poll();
    run.cancel();
    assert!(run.is_quiet());
    assert_eq!(finish(&run).outputs.unwrap().status, Status::Cancelled);
    emulator.resume();
    finish(&start_on(&platform, other.fill_each_byte(), false));
    assert!(other.is_filled() && memory.bytes == Memory::new(8).bytes);
}

/// Like a real device, it cannot be asked to give a descriptor back.
struct Stubborn(Box<dyn Portal>);

impl Portal for Stubborn {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> std::io::Result<usize> {
        // SAFETY: the caller's promise.
        unsafe { self.0.submit(descriptors) }
    }
}

#[test]
fn a_cancelled_run_ends_only_once_a_real_device_has_answered() {
    let (emulator, portal) = emulate(&plain_machine());
    let (platform, memory) = (platform_with(plain_machine(), Stubborn(portal)), Memory::new(8));
    emulator.pause();
    let run = start_on(&platform, memory.fill_each_byte(), false);
    run.poll();
    run.cancel();
    assert!(!run.wait(Wait { timeout: Some(Duration::from_millis(20)), ..Wait::default() }));
    emulator.resume();
    assert_eq!(finish(&run).outputs.unwrap().status, Status::Cancelled);
    assert!(run.is_quiet() && memory.is_filled());
}

#[test]
fn stopping_gives_up_on_a_real_device_only_after_its_timeout() {
    let ((emulator, portal), memory) = (emulate(&plain_machine()), Memory::new(8));
    let mut platform = platform_with(plain_machine(), Stubborn(portal));
    let timeout = Duration::from_millis(50);
    Arc::get_mut(&mut platform).unwrap().options.timeout = timeout;
    emulator.pause();
    let (started, run) = (Instant::now(), start_on(&platform, memory.fill_each_byte(), false));
    run.poll();
    assert!(!run.stop() && started.elapsed() >= timeout);
    assert_eq!(finish(&run).outputs.unwrap_err().status, Status::IntlHardwareTimeout);
    emulator.resume();
    run.stop_for_certain();
    assert!(memory.is_filled());
}
