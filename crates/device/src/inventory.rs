//! The devices and queues that sysfs shows. A missing or unreadable attribute takes the value
//! that promises least, so it can cost a queue but never fails discovery.

use crate::{Sysfs, Topology, parse};
use dml_descriptor::OpcodeSet;
use std::collections::BTreeMap;
use std::str::FromStr;

/// The flat directory in which the driver lists devices, queues, groups and engines.
const ENTRIES: &str = "bus/dsa/devices";
/// The driver's defaults for a queue.
const DEFAULT_MAX_TRANSFER: usize = 2 << 20;
const DEFAULT_MAX_BATCH: usize = 32;

bitflags::bitflags! {
    /// A device's `gen_cap` word.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Capabilities: u64 {
        /// It can wait out page faults.
        const BLOCK_ON_FAULT = 1 << 0;
        /// A move's source and destination may overlap.
        const OVERLAPPING_MOVE = 1 << 1;
        /// It can write to the cache.
        const WRITE_TO_CACHE = 1 << 2;
        /// A flush can keep lines in the cache.
        const KEEP_FLUSHED_LINES = 1 << 3;
        /// A translation fetch can have a stride.
        const FETCH_STRIDE = 1 << 7;
        /// It can read a destination back before it answers.
        const DESTINATION_READBACK = 1 << 8;
        /// A drain can have readback addresses.
        const DRAIN_READBACK = 1 << 9;
        /// A fill's pattern can have 16 bytes.
        const WIDE_FILL = 1 << 10;
        /// It computes CRC-64.
        const CRC_64 = 1 << 11;
        /// Its records say which operand faulted.
        const FAULT_INFO = 1 << 12;
        /// A batch can carry on from an earlier one's failure.
        const BATCH_CONTINUATION = 1 << 15;
        /// A batch may have one member.
        const BATCH_OF_ONE = 1 << 52;
        /// Writes to memory cannot be strictly ordered.
        const NO_STRICT_ORDERING = 1 << 53;
    }
}

/// Who may submit to a queue, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Any process may; a full queue says so.
    Shared,
    /// One process may; a full queue drops the descriptor in silence.
    Dedicated,
}

impl Mode {
    /// The word that sysfs uses.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Shared => "shared",
            Self::Dedicated => "dedicated",
        }
    }
}

/// A work queue's settings.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QueueConfig {
    /// Such as `wq0.1`.
    pub name: String,
    /// The `name` in its configuration: free text, which need not be unique and may be empty.
    pub label: String,
    /// The group whose engines serve it, if it is in one.
    pub group: Option<u32>,
    /// Whether it is enabled.
    pub enabled: bool,
    /// Its `type`: `user`, `kernel` or `none`.
    pub owner: String,
    /// Shared or dedicated.
    pub mode: Mode,
    /// Its entries.
    pub size: usize,
    /// The entries that user processes may fill, if it is shared.
    pub threshold: usize,
    /// Whether descriptors may wait out page faults.
    pub block_on_fault: bool,
    /// The most bytes that one descriptor may cover.
    pub max_transfer: usize,
    /// The most members that one batch may have.
    pub max_batch: usize,
    /// What it offers.
    pub operations: OpcodeSet,
    /// Whether address translation services are off.
    pub ats_disabled: bool,
    /// Whether page requests are off, which rules out blocking on faults.
    pub prs_disabled: bool,
    /// Whether its group has a traffic class B.
    pub traffic_class_b: bool,
}

/// An accelerator of the idxd driver.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Device {
    /// `dsaN`, or `iaxN` for an analytics accelerator.
    pub name: String,
    /// `enabled`, `disabled`, `halted` or `unknown`.
    pub state: String,
    /// Its version, with the major number in bits 8 to 15.
    pub version: u32,
    /// Its NUMA node, if the platform names one.
    pub node: Option<u32>,
    /// Whether it says that it can see a process's addresses. Some kernels from 5.19 to 6.5 say no
    /// when it can.
    pub pasid: bool,
    /// Its general capabilities.
    pub capabilities: Capabilities,
    /// What it offers.
    pub operations: OpcodeSet,
    /// The group of each engine that belongs to one.
    pub engine_groups: Vec<u32>,
    /// Its queues, in numeric order.
    pub queues: Vec<QueueConfig>,
}

impl Device {
    /// Whether it is a data streaming accelerator.
    pub fn is_dsa(&self) -> bool {
        self.name.starts_with("dsa")
    }

    /// The cause and the remedy, for a device that cannot see a process's addresses.
    pub(crate) fn lacks_pasid(&self) -> String {
        let name = &self.name;
        format!(
            "{name} has no PASID; turn VT-d on in the firmware and boot with `intel_iommu=on,sm_on`"
        )
    }

