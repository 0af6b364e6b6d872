//! The addon's face: one session for each copy of the package that a JavaScript thread loads.

use crate::alloc::Placing;
use crate::buffers::OverdueId;
use crate::calls::CALLS;
use crate::js::{Env, Value};
use crate::platforms::{Backend, Exchanges, PlatformInfo, PlatformSpec, PlatformStats};
use crate::resources::Resource;
use crate::state::{Live, State};
use dml_device::trace::Trace;
use dml_emulator::{Emulator, Failure, FailurePlan};
use dml_job::{Cpu, Names, Pool, Wait, WaitMode};
use napi::bindgen_prelude::{
    FromNapiValue, Object, Unknown, retain_current_module_for_unload_safety,
};
use napi::{Error, Result};
use napi_derive::napi;
use std::collections::HashMap;
use std::num::NonZeroU8;
use std::sync::{Arc, LazyLock};
use std::{cell::RefMut, rc::Rc, time::Duration};

/// One pool serves every thread of the process.
static CPU: LazyLock<std::result::Result<Cpu, String>> = LazyLock::new(Cpu::from_environment);

#[napi(object, object_from_js = false)]
pub struct Runtime {
    pub version: &'static str,
    pub isa: &'static str,
    pub threads: u32,
    pub asynchronous: &'static str,
}

/// How a device fails: with a `status`, by corrupting, or with neither, silently.
#[napi(object, object_to_js = false)]
pub struct FailureSpec {
    pub status: Option<u8>,
    pub corrupts: bool,
    pub after: f64,
    pub times: Option<f64>,
}

impl From<FailureSpec> for FailurePlan {
    fn from(FailureSpec { status, corrupts, after, times }: FailureSpec) -> Self {
        let otherwise = if corrupts { Failure::Corrupt } else { Failure::Silent };
        let failure = status.and_then(NonZeroU8::new).map_or(otherwise, Failure::Status);
        Self { failure, after: after as u64, times: times.map(|times| times as u64) }
    }
}

#[napi]
pub struct Session(Rc<State>);

