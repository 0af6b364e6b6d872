//! Running a job: at once if it is small and for the CPU, and otherwise as a run.

use super::batch::{self, BatchArguments};
use super::started::{Kind, Started, acknowledge};
use super::work::{Memory, Seen, Views, finder};
use crate::completions::{Reply, Summary};
use crate::js::Value;
use crate::platforms::Backend;
use crate::resources::{Resource, Resources};
use crate::state::{Live, State};
use dml_descriptor::Opcode;
use dml_device::Place;
use dml_job::{
    Attempt, Cpu, Job, Outline, Path, Pool, Request, Route, Scope, SubmissionId, Trial, Work, fail,
};
use dml_words::{self as words, CallBlock};
use std::sync::Arc;

pub(super) fn execute(state: &State, views: Views) -> Attempt<()> {
    run(state, views, None)?.iter().for_each(|reply| state.send(reply));
    Ok(())
}

pub(super) fn submit(state: &State, views: Views) -> Attempt<()> {
    let ticket = state.block.get(words::TICKET);
    acknowledge(state, ticket, run(state, views, Some(ticket))?)
}

pub(super) fn execute_batch(state: &State, arguments: &[Value]) -> Attempt<()> {
    run_batch(state, arguments, None)?.iter().for_each(|reply| state.send(reply));
    Ok(())
}

pub(super) fn submit_batch(state: &State, arguments: &[Value]) -> Attempt<()> {
    let ticket = state.block.get(words::TICKET);
    acknowledge(state, ticket, run_batch(state, arguments, Some(ticket))?)
}

/// Where the call block asks for its job to run.
struct Target<'a> {
    /// `None` for the software path.
    devices: Option<(Path, &'a Backend)>,
    /// `None` for the package's own.
    pool: Option<&'a Arc<Pool>>,
}

impl<'a> Target<'a> {
    #[inline(always)]
    fn read(block: CallBlock, resources: &'a Resources) -> Attempt<Self> {
        let number = block.get(words::PATH);
        let devices = match (Path::from_number(number), resources.get(block.get(words::PLATFORM))) {
            (Some(Path::Software), _) => None,
            (Some(path), Some(Resource::Platform(backend))) => Some((path, &**backend)),
            (Some(_), _) => fail!(JobCorrupted, "the job's platform is unknown; make a new job"),
            (None, _) => fail!(PathError, "there is no path {number}; use a member of Path"),
        };
        let pool = match resources.get(block.get(words::THREAD_POOL)) {
            Some(Resource::Pool(pool)) if pool.is_closed() => {
                fail!(WorkQueuesNotAvailable, "the thread pool is closed; make a new one")
            }
            Some(Resource::Pool(pool)) => Some(pool),
            _ => None,
        };
        Ok(Self { devices, pool })
    }

    /// The devices, if such work is offered to them.
    #[inline(always)]
    fn offer(&self, opcode: Opcode, size: usize, is_blocking: bool) -> Option<(Path, &'a Backend)> {
        let offloads = |(path, backend): &(Path, &Backend)| {
            path.offloads(&backend.platform, opcode, size, is_blocking)
        };
        self.devices.filter(offloads)
    }

    /// Like [`Self::offer`], for work whose tasks or blocks are known.
    fn offer_work(&self, work: &Work, is_blocking: bool) -> Option<(Path, &'a Backend)> {
        self.offer(work.opcode(), work.size(), is_blocking)
            .filter(|(path, backend)| *path != Path::Auto || backend.platform.has_use_for(work))
    }
}

/// Runs the job to its end, or leaves it pending under `ticket`, and then has no reply yet.
#[inline(always)]
fn run(state: &State, views: Views, ticket: Option<SubmissionId>) -> Attempt<Option<Reply>> {
    let (job, mut seen) = (state.block.job(), Seen::new());
    let command = job.validate(finder(&job, &views, &mut seen))?;
    let (opcode, size) = (command.op.opcode(), command.op.size());
    let limit = if ticket.is_some() { state.cpu.tuning.inline_len() } else { state.direct_len };
    if size <= limit
        && !matches!(opcode, Opcode::Batch | Opcode::Drain)
        && Target::read(state.block, &state.live()?.resources)?
            .offer(opcode, size, ticket.is_none())
            .is_none()
    {
        // SAFETY: no JavaScript has run since the buffers were looked up, or will before we return.
        let outputs = unsafe { state.cpu.run_now(&command) };
        return Ok(Some(Reply::of_outputs(Outline::new(&job, opcode), outputs)));
    }
    if opcode == Opcode::Batch {
        return Err(batch::missing());
    }
    launch(state, job, (Work::Single(command), Memory::Seen(seen)), None, ticket)
}

