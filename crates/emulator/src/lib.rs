//! DSA devices in software.
//!
//! The emulator shows itself as a sysfs tree, takes 64-byte descriptors through the portal trait,
//! and answers with 32-byte records. Without a [`Model`] it is as strict and as unhelpful as the
//! specification allows a device to be, so that code which leans on luck fails here first. With one,
//! it stands for a stock machine: its operations, page faults, speed and records.

mod engine;
mod model;
mod options;
mod pages;
mod rules;
mod scheduler;
mod sync;
mod tree;

pub use model::Model;
pub use options::{Error, Failure, FailurePlan, Options, PageFaults};
pub use rules::{Rejection, Request, Rules};
pub use tree::Tree;

use dml_cpu::Kernels;
use dml_descriptor::{OpcodeSet, Region};
use dml_device::{
    Access, Capabilities, Device, Inventory, Machine, Mode, Port, Portal, QueueConfig,
};
use pages::{PageTables, Pages};
use scheduler::{Scheduler, Setting, Speed, SpeedWatch};
use std::collections::BTreeMap;
use std::{sync::Arc, time::Duration};

/// The devices of one emulated machine.
pub struct Emulator {
    tree: Tree,
    inventory: Inventory,
    setting: Arc<Setting>,
    schedulers: BTreeMap<String, Arc<Scheduler>>,
}

impl Emulator {
    /// Builds the devices that `blueprint` describes. Their engines start on first use.
    pub fn new(
        blueprint: &Inventory,
        options: Options,
        kernels: &'static Kernels,
    ) -> Result<Self, Error> {
        let model = options.model;
        let speed = Speed {
            bytes_per_second: options
                .bytes_per_second
                .or(model.map(Model::bytes_per_second))
                .unwrap_or(f64::INFINITY),
            latency: options.latency.or(model.map(Model::latency)).unwrap_or_default(),
        };
        if speed.bytes_per_second.is_nan() || speed.bytes_per_second <= 0.0 {
            return Err(Error::BadSpeed);
        }
        let tables = match options.page_faults {
            Some(PageFaults::Real) => Some(PageTables::open().map_err(Error::NoRealPageFaults)?),
            Some(PageFaults::Injected) => None,
            None => model.and_then(|_| PageTables::open().ok()),
        };
        let setting = Arc::new(Setting {
            pages: Pages::new(options.fault_rate, tables),
            kernels,
            speed,
            takes_liberties: model.is_none(),
            prints_exchanges: options.print_exchanges,
            speed_watch: SpeedWatch::new(options.bytes_per_second),
        });

        let mut blueprint = blueprint.clone();
        if let Some(model) = model {
            model.apply(&mut blueprint, options.operations.unwrap_or(model.operations()));
        }
        let tree = Tree::render(&blueprint);
        let inventory = Inventory::discover(tree.files());
        let schedulers = inventory.devices.iter().zip(0..).map(|(device, number)| {
            let seed = options.seed.wrapping_add(number);
            (device.name.clone(), Scheduler::new(device.clone(), Arc::clone(&setting), seed))
        });
        Ok(Self { schedulers: schedulers.collect(), tree, inventory, setting })
    }

    /// The devices, as discovery finds them in the emulator's tree.
    pub const fn inventory(&self) -> &Inventory {
        &self.inventory
    }

    /// Whether its devices take time of their own, by a speed or a latency.
    pub fn has_speed(&self) -> bool {
        self.setting.speed.takes_time()
    }

    /// Whether idle engines keep their threads until the emulator closes. By default they end
    /// after half a second, and the next descriptor makes another.
    pub fn keep_engines(&self, keep: bool) {
        self.schedulers.values().for_each(|scheduler| scheduler.keep_engines(keep));
    }

    /// Starts a device's engines now, so that its first descriptor need not wait for a thread. It
    /// returns once they run, by when their threads have no more need of `malloc`.
    pub fn start(&self, device: &str) -> std::io::Result<()> {
        self.schedulers.get(device).map_or(Ok(()), Scheduler::start)
    }

    /// The machine that discovery finds in the emulator's tree, with portals into the emulator.
    pub fn machine(&self) -> Machine {
        self.machine_of(None)
    }

