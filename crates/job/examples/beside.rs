//! How much a device adds to a blocking call on one thread, where it takes no core from that.
//!
//! The device here only keeps time: it moves no data, and answers when one of 60% of the CPU's speed
//! would have. Usage: `cargo run --release --example beside`

use dml_descriptor::{Command, Descriptor, Op, Outcome, Record};
use dml_device::{Machine, Port, Portal, RecordSlot};
use dml_job::{
    Completions, Cpu, Devices, Fallbacks, Platform, PlatformOptions, Pool, Target, Wait, Work,
};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use std::{io, thread};

struct Timekeeper(mpsc::Sender<(Instant, Descriptor)>);

impl Timekeeper {
    fn new(bytes_per_second: f64) -> Self {
        let (sender, arrivals) = mpsc::channel::<(Instant, Descriptor)>();
        thread::spawn(move || {
            let mut free_at = Instant::now();
            for (arrival, descriptor) in arrivals {
                let (op, mut record) = (descriptor.decode().unwrap().op, Record::default());
                let time = Duration::from_secs_f64(op.size() as f64 / bytes_per_second);
                free_at = free_at.max(arrival) + time;
                thread::sleep(free_at - Instant::now());
                record.write(&op, &Outcome::SUCCESS, None);
                // SAFETY: the submitter keeps the record until it is written.
                unsafe { RecordSlot::answer(descriptor.record(), &record) };
            }
        });
        Self(sender)
    }
}

impl Portal for Timekeeper {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize> {
        self.0.send((Instant::now(), descriptors[0])).map(|()| 1).map_err(io::Error::other)
    }
}

/// The seconds that a blocking call takes, on the automatic path if it has a platform.
fn call(cpu: &Cpu, work: &Work, platform: Option<&Arc<Platform>>) -> f64 {
    let fallbacks = &Fallbacks::default();
    let began = Instant::now();
    let devices = platform.map(|platform| Devices {
        platform,
        automatic: true,
        fallbacks,
        near_data: false,
        node: None,
        queue: None,
        retries: false,
    });
    let target = Target { cpu, pool: None, devices, is_blocking: true };
    // SAFETY: `main` keeps the memory, and the device answers everything.
    let (launch, _) = unsafe { target.launch(work.clone(), &Completions::new(|| {}), || Some(())) };
    launch.run.wait(Wait::default());
    launch.end();
    began.elapsed().as_secs_f64()
}

fn median(sample: impl FnMut(usize) -> f64) -> f64 {
    let mut samples = Vec::from_iter((0..61).map(sample));
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

fn main() {
    let cpu = Cpu { pool: Pool::new(1, Vec::new()), ..Cpu::from_environment().unwrap() };
    for len in [16 << 20, 64 << 20, 256 << 20] {
        let mut memory = vec![1_u8; len];
        let dst = memory.as_mut_ptr().expose_provenance();
        let work = Work::Single(Command::new(Op::Fill { pattern: 7, dst, len }));
        let speed = 0.6 * len as f64 / median(|_| call(&cpu, &work, None));
        let machine = Machine::open(dml_emulator::plain_machine(), |_, queue| {
            Ok(Arc::new(Port::new(Box::new(Timekeeper::new(speed)), queue)))
        });
        let options = PlatformOptions { adaptive: true, ..Default::default() };
        let platform = Arc::new(Platform::new(machine, options));
        let ratio = median(|_| call(&cpu, &work, None) / call(&cpu, &work, Some(&platform)));
        println!("Modelled: a fill of {} MiB is {ratio:.2} times as fast", len >> 20);
    }
}
