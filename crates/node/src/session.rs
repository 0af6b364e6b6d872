//! The addon's face: one session for each JavaScript thread that loads it.

use crate::handles::Reference;
use crate::hold::Holder;
use crate::mailbox::Mailbox;
use crate::platform::{Backend, PlatformInfo, PlatformSpec, PlatformStats};
use crate::state::{Resource, State};
use crate::view::Value;
use crate::words::CallBlock;
use crate::{batch, calls};
use dml_emulator::Emulator;
use dml_job::{Cpu, Pool, WaitMode};
use napi::bindgen_prelude::{Object, Unknown};
use napi::{Env, Error, Result, check_status, sys};
use napi_derive::napi;
use std::sync::{Arc, LazyLock};
use std::{ptr, rc::Rc, time::Duration};

/// One pool serves every thread of the process.
static CPU: LazyLock<std::result::Result<Cpu, String>> = LazyLock::new(Cpu::from_environment);

#[napi(object, object_from_js = false)]
pub struct Runtime {
    pub version: &'static str,
    pub isa: &'static str,
    pub threads: u32,
}

#[napi]
pub struct Session(Rc<State>);

#[napi]
impl Session {
    /// `block` is a view of shared memory, and `on_finished` is called when jobs have finished.
    #[napi(constructor, catch_unwind)]
    pub fn new(env: Env, block: Unknown, on_finished: Unknown, is_node: bool) -> Result<Self> {
        let cpu = CPU.clone().map_err(Error::from_reason)?;
        let block = Value::from(block);
        // SAFETY: shared memory cannot be detached or shrunk, and `block_owner` keeps it alive.
        let words =
            block.shared_bytes().and_then(|region| unsafe { CallBlock::all_in(region) }.next());
        let words = words.ok_or_else(|| {
            Error::from_reason("the call block must be a long enough view of shared memory")
        })?;
        let (block_owner, mailbox) =
            (Reference::new(block, true)?, Mailbox::new(on_finished.into())?);
        let state = Rc::new_cyclic(|this| State {
            env: env.raw(),
            this: this.clone(),
            direct_len: cpu.tuning.direct_len(),
            cpu,
            holder: Holder::detect(is_node),
            block: words,
            block_owner: Some(block_owner).into(),
            mailbox,
            handles: Default::default(),
            in_flight: Default::default(),
            tripwire: Default::default(),
            message: Default::default(),
        });
        // The hook's count keeps the state for as long as JavaScript can call the bare functions.
        env.add_env_cleanup_hook(Rc::clone(&state), |state| state.shut_down())?;
        Ok(Self(state))
    }

