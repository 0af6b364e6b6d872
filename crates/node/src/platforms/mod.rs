//! Opening and emulating platforms, and describing their queues.

pub mod blueprint;

use blueprint::Blueprint;
use dml_descriptor::{Exchange, OpcodeSet};
use dml_device::{Directory, Inventory, Node, Queue, parse};
use dml_emulator::{Emulator, Model, Options, PageFaults};
use dml_job::{Cpu, Platform, PlatformOptions};
use napi::bindgen_prelude::BufferSlice;
use napi::{Env, Error, Result};
use napi_derive::napi;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

const MAX_EMULATED_DEVICES: usize = 256;

/// Platforms that all threads of the process share, by the name that they ask for.
static SHARED: Mutex<BTreeMap<String, Arc<Backend>>> = Mutex::new(BTreeMap::new());

/// A platform, and the emulator behind it if there is one.
pub(crate) struct Backend {
    pub(crate) platform: Arc<Platform>,
    pub(crate) emulator: Option<Emulator>,
}

/// What to open, already checked in TypeScript: real devices if there is a `dev_root`, and otherwise
/// emulated ones, from the `blueprint` or else from the tree at `sysfs_root`.
#[napi(object, object_to_js = false)]
pub struct PlatformSpec {
    pub shared_as: Option<String>,
    pub sysfs_root: Option<String>,
    pub dev_root: Option<String>,
    pub blueprint: Option<Blueprint>,
    pub queues: Option<Vec<String>>,
    pub offload_threshold: Option<f64>,
    pub timeout_ms: Option<f64>,
    pub caller_node: Option<u32>,
    pub fault_rate: Option<f64>,
    pub seed: Option<f64>,
    pub model: Option<String>,
    pub operations: Option<String>,
    pub page_faults: Option<String>,
    pub bytes_per_second: Option<f64>,
    pub latency_us: Option<f64>,
}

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
}

#[napi(object, object_from_js = false)]
pub struct QueueStats {
    pub name: String,
    pub descriptors: f64,
    pub bytes: f64,
    pub refusals: f64,
    pub faults: f64,
    pub healthy: bool,
}

#[napi(object, object_from_js = false)]
pub struct PlatformStats {
    pub queues: Vec<QueueStats>,
    pub fallback_bytes: f64,
}

#[napi(object, object_from_js = false)]
pub struct Exchanges<'env> {
    pub queues: Vec<String>,
    /// Each one's descriptor and then its record, which is zeros if there was no answer.
    pub bytes: BufferSlice<'env>,
}

impl Backend {
    pub(crate) fn open(mut spec: PlatformSpec, cpu: &Cpu) -> Result<Arc<Self>> {
        let Some(name) = spec.shared_as.take() else { return Self::new(spec, cpu) };
        let mut shared = SHARED.lock();
        shared.retain(|_, backend| !backend.is_closed());
        if !shared.contains_key(&name) {
            shared.insert(name.clone(), Self::new(spec, cpu)?);
        }
        Ok(Arc::clone(&shared[&name]))
    }

    fn new(spec: PlatformSpec, cpu: &Cpu) -> Result<Arc<Self>> {
        let defaults = PlatformOptions::default();
        let mut options = PlatformOptions {
            offload_len: spec.offload_threshold.map_or(defaults.offload_len, |len| len as usize),
            adaptive: spec.offload_threshold.is_none(),
            timeout: spec
                .timeout_ms
                .map_or(defaults.timeout, |time| Duration::from_millis(time as u64)),
            caller_node: spec.caller_node,
        };
        let (sysfs_root, names) = (spec.sysfs_root.unwrap_or_default(), spec.queues.as_deref());
        if let Some(dev_root) = spec.dev_root {
            let platform =
                Arc::new(Platform::open(sysfs_root.as_ref(), dev_root.as_ref(), names, options));
            return Ok(Arc::new(Self { platform, emulator: None }));
        }
        let inventory = spec
            .blueprint
            .map_or_else(|| Inventory::discover(&Directory(sysfs_root.into())), Into::into);
        let count = inventory.devices.len();
        if count > MAX_EMULATED_DEVICES {
            return Err(Error::from_reason(format!(
                "the emulator takes up to {MAX_EMULATED_DEVICES} devices, not {count}"
            )));
        }
        let behaviour = Options {
            fault_rate: spec.fault_rate.unwrap_or(0.0),
            seed: spec.seed.unwrap_or(0.0) as u64,
            model: spec.model.as_deref().and_then(Model::from_name),
            operations: spec.operations.as_deref().and_then(parse::operations),
            page_faults: spec.page_faults.as_deref().and_then(PageFaults::from_name),
            bytes_per_second: spec.bytes_per_second,
            latency: spec.latency_us.and_then(|time| Duration::try_from_secs_f64(time / 1e6).ok()),
            ..Options::default()
        };
        let emulator = Emulator::new(&inventory, behaviour, cpu.kernels)
            .map_err(|error| Error::from_reason(error.to_string()))?;
        // With no speed of its own an emulator is there to be exercised, not to be raced.
        options.adaptive &= emulator.has_speed();
        Ok(Arc::new(Self {
            platform: Arc::new(Platform::new(emulator.machine_of(names), options)),
            emulator: Some(emulator),
        }))
    }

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

    pub(crate) fn is_closed(&self) -> bool {
        self.platform.machine.open_queues().is_none()
    }

    /// Jobs in flight go on to their end, whatever state an emulator was left in.
    pub(crate) fn close(&self) {
        self.platform.machine.close();
        self.emulator.iter().for_each(Emulator::close);
    }

    pub(crate) fn info(&self) -> PlatformInfo {
        let machine = &self.platform.machine;
        let node_info =
            |node: &Node| NodeInfo { numa_id: node.id, socket: or_unknown(node.socket) };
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
        let read = |counter: &AtomicU64| counter.load(Relaxed) as f64;
        let queues = self.platform.machine.queues.iter().map(|queue| QueueStats {
            name: queue.config.name.clone(),
            descriptors: read(&queue.counters.descriptors),
            bytes: read(&queue.counters.bytes),
            refusals: read(&queue.counters.refusals),
            faults: read(&queue.counters.faults),
            healthy: queue.health.is_good(),
        });
        PlatformStats {
            queues: queues.collect(),
            fallback_bytes: read(&self.platform.fallback_bytes),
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
        usable: objection.is_none(),
        reason: objection.clone(),
    }
}
