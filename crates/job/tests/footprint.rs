//! What a job holds while it waits for a device. Programs keep such jobs by the thousand.

use dml_descriptor::{Command, Op};
use dml_device::{Place, QueueConfig};
use dml_emulator::{Emulator, Options, plain_machine};
use dml_job::{Cpu, Platform, PlatformOptions, Request, Route, Work};
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static HELD: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: all of the work is the system allocator's.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// There is one test, since any other would be counted too.
#[test]
fn a_job_of_one_descriptor_holds_little_in_a_queue_or_waiting_for_room() {
    const ENTRIES: usize = 128;
    let mut machine = plain_machine();
    let queues = &mut machine.devices[0].queues;
    let usable = QueueConfig { threshold: ENTRIES, ..queues.remove(0) };
    // A server shows this many, whether they are set up or not.
    queues.extend((0..64).map(|number| QueueConfig {
        name: format!("wq0.{number}"),
        enabled: number == 63,
        ..usable.clone()
    }));
    let cpu = Cpu::from_environment().unwrap();
    let emulator = Emulator::new(&machine, Options::default(), cpu.kernels).unwrap();
    let route = Route {
        platform: Arc::new(Platform::new(emulator.machine(), PlatformOptions::default())),
        place: Place::Near(0),
        automatic: false,
        retries: true,
        is_blocking: false,
        is_held: true,
        cpu_speed: None,
    };
    let start = |()| {
        let (work, route) = (Work::Single(Command::new(Op::Nop)), Some(route.clone()));
        // SAFETY: the work has no memory.
        let run = unsafe {
            dml_job::start(Request { work, cpu: cpu.clone(), route, kept: None, after: None })
        };
        run.poll();
        run
    };
    emulator.pause();
    // The first lot fills the queue, and is charged with the emulator's share.
    let lots = [900, 1350].map(|most| {
        let before = HELD.load(Relaxed);
        let runs = [(); ENTRIES].map(start);
        let each = (HELD.load(Relaxed) - before) / ENTRIES;
        assert!(each < most, "{each} bytes, not under {most}");
        runs
    });
    assert!(lots.iter().flatten().all(|run| !run.is_finished() && run.stop()));
}
