//! What JavaScript is told of a platform: its queues, its statistics and its trace.

use super::Backend;
use dml_descriptor::{Exchange, OpcodeSet};
use dml_device::{Capabilities, Node, OpenQueue, Queue};
use dml_job::Reason;
use napi::bindgen_prelude::BufferSlice;
use napi::{Env, Result};
use napi_derive::napi;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[napi(object, object_from_js = false, use_nullable = true)]
pub struct QueueInfo {
    pub name: String,
    pub device: String,
    pub numa_id: i64,
    pub socket: i64,
    pub mode: &'static str,
    pub size: f64,
    pub max_transfer_size: f64,
    pub max_batch_size: f64,
    pub block_on_fault: bool,
    pub operations: Vec<u32>,
    #[napi(js_name = "crc64")]
    pub crc64: bool,
    pub usable: bool,
    pub reason: Option<String>,
}

#[napi(object, object_from_js = false)]
pub struct PlatformInfo {
    pub emulated: bool,
    pub offload_threshold: f64,
    pub adaptive: bool,
    pub automatic_queues: Vec<String>,
    pub nodes: Vec<NodeInfo>,
    pub queues: Vec<QueueInfo>,
}

#[napi(object, object_from_js = false)]
pub struct NodeInfo {
    pub numa_id: u32,
    pub socket: i64,
    pub cpus: Vec<u32>,
}

impl NodeInfo {
    /// An emulated node's CPUs are not this machine's.
    pub(crate) fn new(node: &Node, is_emulated: bool) -> Self {
        let cpus = if is_emulated { Vec::new() } else { node.cpus.clone() };
        Self { numa_id: node.id, socket: or_unknown(node.socket), cpus }
    }
}

#[napi(object, object_from_js = false, use_nullable = true)]
pub struct QueueStats {
    pub name: String,
    pub descriptors: f64,
    pub bytes: f64,
    pub refusals: f64,
    pub faults: f64,
    pub errors: f64,
    pub in_flight: f64,
    pub busy_ms: f64,
    pub remote_bytes: Option<f64>,
    pub healthy: bool,
}

#[napi(object, object_from_js = false)]
pub struct PlatformStats {
    pub queues: Vec<QueueStats>,
    pub fallback_bytes: f64,
    /// By the number of the reason.
    pub fallbacks: Vec<f64>,
}

#[napi(object, object_from_js = false)]
pub struct Exchanges<'env> {
    pub queues: Vec<String>,
    /// Each one's descriptor and then its record, which is zeros if there was no answer.
    pub bytes: BufferSlice<'env>,
}

impl Backend {
    /// Ends the trace, and gives its exchanges.
    pub(crate) fn stop_trace<'env>(&self, env: &'env Env) -> Result<Exchanges<'env>> {
        let (mut queues, mut bytes) = (Vec::new(), Vec::new());
        for Exchange { queue, descriptor, record } in self.platform.machine.trace.stop() {
            queues.push(queue);
            bytes.extend(descriptor.0.iter().chain(&record.unwrap_or_default().0));
        }
        // A copy, since Node can crash if it is sweeping an external buffer as a worker ends.
        Ok(Exchanges { queues, bytes: BufferSlice::copy_from(env, bytes)? })
    }

    pub(crate) fn info(&self) -> PlatformInfo {
        let machine = &self.platform.machine;
        let node_info = |node| NodeInfo::new(node, self.emulator.is_some());
        PlatformInfo {
            emulated: self.emulator.is_some(),
            offload_threshold: self.platform.options.offload_len as f64,
            adaptive: self.platform.options.adaptive,
            automatic_queues: (machine.queues.iter().filter(|queue| queue.is_ours))
                .map(|queue| queue.config.name.clone())
                .collect(),
            nodes: machine.inventory.topology.0.iter().map(node_info).collect(),
            queues: machine.queues.iter().map(|queue| queue_info(queue)).collect(),
        }
    }

    pub(crate) fn stats(&self) -> PlatformStats {
        // So that a device can return while no job is being submitted.
        self.platform.machine.open_queues().unwrap_or_default().iter().for_each(OpenQueue::recheck);
        let busy_time = |queue: &Queue| {
            let modelled = self
                .emulator
                .as_ref()
                .and_then(|emulator| emulator.busy_time(&queue.device.name, &queue.config.name));
            modelled.unwrap_or_else(|| queue.activity.busy_time())
        };
        let read = |counter: &AtomicU64| counter.load(Relaxed) as f64;
        let queues = self.platform.machine.queues.iter().map(|queue| QueueStats {
            name: queue.config.name.clone(),
            descriptors: read(&queue.counters.descriptors),
            bytes: read(&queue.counters.bytes),
            refusals: read(&queue.counters.refusals),
            faults: read(&queue.counters.faults),
            errors: read(&queue.counters.errors),
            in_flight: queue.activity.in_flight() as f64,
            busy_ms: busy_time(queue).as_secs_f64() * 1e3,
            remote_bytes: self.emulator.is_some().then(|| read(&queue.counters.remote_bytes)),
            healthy: queue.health.is_good(),
        });
        PlatformStats {
            queues: queues.collect(),
            fallback_bytes: read(&self.platform.fallback_bytes),
            fallbacks: Reason::ALL
                .iter()
                .map(|&reason| self.platform.fallbacks(reason) as f64)
                .collect(),
        }
    }
}

fn or_unknown(number: Option<u32>) -> i64 {
    number.map_or(-1, i64::from)
}

fn queue_info(Queue { device, config, socket, objection, .. }: &Queue) -> QueueInfo {
    // An analytics accelerator's opcodes mean other things.
    let operations = if device.is_dsa() { config.operations } else { OpcodeSet::default() };
    QueueInfo {
        name: config.name.clone(),
        device: device.name.clone(),
        numa_id: or_unknown(device.node),
        socket: or_unknown(*socket),
        mode: config.mode.name(),
        size: config.size as f64,
        max_transfer_size: config.max_transfer as f64,
        max_batch_size: config.max_batch as f64,
        block_on_fault: config.block_on_fault,
        operations: operations
            .intersection(OpcodeSet::JOBS)
            .iter()
            .map(|opcode| opcode as u32)
            .collect(),
        crc64: device.capabilities.contains(Capabilities::CRC_64)
            && operations.iter().any(|opcode| opcode.checksums()),
        usable: objection.is_none(),
        reason: objection.clone(),
    }
}
