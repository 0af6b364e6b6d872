//! The sysfs tree that the idxd driver would show for an inventory.

use dml_descriptor::OpcodeSet;
use dml_device::{Device, Inventory, Node, QueueConfig, Topology};
use std::collections::{BTreeMap, BTreeSet};
use std::{fmt::Display, fs, io, path::Path};

const ENTRIES: &str = "bus/dsa/devices";

/// A sysfs tree in memory.
#[derive(Default)]
pub struct Tree {
    files: BTreeMap<String, String>,
    /// Where each entry of the flat directory really lives, below the host bridge.
    homes: BTreeMap<String, String>,
}

type Attributes<'a> = &'a [(&'a str, &'a dyn Display)];

impl Tree {
    /// The folder in `devices` that holds every device. No real machine has this PCI domain.
    pub const HOST_BRIDGE: &str = "pcid5a0:00";

    pub(crate) fn render(inventory: &Inventory) -> Self {
        let mut tree = Self::default();
        inventory.topology.0.iter().for_each(|node| tree.add_node(node, &inventory.topology));
        for (bus, device) in inventory.devices.iter().enumerate() {
            tree.add_device(device, &format!("d5a0:{bus:02x}:01.0/{}", device.name));
        }
        if inventory.driver {
            tree.add("module/idxd", &[("initstate", &"live")]);
            tree.add("bus/dsa/drivers/idxd", &[("uevent", &"")]);
            // Keeps the directory in being when there are no devices.
            tree.add(ENTRIES, &[("uevent", &"")]);
        }
        tree
    }

    pub(crate) const fn files(&self) -> &BTreeMap<String, String> {
        &self.files
    }

    fn add(&mut self, folder: &str, attributes: Attributes) {
        for (name, value) in attributes {
            self.files.insert(format!("{folder}/{name}"), format!("{value}\n"));
        }
    }

    /// Adds a device, whose home ends in its name, or else one of the children in that home.
    fn add_entry(&mut self, home: &str, name: &str, attributes: Attributes) {
        let home = if home.ends_with(name) { home.into() } else { format!("{home}/{name}") };
        self.homes.insert(name.into(), home);
        self.add(&format!("{ENTRIES}/{name}"), attributes);
    }

    fn add_node(&mut self, node: &Node, topology: &Topology) {
        let distance = |other: &Node| match (other.id == node.id, other.socket == node.socket) {
            (true, _) => "10",
            (_, true) => "12",
            _ => "21",
        };
        let distances: Vec<&str> = topology.0.iter().map(distance).collect();
        let cpus: Vec<String> = node.cpus.iter().map(u32::to_string).collect();
        self.add(
            &format!("devices/system/node/node{}", node.id),
            &[("cpulist", &cpus.join(",")), ("distance", &distances.join(" "))],
        );
        for (cpu, socket) in cpus.iter().zip(node.socket.iter().cycle()) {
            self.add(
                &format!("devices/system/cpu/cpu{cpu}/topology"),
                &[("physical_package_id", socket)],
            );
        }
    }

