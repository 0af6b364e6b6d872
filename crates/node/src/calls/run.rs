//! Running a job: at once if its target says so, and otherwise as a run.

use super::batch::{self, BatchArguments};
use super::launch::{Launched, acknowledge};
use super::work::{Memory, Seen, Views, finder};
use crate::js::Value;
use crate::resources::{Resource, Resources};
use crate::state::{Live, State};
use crate::submissions::{Reply, Summary};
use dml_descriptor::Opcode;
use dml_job::{Attempt, Devices, Job, Outline, Path, Target, Work, fail};
use dml_words as words;

pub(super) fn execute(state: &State, views: Views) -> Attempt<()> {
    run(
        state,
        views,
        true,
        #[inline(always)]
        |reply| {
            reply.iter().for_each(|reply| state.send(reply));
            Ok(())
        },
    )
}

pub(super) fn submit(state: &State, views: Views) -> Attempt<()> {
    run(
        state,
        views,
        false,
        #[inline(always)]
        |reply| acknowledge(state, reply),
    )
}

pub(super) fn execute_batch(state: &State, arguments: &[Value]) -> Attempt<()> {
    run_batch(state, arguments, true)?.iter().for_each(|reply| state.send(reply));
    Ok(())
}

pub(super) fn submit_batch(state: &State, arguments: &[Value]) -> Attempt<()> {
    acknowledge(state, run_batch(state, arguments, false)?)
}

/// Where the call block asks for its job to run.
#[inline(always)]
fn target<'a>(
    state: &'a State,
    resources: &'a Resources,
    is_blocking: bool,
) -> Attempt<Target<'a>> {
    let block = state.block;
    let number = block.get(words::PATH);
    let devices = match (Path::from_number(number), resources.get(block.get(words::PLATFORM))) {
        (Some(Path::Software), _) => None,
        (Some(path), Some(Resource::Platform(backend, fallbacks))) => Some(Devices {
            platform: &backend.platform,
            automatic: path == Path::Auto,
            fallbacks,
            near_data: block.get(words::ROUTING) & words::ROUTING_NEAR_DATA != 0,
            node: block.optional(words::NUMA_ID),
            queue: block.optional(words::ONLY_QUEUE).map(|position| position as usize),
            retries: block.get(words::ROUTING) & words::ROUTING_RETRY != 0,
        }),
        (Some(_), _) => fail!(JobCorrupted, "the job's platform is unknown; make a new job"),
        (None, _) => fail!(PathError, "there is no path {number}; use a member of Path"),
    };
    let pool = match resources.get(block.get(words::THREAD_POOL)) {
        Some(Resource::Pool(pool)) => Some(pool),
        _ => None,
    };
    let target = Target { cpu: &state.cpu, pool, devices, is_blocking };
    target.check().map(|()| target)
}

/// Runs the job to its end, or leaves it pending, and then has no reply to deliver yet. Returning a
/// small job's reply would cost as much as making it.
#[inline(always)]
fn run(
    state: &State,
    views: Views,
    is_blocking: bool,
    deliver: impl FnOnce(Option<Reply>) -> Attempt<()>,
) -> Attempt<()> {
    let (job, mut seen) = (state.block.job(), Seen::new());
    let command = job.validate(finder(&job, &views, &mut seen))?;
    let opcode = command.op.opcode();
    if opcode == Opcode::Batch {
        return Err(batch::missing());
    }
    // SAFETY: no JavaScript has run since the buffers were looked up, or will before we return.
    let done =
        unsafe { target(state, &state.live()?.resources, is_blocking)?.try_at_once(&command) };
    if let Some((outputs, report)) = done {
        let summary =
            Summary { job: Outline::new(&job, opcode), task_count: 0, len: command.op.size() };
        return deliver(Some(Reply::of_outputs(&summary, outputs, report)));
    }
    deliver(launch(state, job, (Work::Single(command), Memory::Seen(seen)), None, is_blocking)?)
}

/// Like [`run`], for a job that has a batch.
fn run_batch(state: &State, arguments: &[Value], is_blocking: bool) -> Attempt<Option<Reply>> {
    let job = Job { operation: Opcode::Batch as u32, ..state.block.job() };
    let arguments = BatchArguments::new(arguments)?;
    job.validate(|_| None)?;
    launch(state, job, batch::tasks(state, arguments)?, Some(arguments.words), is_blocking)
}

/// The rest of [`run`], for work that needs a run. A batch's tasks report to `batch_words`.
#[inline(never)]
fn launch(
    state: &State,
    job: Job,
    (work, memory): (Work, Memory),
    batch_words: Option<Value>,
    is_blocking: bool,
) -> Attempt<Option<Reply>> {
    let summary = Summary {
        job: Outline::new(&job, job.opcode()?),
        task_count: work.task_count(),
        len: work.size(),
    };
    let Live { lender, submissions, resources, .. } = &mut *state.live()?;
    let target = target(state, resources, is_blocking)?;
    // SAFETY: the work is validated. `see_through` lends its buffers to the run, or has it quiet
    // before JavaScript runs again.
    let (launch, holds) =
        unsafe { target.launch(work, &submissions.completions, || memory.hold(lender)) };
    Launched { launch, holds, views: memory.views(), summary, batch_words }.see_through(
        state,
        lender,
        submissions,
    )
}
