//! Where work runs: on the calling thread, on a pool, or on a platform's devices.

use crate::run::Context;
use crate::{Attempt, Barrier, Completions, Cpu, Launch, Platform, Pool, Run, Scope, Trial, Work};
use crate::{blocks, fail, hardware, software};
use dml_descriptor::{Op, Opcode};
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

/// Where a caller asks for its job to run.
pub struct Target<'a> {
    /// The process's own threads and kernels.
    pub cpu: &'a Cpu,
    /// Other threads, which then do all of a submitted job's work.
    pub pool: Option<&'a Arc<Pool>>,
    /// `None` on the software path.
    pub devices: Option<Devices<'a>>,
    /// Whether the caller has nothing to do but wait.
    pub is_blocking: bool,
}

/// The devices that a caller asks for.
#[derive(Clone, Copy)]
pub struct Devices<'a> {
    /// Whose they are.
    pub platform: &'a Arc<Platform>,
    /// Whether this is the automatic path, and not the hardware path.
    pub automatic: bool,
    /// The only node to use.
    pub node: Option<u32>,
    /// The position of the only queue to use, whatever `node` says.
    pub queue: Option<usize>,
    /// See [`Route::retries`].
    pub retries: bool,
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
    /// The CPU's bytes a second, if it is to work along with the devices.
    pub cpu_speed: Option<f32>,
}

impl<'a> Target<'a> {
    /// Refuses a target that takes no more jobs.
    #[inline(always)]
    pub fn check(&self) -> Attempt<()> {
        if self.pool.is_some_and(|pool| pool.is_closed()) {
            fail!(WorkQueuesNotAvailable, "the thread pool is closed; make a new one");
        }
        Ok(())
    }

    /// Whether the operation is best done by [`Cpu::run_now`].
    #[inline(always)]
    pub fn runs_at_once(&self, op: &Op) -> bool {
        let (opcode, size, tuning) = (op.opcode(), op.size(), &self.cpu.tuning);
        size <= if self.is_blocking { tuning.direct_len() } else { tuning.inline_len() }
            && !matches!(opcode, Opcode::Batch | Opcode::Drain)
            && self.offered_to(opcode, size).is_none()
    }

    #[inline(always)]
    fn offered_to(&self, opcode: Opcode, size: usize) -> Option<Devices<'a>> {
        self.devices.filter(|devices| {
            !devices.automatic || devices.platform.offloads(opcode, size, self.is_blocking)
        })
    }

    /// Makes a run of the work. If that could outlast the caller's wait, `hold` is asked to keep the
    /// work's memory valid beyond that, and what it gives comes back.
    ///
    /// # Safety
    ///
    /// As for [`start`].
    pub unsafe fn launch<Holds>(
        &self,
        work: Work,
        completions: &Arc<Completions>,
        hold: impl FnOnce() -> Option<Holds>,
    ) -> (Launch<'a>, Option<Holds>) {
        let offered = self
            .offered_to(work.opcode(), work.size())
            .filter(|devices| !devices.automatic || devices.platform.has_use_for(&work));
        let timed = offered.filter(|devices| devices.automatic && self.is_blocking);
        let trial = timed.and_then(|devices| devices.platform.begin_trial(&work));
        let cpu_speed = trial.as_ref().and_then(Trial::cpu_speed);
        let offered = offered.filter(|_| trial.is_none() || cpu_speed.is_some());

        let is_drain = work.is_drain();
        let is_long = offered.is_some() || is_drain || work.cost() > self.cpu.tuning.inline_len();
        let leaves_thread = is_long && !self.is_blocking;
        // A device can outlast even a blocking call, by timing out.
        let holds = (leaves_thread || offered.is_some()).then(hold).flatten();
        // Memory that is not held ties the caller to a real device until that answers, even after
        // its timeout, so the automatic path keeps it on the CPU.
        let offered = offered.filter(|devices| holds.is_some() || !devices.automatic);
        let route = offered.map(|Devices { platform, automatic, node, queue, retries }| Route {
            platform: Arc::clone(platform),
            place: queue.map_or_else(|| platform.place(node), Place::Queue),
            automatic,
            retries: retries && !automatic,
            is_blocking: self.is_blocking,
            is_held: holds.is_some(),
            cpu_speed,
        });

        // A drain waits for its platform's devices even where it is not sent to one.
        let awaited = if is_drain { self.devices } else { offered };
        let scope = Scope::of(awaited.map(|devices| &**devices.platform));
        let after = is_drain.then(|| completions.barrier(scope));
        let pool = self.pool.unwrap_or(&self.cpu.pool);
        let cpu = Cpu { pool: Arc::clone(pool), ..*self.cpu };
        let launch = Launch {
            // SAFETY: the caller's promise.
            run: unsafe { start(Request { work, cpu, route, after }) },
            caller_helps: self.pool.is_none(),
            pool,
            scope,
            mostly_waits: is_drain || offered.is_some(),
            leaves_thread: leaves_thread && holds.is_some(),
            trial,
        };
        (launch, holds)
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
