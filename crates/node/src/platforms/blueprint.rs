//! The machine that an emulator should be, as TypeScript describes it.

use dml_device::{Capabilities, Device, Inventory, Mode, Node, QueueConfig, Topology, parse};
use napi_derive::napi;

#[napi(object, object_to_js = false)]
pub struct Blueprint {
    /// The socket of each node, from node 0 on.
    pub sockets: Vec<u32>,
    pub devices: Vec<DeviceBlueprint>,
}

/// Capability words are in sysfs's text formats.
#[napi(object, object_to_js = false)]
pub struct DeviceBlueprint {
    pub name: String,
    pub state: String,
    pub version: String,
    pub node: i32,
    pub pasid: bool,
    pub capabilities: String,
    pub operations: String,
    /// The group of each engine.
    pub engine_groups: Vec<u32>,
    pub queues: Vec<QueueBlueprint>,
}

#[napi(object, object_to_js = false)]
pub struct QueueBlueprint {
    pub name: String,
    pub label: String,
    /// -1 for none.
    pub group: i32,
    pub enabled: bool,
    pub owner: String,
    pub dedicated: bool,
    pub size: u32,
    pub threshold: u32,
    pub block_on_fault: bool,
    pub max_transfer_size: u32,
    pub max_batch_size: u32,
    pub operations: String,
    pub ats_disabled: bool,
    pub prs_disabled: bool,
}

impl From<Blueprint> for Inventory {
    fn from(Blueprint { sockets, devices }: Blueprint) -> Self {
        // A node's socket is found through its CPUs, so each gets one.
        let nodes = sockets.into_iter().zip(0..).map(|(socket, id)| Node {
            id,
            socket: Some(socket),
            cpus: vec![id],
        });
        Self {
            driver: true,
            topology: Topology(nodes.collect()),
            devices: devices.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<DeviceBlueprint> for Device {
    fn from(device: DeviceBlueprint) -> Self {
        Self {
            name: device.name,
            state: device.state,
            version: parse::hex(&device.version).unwrap_or(0) as u32,
            node: device.node.try_into().ok(),
            pasid: device.pasid,
            capabilities: Capabilities::from_bits_retain(
                parse::hex(&device.capabilities).unwrap_or(0),
            ),
            operations: parse::operations(&device.operations).unwrap_or_default(),
            engine_groups: device.engine_groups,
            queues: device.queues.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<QueueBlueprint> for QueueConfig {
    fn from(queue: QueueBlueprint) -> Self {
        Self {
            name: queue.name,
            label: queue.label,
            group: queue.group.try_into().ok(),
            enabled: queue.enabled,
            owner: queue.owner,
            mode: if queue.dedicated { Mode::Dedicated } else { Mode::Shared },
            size: queue.size as usize,
            threshold: queue.threshold as usize,
            block_on_fault: queue.block_on_fault,
            max_transfer: queue.max_transfer_size as usize,
            max_batch: queue.max_batch_size as usize,
            operations: parse::operations(&queue.operations).unwrap_or_default(),
            ats_disabled: queue.ats_disabled,
            prs_disabled: queue.prs_disabled,
            traffic_class_b: true,
        }
    }
}