    fn add_device(&mut self, device: &Device, home: &str) {
        let number = &device.name["dsa".len()..];
        let queues = || device.queues.iter();
        let engines: Vec<(String, u32)> = (device.engine_groups.iter().enumerate())
            .map(|(index, &group)| (format!("engine{number}.{index}"), group))
            .collect();
        let groups: BTreeSet<u32> = (engines.iter().map(|&(_, group)| group))
            .chain(queues().filter_map(|queue| queue.group))
            .chain([0])
            .collect();
        self.add_entry(
            home,
            &device.name,
            &[
                ("state", &device.state),
                ("version", &format!("{:#x}", device.version)),
                ("numa_node", &device.node.map_or(-1, i64::from)),
                ("pasid_enabled", &u8::from(device.pasid)),
                ("gen_cap", &format!("{:#x}", device.capabilities.bits())),
                // The older format, which accel-config needs before its release 4.
                ("op_cap", &format!("{:#x} 0x0 0x0 0x0", device.operations.0)),
                (
                    "max_transfer_size",
                    &queues().map(|queue| queue.max_transfer).fold(1 << 31, usize::max),
                ),
                ("max_batch_size", &queues().map(|queue| queue.max_batch).fold(1024, usize::max)),
                ("max_work_queues", &queues().count().max(8)),
                (
                    "max_work_queues_size",
                    &queues().map(|queue| queue.size).fold(0, usize::saturating_add).max(128),
                ),
                ("max_engines", &engines.len().max(4)),
                (
                    "max_groups",
                    &groups.iter().map(|group| group.saturating_add(1)).fold(4, u32::max),
                ),
                ("max_read_buffers", &96),
                ("read_buffer_limit", &0),
                ("ims_size", &2048),
                ("configurable", &1),
                ("clients", &0),
                ("cdev_major", &235),
                ("cmd_status", &"0x0"),
                ("errors", &"0x0 0x0 0x0 0x0"),
            ],
        );
        for group in groups {
            let engines = engines.iter().filter(|&&(_, own)| own == group).map(|(name, _)| &**name);
            let members = queues().filter(|queue| queue.group == Some(group));
            let name = format!("group{number}.{group}");
            self.add_group(home, &name, &engines.collect::<Vec<_>>(), &members.collect::<Vec<_>>());
        }
        for (name, group) in &engines {
            self.add_entry(home, name, &[("group_id", group)]);
        }
        queues().enumerate().for_each(|(minor, queue)| self.add_queue(home, queue, minor));
    }

    fn add_group(&mut self, home: &str, name: &str, engines: &[&str], queues: &[&QueueConfig]) {
        let queue_names: Vec<&str> = queues.iter().map(|queue| &*queue.name).collect();
        let has_class_b = queues.iter().any(|queue| queue.traffic_class_b);
        self.add_entry(
            home,
            name,
            &[
                ("engines", &engines.join(" ")),
                ("work_queues", &queue_names.join(" ")),
                ("traffic_class_a", &0),
                ("traffic_class_b", &if has_class_b { 1 } else { -1 }),
                ("read_buffers_allowed", &96),
                ("read_buffers_reserved", &0),
                ("use_read_buffer_limit", &0),
            ],
        );
    }

    fn add_queue(&mut self, home: &str, queue: &QueueConfig, minor: usize) {
        if queue.enabled && queue.owner == "user" {
            self.add_entry(home, &queue.name, &[("cdev_minor", &minor), ("driver_name", &"user")]);
        }
        self.add_entry(
            home,
            &queue.name,
            &[
                ("state", &if queue.enabled { "enabled" } else { "disabled" }),
                ("type", &queue.owner),
                ("mode", &queue.mode.name()),
                ("size", &queue.size),
                ("threshold", &queue.threshold),
                ("block_on_fault", &u8::from(queue.block_on_fault)),
                ("max_transfer_size", &queue.max_transfer),
                ("max_batch_size", &queue.max_batch),
                ("op_config", &capability_words(queue.operations)),
                ("ats_disable", &u8::from(queue.ats_disabled)),
                ("prs_disable", &u8::from(queue.prs_disabled)),
                ("group_id", &queue.group.map_or(-1, i64::from)),
                ("priority", &10),
                ("name", &queue.label),
                ("clients", &0),
            ],
        );
    }

    /// Writes the tree below `root`, nested and linked as the driver lays it out.
    pub fn export(&self, root: &Path) -> io::Result<()> {
        fs::create_dir_all(root.join(ENTRIES))?;
        for (name, home) in &self.homes {
            let home = format!("devices/{}/{home}", Self::HOST_BRIDGE);
            fs::create_dir_all(root.join(&home))?;
            link_folder(&format!("../../../{home}"), &root.join(ENTRIES).join(name))?;
        }
        for (path, text) in &self.files {
            let path = root.join(path);
            fs::create_dir_all(path.parent().unwrap_or(root))?;
            fs::write(path, text)?;
        }
        Ok(())
    }
}

fn capability_words(operations: OpcodeSet) -> String {
    format!("{}{:08x},{:08x}", "00000000,".repeat(6), operations.0 >> 32, operations.0 as u32)
}

#[cfg(unix)]
fn link_folder(target: &str, link: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(target, link)
}

/// Links need privileges elsewhere, and discovery reads a plain directory just as well.
#[cfg(not(unix))]
fn link_folder(_target: &str, link: &Path) -> io::Result<()> {
    fs::create_dir(link)
}
