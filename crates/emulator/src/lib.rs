//! DSA devices in software.
//!
//! The emulator shows itself as a sysfs tree, takes 64-byte descriptors through the portal trait,
//! and answers with 32-byte records. It is as strict and as unhelpful as the specification allows
//! a device to be, so that code which leans on luck fails here first.

mod checks;
mod engine;
mod model;
mod options;
mod pages;
mod scheduler;
mod tree;

pub use checks::admit;
pub use model::Model;
pub use options::{Error, Failure, Options, PageFaults};
pub use tree::Tree;

use dml_cpu::Kernels;
use dml_descriptor::{Opcode, Region};
use dml_device::{Capabilities, Device, Inventory, Machine, Mode, Port, Portal, QueueConfig};
use pages::Pages;
use scheduler::Scheduler;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The devices of one emulated machine.
pub struct Emulator {
    tree: Tree,
    inventory: Inventory,
    pages: Arc<Pages>,
    schedulers: BTreeMap<String, Arc<Scheduler>>,
}

impl Emulator {
    /// Builds the devices that `blueprint` describes. Their engines start on first use.
    pub fn new(
        blueprint: &Inventory,
        options: Options,
        kernels: &'static Kernels,
    ) -> Result<Self, Error> {
        let mut blueprint = blueprint.clone();
        if let Some(model) = options.model {
            model.apply(&mut blueprint, options.operations.unwrap_or(model.operations()));
        }
        let tree = Tree::render(&blueprint);
        let inventory = Inventory::discover(tree.files());
        let pages = Arc::new(Pages::new(options.fault_rate));
        let schedulers = inventory.devices.iter().zip(0..).map(|(device, number)| {
            let seed = options.seed.wrapping_add(number);
            (device.name.clone(), Scheduler::new(device.clone(), Arc::clone(&pages), kernels, seed))
        });
        Ok(Self { schedulers: schedulers.collect(), tree, inventory, pages })
    }

    /// The devices, as discovery finds them in the emulator's tree.
    pub const fn inventory(&self) -> &Inventory {
        &self.inventory
    }

    /// Starts a device's engines now, so that its first descriptor need not wait for a thread.
    pub fn start(&self, device: &str) -> std::io::Result<()> {
        self.schedulers.get(device).map_or(Ok(()), Scheduler::start)
    }

    /// The machine that discovery finds in the emulator's tree, with portals into the emulator.
    pub fn machine(&self) -> Machine {
        Machine::open(self.inventory.clone(), |device, queue| {
            let portal =
                self.portal(&device.name, &queue.name).ok_or("the emulator has no such queue")?;
            Ok(Arc::new(Port::new(portal, queue)))
        })
    }

    /// The portal of a queue, by name.
    pub fn portal(&self, device: &str, queue: &str) -> Option<Box<dyn Portal>> {
        self.schedulers.get(device)?.portal(queue)
    }

    /// The emulator's sysfs tree.
    pub const fn tree(&self) -> &Tree {
        &self.tree
    }

    /// Makes every page that the region touches fault, until restored or waited for.
    pub fn evict(&self, region: Region) {
        self.pages.evict(region);
    }

    /// Makes all evicted pages present again.
    pub fn restore(&self) {
        self.pages.restore();
    }

    /// Stops the engines once their current descriptors are done. Queues go on filling.
    pub fn pause(&self) {
        self.schedulers.values().for_each(|scheduler| scheduler.pause());
    }

    /// Whether the engines are stopped.
    pub fn is_paused(&self) -> bool {
        self.schedulers.values().any(|scheduler| scheduler.is_paused())
    }

    /// Lets the engines go on.
    pub fn resume(&self) {
        self.schedulers.values().for_each(|scheduler| scheduler.resume());
    }
}

/// Nobody could resume the engines afterwards, and accepted work must not wait for ever.
impl Drop for Emulator {
    fn drop(&mut self) {
        self.resume();
    }
}

/// A machine of one node with one device, `dsa0`, that has one queue, `wq0.0`, and offers
/// everything. Tests change it to suit them.
pub fn plain_machine() -> Inventory {
    let operations = Opcode::ALL.iter().copied().collect();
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
        traffic_class_b: true,
    };
    let device = Device {
        name: "dsa0".into(),
        state: "enabled".into(),
        version: 0x100,
        node: Some(0),
        pasid: true,
        capabilities: Capabilities::all(),
        operations,
        engines: 1,
        engine_groups: vec![0],
        queues: vec![queue],
    };
    Inventory { driver: true, devices: vec![device], ..Inventory::default() }
}