#[napi]
impl Session {
    /// `block` is a view of shared memory. `on_turn` is called when jobs have finished, for as long as
    /// something else keeps it alive. The bare functions that run jobs are added to `calls`.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        env: &napi::Env,
        block: Unknown,
        on_turn: Unknown,
        is_node: bool,
        mut calls: Object,
    ) -> Result<Self> {
        // Node closes a worker's addons when it ends, but the pool's threads go on running our code.
        retain_current_module_for_unload_safety();
        let (env, block) = (Env::from(env), Value::from(block));
        let cpu = CPU.clone().map_err(Error::from_reason)?;
        let state = State::new(env, cpu, block, on_turn.into(), is_node)?;
        for &(name, callback) in CALLS {
            calls.set(name, env.function(name, callback, &state, block)?)?;
        }
        Ok(Self(state))
    }

    #[napi(catch_unwind)]
    pub fn runtime(&self) -> Result<Runtime> {
        let cpu = &self.0.cpu;
        Ok(Runtime {
            version: env!("CARGO_PKG_VERSION"),
            isa: cpu.kernels.isa().name(),
            threads: cpu.pool.threads() as u32,
            asynchronous: if self.live()?.lender.holds_unshared_memory() {
                "all"
            } else {
                "shared"
            },
        })
    }

    /// Why the job of the last reply failed, with these names for its fields.
    #[napi(catch_unwind)]
    pub fn message(&self, names: Option<HashMap<String, String>>) -> String {
        let names = Names(names.unwrap_or_default());
        self.0.failure.take().map(|failure| failure.message(&names)).unwrap_or_default()
    }

    /// Blocks until the job has finished or the time is up. If the thread is ending, it cancels the job.
    #[napi(catch_unwind)]
    pub fn wait(&self, id: u32, mode: u32, timeout_ms: f64) -> Result<()> {
        if let Some(pending) = self.live()?.submissions.pending(id) {
            let is_ending = || self.0.env.is_ending();
            let has_finished = pending.run.wait(Wait {
                mode: WaitMode::from_number(mode),
                timeout: Duration::try_from_secs_f64(timeout_ms / 1000.0).ok(),
                helps: pending.caller_helps,
                is_interrupted: &is_ending,
            });
            if !has_finished && is_ending() {
                pending.run.cancel();
            }
        }
        Ok(())
    }

    /// Whether a device that missed its timeout can still reach the memory of this loan.
    #[napi(catch_unwind)]
    pub fn is_overdue(&self, loan: u32) -> Result<bool> {
        let live = self.live()?;
        Ok(OverdueId::new(loan).is_some_and(|id| live.lender.is_overdue(id)))
    }

    /// Says whether the event loop must stay alive for such loans to end.
    #[napi(catch_unwind)]
    pub fn await_releases(&self, is_awaited: bool) -> Result<()> {
        let Live { submissions, lender, .. } = &mut *self.live()?;
        submissions.is_release_awaited = is_awaited;
        submissions.keep_alive(lender);
        Ok(())
    }

    /// A zeroed buffer whose placement ends exactly with its memory, if this runtime can make one.
    #[napi(catch_unwind)]
    pub fn allocate<'env>(
        &self,
        env: &'env napi::Env,
        len: f64,
        is_shared: bool,
        placing: Placing,
    ) -> Result<Option<Unknown<'env>>> {
        let is_node = self.live()?.lender.holds_unshared_memory();
        let buffer =
            if is_node { placing.allocate(env.into(), len as usize, is_shared)? } else { None };
        // SAFETY: the value belongs to this call.
        buffer
            .map(|buffer| unsafe { Unknown::from_napi_value(env.raw(), buffer.raw()) })
            .transpose()
    }

    #[napi(catch_unwind)]
    pub fn release(&self, handle: u32) -> Result<()> {
        self.live().map(|mut live| live.resources.remove(handle))
    }

    #[napi(catch_unwind)]
    pub fn create_pool(&self, owner: Unknown, threads: u32, cpus: Vec<u16>) -> Result<u32> {
        let pool = Pool::new(threads as usize, cpus.into_iter().map(u32::from).collect());
        self.0.give(&mut self.live()?.resources, owner.into(), Resource::Pool(pool))
    }

    #[napi(catch_unwind)]
    pub fn close_pool(&self, handle: u32) -> Result<()> {
        if let Some(Resource::Pool(pool)) = self.live()?.resources.get(handle) {
            pool.close();
        }
        Ok(())
    }

    #[napi(catch_unwind)]
    pub fn open_platform(&self, owner: Unknown, spec: PlatformSpec) -> Result<u32> {
        let backend = Backend::open(spec, &self.0.cpu)?;
        let fallbacks = backend.platform.own_fallbacks();
        self.0.give(
            &mut self.live()?.resources,
            owner.into(),
            Resource::Platform(backend, fallbacks),
        )
    }

    #[napi(catch_unwind)]
    pub fn platform_info(&self, handle: u32) -> Result<PlatformInfo> {
        Ok(self.backend(handle)?.info())
    }

    #[napi(catch_unwind)]
    pub fn platform_stats(&self, handle: u32) -> Result<PlatformStats> {
        Ok(self.backend(handle)?.stats())
    }

    #[napi(catch_unwind)]
    pub fn close_platform(&self, handle: u32) -> Result<()> {
        self.backend(handle).map(|backend| backend.close())
    }

    /// `None` if it is closed.
    #[napi(catch_unwind)]
    pub fn share_platform(&self, handle: u32) -> Result<Option<String>> {
        Ok(self.backend(handle)?.share())
    }

    #[napi(catch_unwind)]
    pub fn current_node(&self, handle: u32) -> Result<u32> {
        Ok(self.backend(handle)?.platform.current_node())
    }

    /// False if the node has none of the process's CPUs.
    #[napi(catch_unwind)]
    pub fn pin_thread(&self, handle: u32, node: Option<u32>) -> Result<bool> {
        self.backend(handle)?.platform.pin_thread(node).map_err(|error| {
            Error::from_reason(format!(
                "the thread's CPUs could not be set: {error}; allow sched_setaffinity"
            ))
        })
    }

    #[napi(catch_unwind)]
    pub fn node_of(&self, handle: u32, view: Unknown) -> Result<Option<u32>> {
        let region =
            Value::from(view).bytes().map(|bytes| bytes.region).filter(|region| region.len > 0);
        let backend = self.backend(handle)?;
        Ok(region.and_then(|region| backend.platform.node_at(region.address)))
    }

    #[napi(catch_unwind)]
    pub fn start_trace(&self, handle: u32, limit: Option<u32>) -> Result<()> {
        let limit = limit.map_or(Trace::DEFAULT_LIMIT, |limit| limit as usize);
        self.backend(handle).map(|backend| backend.platform.machine.trace.start(limit))
    }

    #[napi(catch_unwind)]
    pub fn stop_trace<'env>(&self, env: &'env napi::Env, handle: u32) -> Result<Exchanges<'env>> {
        self.backend(handle)?.stop_trace(env)
    }

    /// With no failure, the device works.
    #[napi(catch_unwind)]
    pub fn fail(&self, handle: u32, device: String, failure: Option<FailureSpec>) -> Result<()> {
        let plan = failure.map(FailurePlan::from);
        self.with_emulator(handle, |emulator| emulator.fail_as_planned(&device, plan))?
            .map_err(|error| Error::from_reason(error.to_string()))?;
        if plan.is_none() {
            self.backend(handle)?.platform.machine.forget_failures(&device);
        }
        Ok(())
    }

    #[napi(catch_unwind)]
    pub fn evict(&self, handle: u32, view: Unknown) -> Result<()> {
        let region = Value::from(view).bytes().map(|bytes| bytes.region).unwrap_or_default();
        self.with_emulator(handle, |emulator| emulator.evict(region))
    }

    #[napi(catch_unwind)]
    pub fn restore(&self, handle: u32) -> Result<()> {
        self.with_emulator(handle, Emulator::restore)
    }

    /// With no device, it is for all.
    #[napi(catch_unwind)]
    pub fn set_paused(&self, handle: u32, device: Option<String>, paused: bool) -> Result<()> {
        let Some(device) = device else {
            return self
                .with_emulator(handle, if paused { Emulator::pause } else { Emulator::resume });
        };
        self.with_emulator(handle, |emulator| emulator.set_paused(&device, paused))?
            .map_err(|error| Error::from_reason(error.to_string()))
    }

    #[napi(catch_unwind)]
    pub fn export_sysfs(&self, handle: u32, folder: String) -> Result<()> {
        self.with_emulator(handle, |emulator| emulator.tree().export(folder.as_ref()))?.map_err(|error| {
            Error::from_reason(format!("the tree could not be written to {folder:?}: {error}; use a new or empty folder"))
        })
    }
}

impl Session {
    fn live(&self) -> Result<RefMut<'_, Live>> {
        self.0.live().map_err(|failure| Error::from_reason(failure.message(&Names::default())))
    }

    fn backend(&self, handle: u32) -> Result<Arc<Backend>> {
        match self.live()?.resources.get(handle) {
            Some(Resource::Platform(backend, _)) => Ok(Arc::clone(backend)),
            _ => Err(Error::from_reason("there is no such platform")),
        }
    }

    fn with_emulator<T>(&self, handle: u32, action: impl FnOnce(&Emulator) -> T) -> Result<T> {
        let refusal = || {
            Error::from_reason(
                "this platform is real, and only an emulator can do that; use Platform.emulate()",
            )
        };
        self.backend(handle)?.emulator.as_deref().map(action).ok_or_else(refusal)
    }
}