    /// Why this process cannot use one of the device's queues and what to do, as far as sysfs
    /// can tell.
    pub(crate) fn objection_to(&self, queue: &QueueConfig) -> Option<String> {
        let (device, name) = (&self.name, &queue.name);
        Some(if !self.is_dsa() {
            format!(
                "{device} is an analytics accelerator (IAA), not a DSA; use a queue of a dsa device"
            )
        } else if !queue.enabled && queue.size == 0 {
            format!(
                "it is disabled and not configured; set it up with `accel-config config-wq`, then enable {name}"
            )
        } else if self.state != "enabled" {
            let state = self.state.escape_debug();
            format!(
                "its device is {state}; run `accel-config enable-device {device}`, then enable {name}"
            )
        } else if !queue.enabled && !self.pasid {
            format!("it is disabled, and {}; then enable {name}", self.lacks_pasid())
        } else if !queue.enabled {
            format!("it is disabled; run `accel-config enable-wq {device}/{name}`")
        } else if queue.owner != "user" {
            let owner = queue.owner.escape_debug();
            format!("its type is {owner}; reconfigure it with `--type=user --driver-name=user`")
        } else if queue.ats_disabled {
            "it has ats_disable set, so a write to a missing page would be lost in silence; set it to 0".into()
        } else if queue.size == 0 {
            format!("its size is 0 or unreadable; check {name} with `accel-config list`")
        } else {
            return None;
        })
    }
}

/// Everything that discovery finds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inventory {
    /// Whether the idxd driver is loaded.
    pub driver: bool,
    /// The NUMA nodes.
    pub topology: Topology,
    /// The devices, in numeric order.
    pub devices: Vec<Device>,
}

impl Inventory {
    /// Reads a tree.
    pub fn discover(sysfs: &dyn Sysfs) -> Self {
        let listing = sysfs.list(ENTRIES);
        let driver = listing.is_some();
        let names = listing.unwrap_or_default();
        let device_number =
            |name| parse::numbered(name, "dsa").or_else(|| parse::numbered(name, "iax"));
        let children = |prefix| -> BTreeMap<(u32, u32), Entry> {
            names
                .iter()
                .filter_map(|name| Some((parse::child(name, prefix)?, Entry { sysfs, name })))
                .collect()
        };
        let (queues, engines) = (children("wq"), children("engine"));
        let devices: BTreeMap<_, _> =
            names.iter().filter_map(|name| Some((device_number(name)?, name))).collect();
        let devices = devices.into_iter().map(|(number, name)| {
            let own = (number, 0)..=(number, u32::MAX);
            let entry = Entry { sysfs, name };
            let engine_groups = engines.range(own.clone()).filter_map(|(_, engine)| engine.group());
            let mut device = read_device(entry, engine_groups.collect());
            device.queues = queues
                .range(own)
                .map(|(_, &queue)| read_queue(queue, entry, &device, number))
                .collect();
            device
        });
        Self { driver, devices: devices.collect(), topology: Topology::discover(sysfs) }
    }
}

/// The directory of one device, queue, group or engine.
#[derive(Clone, Copy)]
struct Entry<'a> {
    sysfs: &'a dyn Sysfs,
    name: &'a str,
}

impl Entry<'_> {
    fn text(self, attribute: &str) -> Option<String> {
        Some(self.sysfs.read(&format!("{ENTRIES}/{}/{attribute}", self.name))?.trim().into())
    }

    fn word(self, attribute: &str) -> String {
        self.text(attribute).unwrap_or_else(|| "unknown".into())
    }

    fn number<T: FromStr>(self, attribute: &str) -> Option<T> {
        self.text(attribute)?.parse().ok()
    }

    fn switch(self, attribute: &str) -> bool {
        self.number(attribute) == Some(1)
    }

    fn hex(self, attribute: &str) -> u64 {
        self.text(attribute).and_then(|text| parse::hex(&text)).unwrap_or(0)
    }

    fn operations(self, attribute: &str) -> Option<OpcodeSet> {
        parse::operations(&self.text(attribute)?)
    }

    fn group(self) -> Option<u32> {
        self.number("group_id")
    }
}

fn read_device(entry: Entry, engine_groups: Vec<u32>) -> Device {
    Device {
        name: entry.name.into(),
        state: entry.word("state"),
        version: entry.hex("version") as u32,
        node: entry.number("numa_node"),
        pasid: entry.switch("pasid_enabled"),
        capabilities: Capabilities::from_bits_retain(entry.hex("gen_cap")),
        operations: entry.operations("op_cap").unwrap_or_default(),
        engine_groups,
        queues: Vec::new(),
    }
}

fn read_queue(entry: Entry, parent: Entry, device: &Device, device_number: u32) -> QueueConfig {
    let limit = |attribute| {
        entry.number(attribute).or_else(|| parent.number(attribute)).filter(|&limit| limit > 0)
    };
    let group = entry.group().map(|group| format!("group{device_number}.{group}"));
    let size = entry.number("size").unwrap_or(0);
    QueueConfig {
        name: entry.name.into(),
        label: entry.text("name").unwrap_or_default(),
        group: entry.group(),
        enabled: entry.word("state") == "enabled",
        owner: entry.word("type"),
        mode: if entry.word("mode") == "dedicated" { Mode::Dedicated } else { Mode::Shared },
        size,
        threshold: entry.number("threshold").unwrap_or(size),
        block_on_fault: entry.switch("block_on_fault"),
        max_transfer: limit("max_transfer_size").unwrap_or(DEFAULT_MAX_TRANSFER),
        max_batch: limit("max_batch_size").unwrap_or(DEFAULT_MAX_BATCH),
        operations: OpcodeSet(
            device.operations.0 & entry.operations("op_config").map_or(u64::MAX, |set| set.0),
        ),
        ats_disabled: entry.switch("ats_disable"),
        prs_disabled: entry.switch("prs_disable"),
        traffic_class_b: group.is_some_and(|name| {
            Entry { name: &name, ..entry }.number::<u8>("traffic_class_b").is_some()
        }),
    }
}