    /// Like [`Self::machine`], with only the queues of these names usable, if any are given.
    pub fn machine_of(&self, names: Option<&[String]>) -> Machine {
        Machine::open_named(self.inventory.clone(), names, |device, queue| {
            let portal =
                self.portal(&device.name, &queue.name).ok_or("the emulator has no such queue")?;
            Ok(Access::Open(Arc::new(Port::new(portal, queue))))
        })
    }

    /// The portal of a queue, by name.
    pub fn portal(&self, device: &str, queue: &str) -> Option<Box<dyn Portal>> {
        self.schedulers.get(device)?.portal(queue)
    }

    /// A function that says whether a queue has finished all that it holds now.
    pub fn watch(&self, device: &str, queue: &str) -> Option<impl Fn() -> bool + use<'_>> {
        self.schedulers.get(device)?.watch(queue)
    }

    /// The modelled time for which a queue has had work, if the devices [have a speed](Self::has_speed).
    pub fn busy_time(&self, device: &str, queue: &str) -> Option<Duration> {
        self.schedulers.get(device).filter(|_| self.has_speed())?.busy_time(queue)
    }

    /// The emulator's sysfs tree.
    pub const fn tree(&self) -> &Tree {
        &self.tree
    }

    /// Makes every page that the region touches fault, until restored, waited for or touched for a retry.
    pub fn evict(&self, region: Region) {
        self.setting.pages.evict(region);
    }

    /// Makes all evicted pages present again.
    pub fn restore(&self) {
        self.setting.pages.restore();
    }

    /// Stops the engines once their current descriptors are done. Queues go on filling.
    pub fn pause(&self) {
        self.schedulers.values().for_each(|scheduler| scheduler.set_paused(true));
    }

    /// Lets the engines go on.
    pub fn resume(&self) {
        self.schedulers.values().for_each(|scheduler| scheduler.set_paused(false));
    }

    /// Like [`Self::pause`] or [`Self::resume`], for one device.
    pub fn set_paused(&self, device: &str, is_paused: bool) -> Result<(), Error> {
        self.scheduler(device).map(|scheduler| scheduler.set_paused(is_paused))
    }

    fn scheduler(&self, device: &str) -> Result<&Arc<Scheduler>, Error> {
        self.schedulers.get(device).ok_or_else(|| Error::NoSuchDevice(device.into()))
    }

    /// Breaks a device from its next descriptor on. With `None` it works again, and goes on with
    /// what it holds. The queues of a silent device fill up, as those of a paused one do.
    pub fn fail(&self, device: &str, failure: Option<Failure>) -> Result<(), Error> {
        self.fail_as_planned(device, failure.map(FailurePlan::from))
    }

    /// Like [`Self::fail`], for some descriptors only. Those that meet silence leave their queue, and
    /// are held until the device is mended.
    pub fn fail_as_planned(&self, device: &str, plan: Option<FailurePlan>) -> Result<(), Error> {
        self.scheduler(device).map(|scheduler| scheduler.fail(plan))
    }

    /// Has all work finish as soon as it can: from now on no device pauses, stays silent or takes
    /// modelled time. Portals go on working, and each engine ends as soon as it is idle.
    pub fn close(&self) {
        self.schedulers.values().for_each(|scheduler| scheduler.close());
    }
}

/// Nobody could resume the engines afterwards, and accepted work must not wait for ever.
impl Drop for Emulator {
    fn drop(&mut self) {
        self.close();
    }
}

/// A machine of one node with one device, `dsa0`, that has one queue, `wq0.0`, and offers
/// the classic operations. Tests change it to suit them.
pub fn plain_machine() -> Inventory {
    let operations = OpcodeSet::CLASSIC;
    let queue = QueueConfig {
        name: "wq0.0".into(),
        label: "emulated".into(),
        group: Some(0),
        enabled: true,
        owner: "user".into(),
        mode: Mode::Shared,
        size: 128,
        threshold: 128,
        block_on_fault: true,
        max_transfer: 2 << 20,
        max_batch: 32,
        operations,
        ats_disabled: false,
        prs_disabled: false,
        traffic_class_b: true,
    };
    let device = Device {
        name: "dsa0".into(),
        state: "enabled".into(),
        version: 0x100,
        node: Some(0),
        pasid: true,
        capabilities: Capabilities::from_bits_retain(0x40_915f_010f),
        operations,
        engine_groups: vec![0],
        queues: vec![queue],
    };
    Inventory { driver: true, devices: vec![device], ..Inventory::default() }
}
