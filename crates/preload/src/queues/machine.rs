//! This process's emulator, built from the folder when it first opens a queue.

use crate::folder;
use crate::runtime::kernel::{self, Errno};
use crate::runtime::{ProcessLock, Undisturbed, say};
use dml_cpu::{Isa, Kernels};
use dml_descriptor::Descriptor;
use dml_device::{Directory, Inventory, Mode, Portal, Sysfs, trace};
use dml_emulator::{Emulator, Model, Options, PageFaults};
use std::collections::BTreeMap;
use std::ffi::{OsStr, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::{error::Error, ptr, time::Duration};

/// A machine is never freed. A forked child has none of its threads, and builds another.
static LATEST: AtomicPtr<Machine> = AtomicPtr::new(ptr::null_mut());
static MAIN_THREAD_HAS_ENDED: AtomicBool = AtomicBool::new(false);

pub(crate) struct Machine {
    process: usize,
    emulator: Emulator,
    queues: BTreeMap<String, Queue>,
}

pub(crate) struct Queue {
    pub(crate) mode: Mode,
    /// The driver refuses a batch that is written to a DSA 1.0.
    pub(super) takes_written_batches: bool,
    device: String,
    portal: Box<dyn Portal>,
}

impl Queue {
    /// Says whether the queue took the descriptor, or at least did not refuse it.
    pub(crate) fn submit(&self, _: &Undisturbed, descriptor: Descriptor) -> bool {
        // SAFETY: the program answers for the memory that it names, as it would to a device.
        matches!(unsafe { self.portal.submit(&[descriptor]) }, Ok(1))
    }
}

impl Machine {
    fn latest() -> Option<&'static Self> {
        // SAFETY: it is null or a leaked machine. Acquire, because `open_queue` stores it last.
        unsafe { LATEST.load(Acquire).as_ref() }
    }

    pub(super) fn current() -> Option<&'static Self> {
        Self::latest().filter(|machine| machine.process == kernel::process_id())
    }

    /// Whether this process was forked from one that had opened a queue.
    pub(crate) fn is_inherited() -> bool {
        Self::latest().is_some() && Self::current().is_none()
    }

    pub(crate) fn queue(name: &str) -> Option<&'static Queue> {
        Self::current()?.queues.get(name)
    }

    /// Makes a queue ready for descriptors. All that needs the program's `malloc`, which is to
    /// start threads, is done now.
    pub(super) fn open_queue(undisturbed: &Undisturbed, name: &str) -> Result<Mode, Errno> {
        static BUILDING: ProcessLock<()> = ProcessLock::new();
        let ready = || -> Result<Mode, Box<dyn Error>> {
            let machine = BUILDING.with(|()| Self::current().map_or_else(Self::build, Ok))?;
            let queue = machine.queues.get(name).ok_or("the machine has no such queue")?;
            machine.emulator.keep_engines(!MAIN_THREAD_HAS_ENDED.load(Acquire));
            machine.emulator.start(&queue.device)?;
            Ok(queue.mode)
        };
        ready().map_err(|error| {
            say(undisturbed, format_args!("{name} did not open: {error}"));
            libc::EIO
        })
    }

    /// Waits until a queue has finished what it holds now. Signals get through meanwhile.
    pub(super) fn drain(&self, name: &str) {
        let watch = |_: &Undisturbed| self.emulator.watch(&self.queues.get(name)?.device, name);
        let Some(is_finished) = watch(&Undisturbed::begin()) else { return };
        let check = |_: &Undisturbed| is_finished();
        while !check(&Undisturbed::begin()) {
            kernel::nap();
        }
    }

    fn build() -> Result<&'static Self, Box<dyn Error>> {
        let root = Path::new(OsStr::from_bytes(folder::root().unwrap_or_default()));
        let inventory = Inventory::discover(&Directory(root.join("sys")));
        let options = read_options(&Directory(root.join("options")), &inventory);
        let emulator = Emulator::new(&inventory, options, Kernels::best_up_to(Isa::Avx512))?;
        let mut queues = BTreeMap::new();
        for device in &inventory.devices {
            queues.extend(device.queues.iter().filter_map(|config| {
                let queue = Queue {
                    mode: config.mode,
                    takes_written_batches: device.version >= Model::Dsa2.version(),
                    device: device.name.clone(),
                    portal: emulator.portal(&device.name, &config.name)?,
                };
                Some((config.name.clone(), queue))
            }));
        }
        let machine = Box::leak(Box::new(Self { process: kernel::process_id(), emulator, queues }));
        LATEST.store(machine, Release);
        Ok(machine)
    }
}

/// The command has checked every value.
fn read_options(options: &Directory, inventory: &Inventory) -> Options {
    let number = |name| options.read(name)?.parse::<f64>().ok();
    Options {
        model: options.read("model").and_then(|name| Model::from_name(&name)),
        // The tree has what the user chose in place of the model's operations.
        operations: inventory
            .devices
            .iter()
            .find(|device| device.is_dsa())
            .map(|dsa| dsa.operations),
        page_faults: options.read("pageFaults").and_then(|name| PageFaults::from_name(&name)),
        bytes_per_second: number("bytesPerSecond"),
        latency: number("latencyUs").and_then(|time| Duration::try_from_secs_f64(time / 1e6).ok()),
        fault_rate: number("faultRate").unwrap_or(0.0),
        seed: number("seed").unwrap_or(0.0) as u64,
        print_exchanges: trace::is_printing_requested(),
    }
}

/// A program whose main thread calls `pthread_exit` ends with its last thread, so from then on the
/// engines must end when they are idle.
pub(crate) fn watch_main_thread() {
    static KEY: OnceLock<libc::pthread_key_t> = OnceLock::new();

    extern "C" fn on_exit(_: *mut c_void) {
        let _undisturbed = Undisturbed::begin();
        MAIN_THREAD_HAS_ENDED.store(true, Release);
        Machine::current().inspect(|machine| machine.emulator.keep_engines(false));
    }

    extern "C" fn watch_this_thread() {
        MAIN_THREAD_HAS_ENDED.store(false, Release);
        // SAFETY: the key is live, and its value is never read.
        KEY.get().inspect(|&&key| _ = unsafe { libc::pthread_setspecific(key, ptr::dangling()) });
    }

    let mut key = 0;
    // SAFETY: both functions stay loaded for as long as the process lives.
    unsafe {
        if libc::pthread_key_create(&mut key, Some(on_exit)) == 0 && KEY.set(key).is_ok() {
            watch_this_thread();
            // The thread that forks becomes the child's main thread.
            libc::pthread_atfork(None, None, Some(watch_this_thread));
        }
    }
}