/// Like [`run`], for a job that has a batch.
fn run_batch(
    state: &State,
    arguments: &[Value],
    ticket: Option<SubmissionId>,
) -> Attempt<Option<Reply>> {
    let (job, arguments) = (
        Job { operation: Opcode::Batch as u32, ..state.block.job() },
        BatchArguments::new(arguments)?,
    );
    job.validate(|_| None)?;
    launch(state, job, batch::tasks(state, arguments)?, Some(arguments.words), ticket)
}

/// The rest of [`run`], for work that needs a run. A batch's tasks report to `batch_words`.
#[inline(never)]
fn launch(
    state: &State,
    job: Job,
    (work, memory): (Work, Memory),
    batch_words: Option<Value>,
    ticket: Option<SubmissionId>,
) -> Attempt<Option<Reply>> {
    let summary = Summary { job: Outline::new(&job, job.opcode()?), task_count: work.task_count() };
    let Live { lender, tickets, resources, .. } = &mut *state.live()?;
    let target = Target::read(state.block, resources)?;
    let (offer, is_drain) = (target.offer_work(&work, ticket.is_none()), work.is_drain());

    let learner = offer.filter(|(path, _)| *path == Path::Auto && ticket.is_none());
    let trial = learner.and_then(|(_, backend)| backend.platform.begin_trial(&work));
    let cpu_speed = trial.as_ref().and_then(Trial::cpu_speed);
    let offer = offer.filter(|_| trial.is_none() || cpu_speed.is_some());

    let is_worth_handing_over =
        offer.is_some() || is_drain || work.cost() > state.cpu.tuning.inline_len();
    let ticket = ticket.filter(|_| is_worth_handing_over);
    // A device can outlast even a blocking call, by timing out.
    let holds = (ticket.is_some() || offer.is_some()).then(|| memory.hold(lender)).flatten();
    let route =
        offer.and_then(|devices| route(state.block, devices, holds.is_some(), ticket.is_none()));
    let route = route.map(|route| Route { cpu_speed, ..route });

    // A drain waits for its platform's devices even where it is not sent to one.
    let platform = match &route {
        None if is_drain => target.devices.map(|(_, backend)| &*backend.platform),
        route => route.as_ref().map(|route| &*route.platform),
    };
    let scope = Scope::of(platform);
    let after = is_drain.then(|| tickets.completions.barrier(scope));
    let kind = match (is_drain, &route) {
        (true, _) => Kind::Drain,
        (false, Some(_)) => Kind::Devices,
        (false, None) => Kind::Cpu,
    };
    let pool = target.pool;
    let cpu = Cpu { pool: Arc::clone(pool.unwrap_or(&state.cpu.pool)), ..state.cpu };
    // SAFETY: the work is validated. `see_through` lends its buffers to the run, or has it quiet
    // before JavaScript runs again.
    let run = unsafe { dml_job::start(Request { work, cpu, route, after }) };
    let reply =
        Started { run, kind, scope, holds, views: memory.views(), pool, summary, batch_words }
            .see_through(state, lender, tickets, ticket);
    trial.into_iter().for_each(Trial::end);
    reply
}

/// The way to the devices. Memory that is not held ties the caller to a real device until that
/// answers, even after its timeout, so the automatic path keeps it on the CPU.
fn route(
    block: CallBlock,
    (path, backend): (Path, &Backend),
    is_held: bool,
    is_blocking: bool,
) -> Option<Route> {
    let automatic = path == Path::Auto;
    if !is_held && automatic {
        return None;
    }
    let place = match block.optional(words::ONLY_QUEUE) {
        Some(index) => Place::Queue(index as usize),
        None => backend.platform.place(block.optional(words::NUMA_ID)),
    };
    let retries = !automatic && block.get(words::ROUTING) & words::ROUTING_RETRY != 0;
    Some(Route {
        platform: Arc::clone(&backend.platform),
        place,
        automatic,
        retries,
        is_blocking,
        is_held,
        cpu_speed: None,
    })
}
