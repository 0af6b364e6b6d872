//! Jobs through real portals, odd devices and many threads, where JavaScript cannot set the scene.

#[cfg(target_os = "linux")]
mod fifo;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod instructions;
mod newer_operations;
mod odd_devices;
mod threads;

use dml_descriptor::{Command, Op, Outcome, crc};
use dml_device::{Inventory, Machine, Place, Port, Portal};
use dml_emulator::{Emulator, Options};
use dml_job::{Conclusion, Cpu, Platform, PlatformOptions, Request, Route, Run, Wait, Work};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

static CPU: LazyLock<Cpu> = LazyLock::new(|| Cpu::from_environment().unwrap());

const PATIENCE: Duration = Duration::from_secs(60);

/// Steps a run until it is so.
fn poll_until(run: &Run, mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "the run got no further");
        run.poll();
    }
}

fn emulate(machine: &Inventory) -> (Emulator, Box<dyn Portal>) {
    let emulator = Emulator::new(machine, Options::default(), CPU.kernels).unwrap();
    let portal = emulator.portal("dsa0", "wq0.0").unwrap();
    (emulator, portal)
}

/// A platform whose one queue has this portal.
fn platform_with(machine: Inventory, portal: impl Portal + 'static) -> Arc<Platform> {
    let port = Arc::new(Port::new(Box::new(portal), &machine.devices[0].queues[0]));
    Arc::new(Platform::new(
        Machine::open(machine, |_, _| Ok(Arc::clone(&port))),
        PlatformOptions::default(),
    ))
}

fn start(work: Work, cpu: &Cpu, route: Option<Route>) -> Arc<Run> {
    // SAFETY: the tests build valid work on `Memory`, which they keep until its runs are quiet.
    unsafe { dml_job::start(Request { work, cpu: cpu.clone(), route, kept: None, after: None }) }
}

fn start_on(platform: &Arc<Platform>, work: Work, automatic: bool) -> Arc<Run> {
    start(
        work,
        &CPU,
        Some(Route {
            platform: Arc::clone(platform),
            place: Place::Near(0),
            automatic,
            retries: false,
            is_blocking: false,
            is_held: true,
            cpu_speed: None,
        }),
    )
}

fn finish(run: &Run) -> Conclusion {
    assert!(run.wait(Wait { timeout: Some(PATIENCE), ..Wait::default() }));
    run.take_conclusion().unwrap()
}

fn single(op: Op) -> Work {
    Work::Single(Command::new(op))
}

/// Bytes that jobs reach by address.
struct Memory {
    bytes: Vec<u8>,
    address: usize,
}

impl Memory {
    fn new(len: usize) -> Self {
        let mut bytes: Vec<u8> = (0..len).map(|at| (at % 251) as u8).collect();
        Self { address: bytes.as_mut_ptr().expose_provenance(), bytes }
    }

    fn crc_op(&self) -> Op {
        Op::Crc {
            src: self.address,
            dst: None,
            len: self.bytes.len(),
            seed: 0,
            variant: crc::Variant::default(),
        }
    }

    fn crc(&self) -> u64 {
        // SAFETY: the operation covers just our bytes.
        let Outcome { crc, .. } =
            unsafe { CPU.kernels.run(&self.crc_op(), dml_cpu::Stores::Cached) };
        crc
    }

    /// A batch with a task for each byte, which sets it to 0xFF.
    fn fill_each_byte(&self) -> Work {
        let fill =
            |at| Command::new(Op::Fill { pattern: u64::MAX, dst: self.address + at, len: 1 });
        Work::batch((0..self.bytes.len()).map(fill).collect())
    }

    fn is_filled(&self) -> bool {
        self.bytes.iter().all(|&byte| byte == 0xff)
    }
}

#[cfg(not(target_os = "linux"))]
#[test]
#[ignore = "needs Linux"]
fn fifo() {}

#[cfg(not(all(target_os = "linux", target_arch = "x86_64")))]
#[test]
#[ignore = "needs Linux on x86-64"]
fn instructions() {}
