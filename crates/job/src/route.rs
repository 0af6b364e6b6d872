//! Where work runs: on the calling thread, on a pool, or on a platform's devices.

use crate::run::Context;
use crate::{Attempt, Barrier, Completions, Cpu, Launch, Platform, Pool, Run, Scope, Trial, Work};
use crate::{Conclusion, Fallbacks, Outputs, Reason, Report, blocks, fail, hardware, software};
use dml_descriptor::{Command, Opcode};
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
    /// The calling thread's [own counts](Platform::own_fallbacks).
    pub fallbacks: &'a Fallbacks,
    /// Whether to use the node that holds the data, where that has a device, whatever `node` says.
    pub near_data: bool,
    /// The only node to use.
    pub node: Option<u32>,
    /// The position of the only queue to use, whatever the two above say.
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

impl Devices<'_> {
    fn place(&self, work: &Work) -> Place {
        let Self { platform, automatic, near_data, node, queue, .. } = *self;
        let near = || near_data.then(|| platform.place_near(work, automatic)).flatten();
        let named = queue.map(Place::Queue).or_else(near).or(node.map(Place::On));
        named.unwrap_or_else(|| Place::Near(platform.current_node()))
    }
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

    /// Does the command on this thread and in one go, if that is the best way.
    ///
    /// # Safety
    ///
    /// As for [`Cpu::run_now`].
    #[inline(always)]
    pub unsafe fn try_at_once(&self, command: &Command) -> Option<(Outputs, Report)> {
        let (opcode, size, tuning) = (command.op.opcode(), command.op.size(), &self.cpu.tuning);
        if size > if self.is_blocking { tuning.direct_len() } else { tuning.inline_len() }
            || matches!(opcode, Opcode::Batch | Opcode::Drain)
        {
            return None;
        }
        let kept = match self.devices {
            Some(devices) => Some((devices.fallbacks, self.reason_to_keep(devices, opcode, size)?)),
            None => None,
        };
        // SAFETY: the caller's promise.
        let outputs = unsafe { self.cpu.run_now(command) };
        let len = outputs.covered_len(&command.op);
        kept.inspect(|&(fallbacks, reason)| fallbacks.add_alone(reason, len));
        Some((outputs, Report::on_cpu(len, kept.map(|(_, reason)| reason))))
    }

    #[inline(always)]
    fn reason_to_keep(&self, devices: Devices, opcode: Opcode, size: usize) -> Option<Reason> {
        let Devices { platform, automatic, .. } = devices;
        automatic.then(|| platform.reason_to_keep(opcode, size, self.is_blocking)).flatten()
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
        let automatic = self.devices.filter(|devices| devices.automatic);
        let mut kept = automatic.and_then(|devices| {
            self.reason_to_keep(devices, work.opcode(), work.size()).or_else(|| {
                (!devices.platform.has_use_for(&work)).then_some(Reason::BelowThreshold)
            })
        });
        let timed = automatic.filter(|_| kept.is_none() && self.is_blocking);
        let trial = timed.and_then(|devices| devices.platform.begin_trial(&work));
        let cpu_speed = trial.as_ref().and_then(Trial::cpu_speed);
        if trial.is_some() && cpu_speed.is_none() {
            kept = Some(Reason::CpuFaster);
        }

        let (is_drain, is_offered) = (work.is_drain(), self.devices.is_some() && kept.is_none());
        let is_long = is_offered || is_drain || work.cost() > self.cpu.tuning.inline_len();
        let leaves_thread = is_long && !self.is_blocking;
        // A device can outlast even a blocking call, by timing out.
        let holds = (leaves_thread || is_offered).then(hold).flatten();
        // Memory that is not held ties the caller to a real device until that answers, even after
        // its timeout, so the automatic path keeps it on the CPU.
        if automatic.is_some() && is_offered && holds.is_none() {
            kept = Some(Reason::MemoryNotHeld);
        }
        let offered = self.devices.filter(|_| kept.is_none());
        let route = offered.map(|devices| Route {
            platform: Arc::clone(devices.platform),
            place: devices.place(&work),
            automatic: devices.automatic,
            retries: devices.retries && !devices.automatic,
            is_blocking: self.is_blocking,
            is_held: holds.is_some(),
            cpu_speed,
        });
        let kept =
            automatic.zip(kept).map(|(devices, reason)| (Arc::clone(devices.platform), reason));

        // A drain waits for its platform's devices even where it is not sent to one.
        let awaited = if is_drain { self.devices } else { offered };
        let scope = Scope::of(awaited.map(|devices| &**devices.platform));
        let after = is_drain.then(|| completions.barrier(scope));
        let pool = self.pool.unwrap_or(&self.cpu.pool);
        let cpu = Cpu { pool: Arc::clone(pool), ..*self.cpu };
        let launch = Launch {
            // SAFETY: the caller's promise.
            run: unsafe { start(Request { work, cpu, route, kept, after }) },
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
    /// Without a route: the platform whose automatic path kept it on the CPU, and why.
    pub kept: Option<(Arc<Platform>, Reason)>,
    /// What a drain waits for.
    pub after: Option<Barrier>,
}

/// Makes a run of a request. Nothing happens until it is stepped.
///
/// # Safety
///
/// The work came from [`crate::Job::validate`], and its buffers stay valid until the run
/// [is quiet](Run::is_quiet).
pub unsafe fn start(Request { work, cpu, route, kept, after }: Request) -> Arc<Run> {
    let (rounds, after) = (blocks::by_rounds(&work, route.as_ref()), after.map(Box::new));
    // Several futures and not one, so that none carries the room for another's.
    match (route, rounds) {
        // SAFETY: the caller's promise.
        (Some(route), None) => unsafe { hardware::start(cpu, route, work, after) },
        (Some(route), Some(command)) => Run::new(cpu, |context| async move {
            // SAFETY: the caller's promise.
            unsafe { blocks::run(&context, Some(&route), &command).await }
        }),
        (None, Some(command)) => Run::new(cpu, |context| async move {
            // SAFETY: the caller's promise.
            counted(unsafe { blocks::run(&context, None, &command).await }, &work, kept)
        }),
        (None, None) => Run::new(cpu, |context: Context| async move {
            if let Some(barrier) = after {
                Box::pin(context.after(&barrier)).await;
            }
            // SAFETY: the caller's promise.
            counted(unsafe { software::run(&context, &work).await }, &work, kept)
        }),
    }
}

/// Gives work that the CPU did alone its report.
fn counted(
    conclusion: Conclusion,
    work: &Work,
    kept: Option<(Arc<Platform>, Reason)>,
) -> Conclusion {
    let len = work.covered_len(&conclusion);
    let reason = kept.map(|(platform, reason)| {
        platform.common.fallbacks.add(reason, len as u64);
        reason
    });
    Conclusion { report: Report::on_cpu(len, reason), ..conclusion }
}
