//! What a job holds while a device has its one descriptor. Programs keep such jobs by the thousand.

use dml_descriptor::{Command, Op};
use dml_device::Place;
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

#[test]
fn a_job_of_one_descriptor_holds_under_a_kilobyte_with_the_emulators_share() {
    const JOBS: usize = 128;
    let cpu = Cpu::from_environment().unwrap();
    let emulator = Emulator::new(&plain_machine(), Options::default(), cpu.kernels).unwrap();
    let platform = Arc::new(Platform::new(emulator.machine(), PlatformOptions::default()));
    let place = Place::Near(0);
    let route = Route {
        platform,
        place,
        automatic: false,
        retries: false,
        is_blocking: false,
        cpu_speed: None,
    };
    emulator.pause();
    let before = HELD.load(Relaxed);
    let runs = [(); JOBS].map(|()| {
        let (work, route) = (Work::Single(Command::new(Op::Nop)), Some(route.clone()));
        // SAFETY: the work has no memory.
        let run = unsafe { dml_job::start(Request { work, cpu: cpu.clone(), route, after: None }) };
        run.poll();
        run
    });
    let each = (HELD.load(Relaxed) - before) / JOBS;
    assert!(each < 1000, "{each} bytes");
    assert!(runs.iter().all(|run| !run.is_finished() && run.stop()));
}