    /// The bare functions that run jobs.
    #[napi(catch_unwind)]
    pub fn calls<'env>(&self, env: &'env Env) -> Result<Object<'env>> {
        let mut functions = Object::new(env)?;
        for (name, callback) in calls::CALLS {
            let (data, mut function) = (Rc::as_ptr(&self.0).cast_mut().cast(), ptr::null_mut());
            let (text, len) = (name.as_ptr().cast(), name.len() as isize);
            // SAFETY: the name is valid for its length, and the state outlives every call.
            check_status!(unsafe {
                sys::napi_create_function(env.raw(), text, len, Some(callback), data, &mut function)
            })?;
            functions.set(name, function)?;
        }
        Ok(functions)
    }

    #[napi(catch_unwind)]
    pub fn runtime(&self) -> Runtime {
        let cpu = &self.0.cpu;
        Runtime {
            version: env!("CARGO_PKG_VERSION"),
            isa: cpu.kernels.isa().name(),
            threads: cpu.pool.threads() as u32,
        }
    }

    /// Why the job of the last call failed.
    #[napi(catch_unwind)]
    pub fn message(&self) -> String {
        self.0.message.take()
    }

    /// Why the task whose slot has been copied to the call block failed.
    #[napi(catch_unwind)]
    pub fn explain_task(&self) -> String {
        dml_job::explain(&self.0.block.job(), &self.0.block.outputs())
    }

    /// If the job has finished, delivers its report and forgets it. Never blocks.
    #[napi(catch_unwind)]
    pub fn collect(&self, ticket: u32, batch_words: Unknown) -> bool {
        let collected = self.0.in_flight.borrow_mut().collect(ticket);
        let Some((report, summary)) =
            collected.and_then(|(run, summary)| Some((run.take_report()?, summary)))
        else {
            return false;
        };
        self.0.deliver(&summary, report, batch::slots(batch_words.into()));
        true
    }

    /// Blocks until the job has finished or the time is up.
    #[napi(catch_unwind)]
    pub fn wait(&self, ticket: u32, mode: u32, timeout_ms: f64) {
        let (mode, timeout) =
            (WaitMode::from_number(mode), Duration::try_from_secs_f64(timeout_ms / 1000.0).ok());
        match self.0.in_flight.borrow().get(ticket) {
            Some(pending) if pending.caller_helps => pending.run.drive(mode, timeout),
            Some(pending) => pending.run.watch(mode, timeout),
            None => true,
        };
    }

    /// The tickets of jobs that have finished since the last call.
    #[napi(catch_unwind)]
    pub fn take_finished(&self, from_callback: bool) -> Vec<u32> {
        self.0.mailbox.take(from_callback)
    }

    #[napi(catch_unwind)]
    pub fn keep_alive(&self, keep: bool) {
        self.0.mailbox.keep_alive(self.0.env, keep);
    }

    #[napi(catch_unwind)]
    pub fn release(&self, handle: u32) {
        self.0.handles.borrow_mut().remove(handle);
    }

    #[napi(catch_unwind)]
    pub fn release_if_collected(&self, handle: u32) {
        self.0.handles.borrow_mut().remove_if_collected(handle);
    }

    #[napi(catch_unwind)]
    pub fn create_pool(&self, owner: Unknown, threads: u32, cpus: Vec<u16>) -> Result<u32> {
        let pool = Pool::new(threads as usize, cpus.into_iter().map(u32::from).collect());
        self.0.handles.borrow_mut().insert(owner.into(), Resource::Pool(pool))
    }

    #[napi(catch_unwind)]
    pub fn open_platform(&self, owner: Unknown, spec: PlatformSpec) -> Result<u32> {
        let backend = Backend::open(spec, &self.0.cpu)?;
        self.0.handles.borrow_mut().insert(owner.into(), Resource::Platform(backend))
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

    #[napi(catch_unwind)]
    pub fn evict(&self, handle: u32, view: Unknown) -> Result<()> {
        let region = Value::from(view).bytes().map(|bytes| bytes.region).unwrap_or_default();
        self.with_emulator(handle, |emulator| emulator.evict(region))
    }

    #[napi(catch_unwind)]
    pub fn restore(&self, handle: u32) -> Result<()> {
        self.with_emulator(handle, Emulator::restore)
    }

    /// Does nothing once the platform is closed, as its last jobs must be able to finish.
    #[napi(catch_unwind)]
    pub fn set_paused(&self, handle: u32, paused: bool) -> Result<()> {
        let pause = paused && !self.backend(handle)?.is_closed();
        self.with_emulator(handle, if pause { Emulator::pause } else { Emulator::resume })
    }

    #[napi(catch_unwind)]
    pub fn export_sysfs(&self, handle: u32, folder: String) -> Result<()> {
        self.with_emulator(handle, |emulator| emulator.tree().export(folder.as_ref()))?.map_err(|error| {
            Error::from_reason(format!("the tree could not be written to {folder:?}: {error}; use a new or empty folder"))
        })
    }
}

impl Session {
    fn backend(&self, handle: u32) -> Result<Arc<Backend>> {
        match self.0.handles.borrow().get(handle) {
            Some(Resource::Platform(backend)) => Ok(Arc::clone(backend)),
            _ => Err(Error::from_reason("there is no such platform")),
        }
    }

    fn with_emulator<T>(&self, handle: u32, action: impl FnOnce(&Emulator) -> T) -> Result<T> {
        let refusal = || {
            Error::from_reason(
                "this platform is real, and only an emulator can do that; use Platform.emulate()",
            )
        };
        self.backend(handle)?.emulator.as_ref().map(action).ok_or_else(refusal)
    }
}
