//! How near emulated devices come to their modelled speed, and what CPU time that takes.

use dml_cpu::{Isa, Kernels};
use dml_descriptor::{Command, Op};
use dml_device::Flight;
use dml_emulator::{Emulator, Options, PageFaults, plain_machine};
use std::collections::VecDeque;
use std::time::{Duration, Instant};
use std::{fs, thread};

const LEN: usize = 16 << 10;
const IN_FLIGHT: usize = 128;

/// The CPU time of the engines' threads, where Linux shows it.
fn engine_seconds() -> f64 {
    let tasks = fs::read_dir("/proc/self/task").into_iter().flatten().flatten();
    let nanoseconds = tasks.filter_map(|task| {
        let read = |name| fs::read_to_string(task.path().join(name)).ok();
        read("comm").filter(|name| name.trim() == "dml-engine")?;
        read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
    });
    nanoseconds.sum::<f64>() / 1e9
}

fn measure(devices: usize, bytes_per_second: f64, latency: Duration, page_faults: PageFaults) {
    let mut machine = plain_machine();
    let first = machine.devices.remove(0);
    machine.devices.extend((0..devices).map(|number| {
        let mut device = first.clone();
        (device.name, device.queues[0].name) = (format!("dsa{number}"), format!("wq{number}.0"));
        device.engine_groups = vec![0; 4];
        device
    }));
    let options = Options {
        bytes_per_second: Some(bytes_per_second),
        latency: Some(latency),
        page_faults: Some(page_faults),
        ..Options::default()
    };
    let emulator = Emulator::new(&machine, options, Kernels::best_up_to(Isa::Avx512)).unwrap();
    emulator.keep_engines(true);
    let queues = emulator.machine().open_queues().unwrap();
    static DATA: [u8; LEN] = [1; LEN];
    let src = DATA.as_ptr().expose_provenance();
    let crc =
        [Command::new(Op::Crc { src, dst: None, len: LEN, seed: 0, variant: Default::default() })];

    let mut flights = Vec::from_iter(queues.iter().map(|_| VecDeque::<Flight>::new()));
    let (mut done, start, spent) = (0, Instant::now(), engine_seconds());
    while start.elapsed() < Duration::from_secs(1) {
        for (queue, flights) in queues.iter().zip(&mut flights) {
            while flights.pop_front_if(|flight| flight.awaited().is_none()).is_some() {
                done += LEN;
            }
            // SAFETY: the data is static.
            let submit = |_| unsafe { queue.submit(&crc, false) }.ok();
            flights.extend((flights.len()..IN_FLIGHT).map_while(submit));
        }
        thread::sleep(Duration::from_micros(50));
    }
    let seconds = start.elapsed().as_secs_f64();
    let share = 100.0 * done as f64 / seconds / (devices as f64 * bytes_per_second);
    let cores = (engine_seconds() - spent) / seconds;
    println!(
        "| {devices} | {} GB/s | {latency:?} | {page_faults:?} | {share:.1}% | {cores:.2} |",
        bytes_per_second / 1e9
    );
    drop(emulator);
    // Its engines end, so that the next measurement does not count them.
    thread::sleep(Duration::from_secs(1));
}

fn main() {
    println!(
        "| Devices | Speed of each | Latency | Faults | Share of modelled speed | Cores that engines use |"
    );
    println!("| --- | --- | --- | --- | --- | --- |");
    for (devices, speed, latency) in [(1, 1e9, 200), (1, 4e9, 200), (8, 1e8, 200), (8, 1e9, 200)] {
        measure(devices, speed, Duration::from_micros(latency), PageFaults::Injected);
    }
    if cfg!(target_os = "linux") {
        measure(1, 30e9, Duration::from_micros(1), PageFaults::Real);
    }
}
