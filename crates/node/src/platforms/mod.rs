//! Opening and emulating platforms.

pub mod blueprint;
mod info;
mod sharing;

pub use info::{Exchanges, NodeInfo, PlatformInfo, PlatformStats};
pub(crate) use sharing::Backend;

use blueprint::Blueprint;
use dml_device::{Directory, Inventory, parse};
use dml_emulator::{Emulator, Model, Options, PageFaults};
use dml_job::{Cpu, Platform, PlatformOptions};
use napi::{Error, Result};
use napi_derive::napi;
use std::{sync::Arc, time::Duration};

const MAX_EMULATED_DEVICES: usize = 256;

/// What to open, already checked in TypeScript: a shared platform if there is a `token`, real devices if
/// there is a `dev_root`, and otherwise emulated ones, from the `blueprint` or else from the tree at `sysfs_root`.
#[napi(object, object_to_js = false)]
pub struct PlatformSpec {
    pub token: Option<String>,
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

impl Backend {
    pub(crate) fn open(mut spec: PlatformSpec, cpu: &Cpu) -> Result<Arc<Self>> {
        if let Some(token) = &spec.token {
            return Self::attach(token).ok_or_else(|| Error::from_reason(
                "the shared platform is closed, or belongs to another process or another copy of the package; keep a handle on it open until the workers have attached",
            ));
        }
        match spec.shared_as.take() {
            Some(name) => Self::named(name, || Self::build(spec, cpu)),
            None => Self::build(spec, cpu),
        }
    }

    fn build(spec: PlatformSpec, cpu: &Cpu) -> Result<Arc<Self>> {
        let defaults = PlatformOptions::default();
        let mut options = PlatformOptions {
            offload_len: spec.offload_threshold.map_or(defaults.offload_len, |len| len as usize),
            adaptive: spec.offload_threshold.is_none(),
            repeatable: spec.fault_rate.is_some_and(|rate| rate > 0.0),
            timeout: spec
                .timeout_ms
                .map_or(defaults.timeout, |time| Duration::from_millis(time as u64)),
            caller_node: spec.caller_node,
        };
        let (sysfs_root, names) = (spec.sysfs_root.unwrap_or_default(), spec.queues.as_deref());
        if let Some(dev_root) = spec.dev_root {
            let platform = Platform::open(sysfs_root.as_ref(), dev_root.as_ref(), names, options);
            return Ok(Self::new(platform, None));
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
        options.adaptive &= emulator.has_speed() && !options.repeatable;
        Ok(Self::new(Platform::new(emulator.machine_of(names), options), Some(emulator)))
    }
}
