//! All that one JavaScript thread has on the native side.

use crate::batch::Prepared;
use crate::handles::{Handles, Reference};
use crate::hold::Holder;
use crate::in_flight::{InFlight, Summary};
use crate::mailbox::Mailbox;
use crate::platform::Backend;
use crate::tripwire::Tripwire;
use crate::words::{self, CallBlock, Slot};
use dml_descriptor::Opcode;
use dml_job::{Attempt, Cpu, Failure, Job, Outputs, Path, Pool, Report, Status, fail};
use napi::sys;
use std::cell::{Cell, RefCell};
use std::{rc::Weak, sync::Arc};

/// What a handle stands for.
pub(crate) enum Resource {
    Platform(Arc<Backend>),
    Pool(Arc<Pool>),
    Batch(Prepared),
}

/// No cell here stays borrowed while JavaScript can run.
pub(crate) struct State {
    pub(crate) env: sys::napi_env,
    pub(crate) this: Weak<Self>,
    pub(crate) cpu: Cpu,
    /// The CPU's [`dml_job::Tuning::direct_len`], worked out once.
    pub(crate) direct_len: usize,
    pub(crate) holder: Option<Holder>,
    pub(crate) block: CallBlock,
    /// Keeps the block's memory, which is shared and so cannot be detached or shrunk.
    pub(crate) block_owner: Cell<Option<Reference>>,
    pub(crate) mailbox: Arc<Mailbox>,
    pub(crate) handles: RefCell<Handles<Resource>>,
    pub(crate) in_flight: RefCell<InFlight>,
    pub(crate) tripwire: Tripwire,
    /// Why the last call's job failed.
    pub(crate) message: Cell<String>,
}

impl State {
    /// Stops all work and lets go of everything that belongs to the environment, which is ending.
    pub(crate) fn shut_down(&self) {
        self.mailbox.close();
        // This thread's own emulators resume as they are dropped, so that their jobs can end.
        self.handles.take();
        self.in_flight.take();
        self.tripwire.drop_reference();
        self.block_owner.take();
    }

    /// Calls `with` on the call block's path and platform, unless that is the software path.
    #[inline(always)]
    pub(crate) fn with_backend<T>(
        &self,
        with: impl FnOnce(Path, &Arc<Backend>) -> T,
    ) -> Attempt<Option<T>> {
        let number = self.block.get(words::PATH);
        let path = match Path::from_number(number) {
            Some(Path::Software) => return Ok(None),
            Some(path) => path,
            None => fail!(PathError, "there is no path {number}; use a member of Path"),
        };
        match self.handles.borrow().get(self.block.get(words::PLATFORM)) {
            Some(Resource::Platform(backend)) => Ok(Some(with(path, backend))),
            _ => fail!(JobCorrupted, "the job's platform is unknown; make a new job"),
        }
    }

    #[inline(always)]
    pub(crate) fn reply(&self, job: &Job, opcode: Opcode, outputs: &Outputs) {
        self.block.reply(opcode, outputs);
        if outputs.status != Status::Ok {
            self.message.set(dml_job::explain(job, outputs));
        }
    }

    #[cold]
    pub(crate) fn refuse(&self, failure: Failure) {
        self.block.set(words::STATUS, failure.status as u32);
        self.block.set(words::REPLY, 0);
        // A direct call looks only at its answer.
        self.block.answer(None);
        self.message.set(failure.message);
    }

    /// Writes a report to the call block, and its tasks' outputs to their batch's slots.
    pub(crate) fn deliver(
        &self,
        summary: &Summary,
        report: Report,
        slots: impl Iterator<Item = Slot>,
    ) {
        let Report { outputs, begun, tasks, trace } = report;
        let abandoned = Outputs::bare(Status::BatchError);
        if outputs.is_ok() || begun {
            for (index, slot) in slots.take(summary.task_count).enumerate() {
                slot.set_outputs(tasks.get(index).unwrap_or(&abandoned));
            }
        }
        match outputs {
            Ok(outputs) if summary.opcode == Opcode::Batch && outputs.status != Status::Ok => {
                self.block.reply(Opcode::Batch, &outputs);
                self.message.set(dml_job::explain_batch(&tasks, summary.task_count));
            }
            Ok(outputs) => self.reply(&summary.job, summary.opcode, &outputs),
            Err(failure) if begun => {
                self.block.reply(
                    Opcode::Nop,
                    &Outputs { completed: tasks.len(), ..Outputs::bare(failure.status) },
                );
                self.message.set(failure.message);
            }
            Err(failure) => self.refuse(*failure),
        }
        if let Some(trace) = trace {
            self.block.add_trace(&trace);
        }
    }
}
