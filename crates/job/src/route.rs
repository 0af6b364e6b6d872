//! From validated work to a run on the right back end.

use crate::run::Context;
use crate::{Barrier, Cpu, Platform, Run, blocks, hardware, software};
use dml_descriptor::{Command, Op, Opcode};
use dml_device::Place;
use std::sync::Arc;

dml_descriptor::numbered_enum! {
    /// Where a job may run.
    pub enum Path: u8 {
        /// On a device where that pays and works, and otherwise on the CPU.
        Auto = 0,
        /// On the CPU.
        Software = 1,
        /// On a device.
        Hardware = 2,
    }
}

/// Validated work.
#[derive(Clone)]
pub enum Work {
    /// One operation, which is not a batch.
    Single(Command),
    /// Tasks, none of them a batch or a drain. [`Work::batch`] makes one.
    Batch {
        /// The tasks.
        tasks: Arc<[Command]>,
        /// The sum of their sizes.
        size: usize,
    },
}

impl Work {
    /// A batch of these tasks.
    pub fn batch(tasks: Vec<Command>) -> Self {
        let size = tasks.iter().fold(0, |sum: usize, task| sum.saturating_add(task.op.size()));
        Self::Batch { tasks: tasks.into(), size }
    }

    /// Its commands.
    pub fn commands(&self) -> &[Command] {
        match self {
            Self::Single(command) => std::slice::from_ref(command),
            Self::Batch { tasks, .. } => tasks,
        }
    }

    /// Its operation's number.
    pub const fn opcode(&self) -> Opcode {
        if let Self::Single(command) = self { command.op.opcode() } else { Opcode::Batch }
    }

    /// Its tasks, if it is a batch, and otherwise 0.
    pub fn task_count(&self) -> usize {
        if let Self::Batch { tasks, .. } = self { tasks.len() } else { 0 }
    }

    /// The bytes that it works through.
    pub fn size(&self) -> usize {
        match self {
            Self::Single(command) => command.op.size(),
            Self::Batch { size, .. } => *size,
        }
    }

    /// What it costs the CPU, as the bytes that take as long.
    pub fn cost(&self) -> usize {
        self.size().saturating_add(self.task_count() * software::TASK_OVERHEAD)
    }

    /// Whether it must wait for earlier jobs.
    pub const fn is_drain(&self) -> bool {
        matches!(self, Self::Single(Command { op: Op::Drain, .. }))
    }
}

/// The devices that a job is offered to.
#[derive(Clone)]
pub struct Route {
    /// Whose devices.
    pub platform: Arc<Platform>,
    /// Which of them.
    pub place: Place,
    /// Whether the CPU steps in when they cannot do the job.
    pub automatic: bool,
    /// Without the CPU: whether the job waits for room, and goes on after page faults.
    pub retries: bool,
    /// Whether the caller has nothing to do but wait.
    pub is_blocking: bool,
    /// Whether the job's memory outlasts its caller's wait. If not, it shuns stopped devices.
    pub is_held: bool,
    /// The CPU's bytes a second, if it is to work along with the devices. See [`crate::Trial`].
    pub cpu_speed: Option<f32>,
}

impl Path {
    /// Whether a job of `size` bytes on this path is offered to the platform's devices. See
    /// [`Platform::offloads`].
    #[inline]
    pub fn offloads(
        self,
        platform: &Platform,
        opcode: Opcode,
        size: usize,
        is_blocking: bool,
    ) -> bool {
        match self {
            Self::Software => false,
            Self::Hardware => true,
            Self::Auto => platform.offloads(opcode, size, is_blocking),
        }
    }
}

/// Work, and all that decides how it runs.
pub struct Request {
    /// The work.
    pub work: Work,
    /// The CPU, for the work or for what devices leave over.
    pub cpu: Cpu,
    /// The devices; `None` keeps the work on the CPU.
    pub route: Option<Route>,
    /// What a drain waits for.
    pub after: Option<Barrier>,
}

/// Makes a run of a request. Nothing happens until it is stepped.
///
/// # Safety
///
/// The work came from [`crate::Job::validate`], and its buffers stay valid until the run
/// [is quiet](Run::is_quiet).
pub unsafe fn start(Request { work, cpu, route, after }: Request) -> Arc<Run> {
    if let Some(command) = blocks::by_rounds(&work, route.as_ref()) {
        return Run::new(cpu, |context| async move {
            // SAFETY: the caller's promise.
            unsafe { blocks::run(&context, route.as_ref(), &command).await }
        });
    }
    let after = after.map(Box::new);
    // Two futures and not one, so that work on the CPU does not carry the room for a device's.
    match route {
        // SAFETY: the caller's promise.
        Some(route) => unsafe { hardware::start(cpu, route, work, after) },
        None => Run::new(cpu, |context: Context| async move {
            if let Some(barrier) = after {
                Box::pin(context.after(&barrier)).await;
            }
            // SAFETY: the caller's promise.
            unsafe { software::run(&context, &work).await }
        }),
    }
}
