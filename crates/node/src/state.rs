//! All that one loaded copy of the package has on the native side.

use crate::buffers::Lender;
use crate::js::{Bytes, CleanupHook, Env, Value};
use crate::resources::{Resource, Resources};
use crate::submissions::{Reply, Submissions};
use dml_job::{Attempt, Cpu, Failure, QueueReport, fail};
use dml_words::CallBlock;
use napi::{Error, Result};
use std::cell::{Cell, Ref, RefCell, RefMut};
use std::rc::{Rc, Weak};

/// What belongs to the environment, and so must go when that ends. Fields are dropped in order:
/// first the lender, which stops all work.
pub(crate) struct Live {
    pub(crate) lender: Lender,
    pub(crate) submissions: Submissions,
    pub(crate) resources: Resources,
    _hook: CleanupHook,
}

/// The session and its functions own it, so it goes when they are collected. It keeps no JavaScript
/// object alive while it is idle. No cell here stays borrowed while JavaScript can run.
pub(crate) struct State {
    pub(crate) env: Env,
    pub(crate) cpu: Cpu,
    /// The CPU's [`dml_job::Tuning::direct_len`], worked out once.
    pub(crate) direct_len: usize,
    /// Only for the bare functions, each of which keeps its memory alive.
    pub(crate) block: CallBlock,
    /// Why the job of the last reply failed.
    pub(crate) failure: Cell<Option<Box<Failure>>>,
    /// The queues of the last reply that had any.
    pub(crate) reported_queues: RefCell<Vec<QueueReport>>,
    live: RefCell<Option<Live>>,
    this: Weak<Self>,
}

impl State {
    /// `block` is a view of shared memory, and `on_turn` is called when jobs have finished.
    pub(crate) fn new(
        env: Env,
        cpu: Cpu,
        block: Value,
        on_turn: Value,
        is_node: bool,
    ) -> Result<Rc<Self>> {
        let memory = block.bytes().filter(|bytes| bytes.are_shared());
        // SAFETY: shared memory cannot be detached or shrunk, and those who use the block keep it.
        let whole_block = |bytes: Bytes| unsafe { CallBlock::all_in(bytes.region) }.next();
        let (memory, block) = memory.zip(memory.and_then(whole_block)).ok_or_else(|| {
            Error::from_reason("the call block must be a long enough view of shared memory")
        })?;
        block.set(dml_words::TAKEN_SUBMISSION, dml_words::NONE);
        let (direct_len, failure, live) =
            (cpu.tuning.direct_len(), Cell::default(), RefCell::default());
        let state = Rc::new_cyclic(|this| Self {
            env,
            cpu,
            direct_len,
            block,
            failure,
            reported_queues: RefCell::default(),
            live,
            this: this.clone(),
        });

        let (submissions, lender) =
            (Submissions::new(env, on_turn)?, Lender::new(env, memory, is_node));
        // Hooks run newest first, so this one comes before those of the loop callback.
        let this = Rc::downgrade(&state);
        let hook =
            CleanupHook::new(env, move || drop(this.upgrade().map(|state| state.live.take())))?;
        state.live.replace(Some(Live {
            lender,
            submissions,
            resources: Resources::default(),
            _hook: hook,
        }));
        Ok(state)
    }

    #[inline(always)]
    pub(crate) fn live(&self) -> Attempt<RefMut<'_, Live>> {
        match RefMut::filter_map(self.live.borrow_mut(), Option::as_mut) {
            Ok(live) => Ok(live),
            Err(_) => fail!(Cancelled, "this thread is ending, and takes no more jobs"),
        }
    }

    /// `None` once the thread is ending.
    #[inline(always)]
    pub(crate) fn resources(&self) -> Option<Ref<'_, Resources>> {
        Ref::filter_map(self.live.borrow(), |live| Some(&live.as_ref()?.resources)).ok()
    }

    /// Keeps a resource until it is removed or `owner` is collected, and gives its handle.
    pub(crate) fn give(
        &self,
        resources: &mut Resources,
        owner: Value,
        resource: Resource,
    ) -> Result<u32> {
        let (handle, this) = (resources.insert(owner, resource)?, self.this.clone());
        // Not a FinalizationRegistry, whose pending work can abort Node 20 and 22 as a worker ends.
        owner.on_collected(move || {
            if let Some(state) = this.upgrade()
                && let Ok(mut live) = state.live.try_borrow_mut()
                && let Some(live) = &mut *live
            {
                live.resources.remove_if_collected(handle);
            }
        })?;
        Ok(handle)
    }

    #[inline(always)]
    pub(crate) fn send(&self, reply: &Reply) {
        reply.write(self.block);
        if !reply.report.queues.is_empty() {
            self.reported_queues.borrow_mut().clone_from(&reply.report.queues);
        }
        if reply.failure.is_some() {
            self.failure.set(reply.failure.clone());
        }
    }
}
