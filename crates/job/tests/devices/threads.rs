//! The hand-over between threads, kept busy. ThreadSanitizer runs these to find races.

use crate::{CPU, Memory, emulate, finish, single, start, start_on};
use dml_descriptor::Op;
use dml_emulator::plain_machine;
use dml_job::{Cpu, Platform, PlatformOptions, Pool, Tuning};
use std::sync::{Arc, mpsc};
use std::thread;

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
            run.on_finish(move || sender.send(()).unwrap());
            if round % 2 == 0 {
                run.drive(None, None);
            }
            finished.recv().unwrap();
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
        (0..round).for_each(|_| run.begin());
        run.cancel();
        assert!(run.is_quiet());
        memory.bytes.fill(0xff);
        thread::yield_now();
        assert!(memory.is_filled());
    }
}

#[test]
fn a_run_that_gives_up_on_a_device_is_quiet_only_once_that_answers() {
    let (emulator, _) = emulate(&plain_machine());
    let platform = Arc::new(Platform::new(emulator.machine(), PlatformOptions::default()));
    let memory = Memory::new(8);
    emulator.pause();
    let run = start_on(&platform, memory.fill_each_byte(), false);
    run.begin();
    run.cancel();
    assert!(run.is_finished() && !run.is_quiet());
    emulator.resume();
    while !run.is_quiet() {
        thread::yield_now();
    }
    assert!(memory.is_filled());
}
