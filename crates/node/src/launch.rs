//! Jobs that need a run: batches, drains, large ones and those for devices.

use crate::batch::{self, Memory};
use crate::hold::Holds;
use crate::in_flight::{Pending, Summary};
use crate::platform::Backend;
use crate::state::{Resource, State};
use crate::tripwire::Tripwire;
use crate::view::Arguments;
use crate::words;
use dml_descriptor::Opcode;
use dml_device::Place;
use dml_emulator::Emulator;
use dml_job::{Attempt, Cpu, Failure, Job, Path, Pool, Request, Route, Run, WaitMode, Work, fail};
use std::{sync::Arc, thread, time::Duration};

/// Runs the job to its end, or if it need not be `blocking`, leaves it pending.
#[inline(never)]
pub(crate) fn launch(state: &State, job: Job, arguments: Arguments, blocking: bool) -> Attempt<()> {
    let (work, memory) = gather(state, &job, arguments)?;
    let summary = Summary { job, opcode: job.opcode()?, task_count: work.task_count() };
    let target = state.with_backend(|path, backend| (path, Arc::clone(backend)))?;
    let offer =
        target.as_ref().filter(|(path, backend)| path.offloads(work.size(), &backend.platform));

    // A device can outlast even a blocking call, by timing out.
    let is_small = !work.is_drain() && work.cost() <= state.cpu.tuning.inline_len();
    let holds = (offer.is_some() || !(blocking || is_small)).then(|| memory.hold(state)).flatten();
    let route = offer
        .map(|(path, backend)| route(state, *path, backend, holds.as_ref()))
        .transpose()?
        .flatten();

    let backend = target.map(|(_, backend)| backend);
    let after = if work.is_drain() {
        state.in_flight.borrow().before_drain(backend.as_ref())
    } else {
        Vec::new()
    };
    let ((cpu, is_own_pool), backend) = (chosen_cpu(state), backend.filter(|_| route.is_some()));
    let pool = Arc::clone(&cpu.pool);
    // SAFETY: `gather` has validated the work. Below, either its holds are kept until the run is
    // quiet, or it is quiet before JavaScript runs again.
    let run = unsafe { dml_job::start(Request { work, cpu, route, after }) };
    if !blocking && let Some(holds) = holds.clone() {
        run.begin();
        let hand_over = if backend.is_some() { Pool::watch } else { Pool::spawn };
        if !run.is_finished() && hand_over(&pool, &run) {
            leave_pending(
                state,
                Pending { run, summary, backend, caller_helps: !is_own_pool, holds },
            );
            return Ok(());
        }
    }
    run.drive(state.block.optional(words::WAIT_MODE).and_then(WaitMode::from_number), None);
    match holds {
        Some(holds) => {
            if !run.is_quiet() {
                Tripwire::renew(state);
            }
            state.in_flight.borrow_mut().release(&run, holds);
        }
        None => wait_until_quiet(&run, backend.as_deref()),
    }
    let report = run.take_report().ok_or_else(Failure::panicked)?;
    state.deliver(&summary, report, batch::slots(arguments[0]));
    Ok(())
}

/// The validated work, and the buffers behind it.
pub(crate) fn gather(state: &State, job: &Job, arguments: Arguments) -> Attempt<(Work, Memory)> {
    if job.opcode()? == Opcode::Batch {
        return batch::tasks(state, arguments);
    }
    let mut seen = Vec::new();
    let command = job.validate(|view| {
        Some(arguments[view as usize].bytes().inspect(|&bytes| seen.push(bytes))?.region)
    })?;
    Ok((Work::Single(command), Memory::Seen(seen)))
}

/// The way to the devices. Memory that is not held ties the caller to a device for as long as that
/// takes, with no timeout, so the automatic path keeps it on the CPU.
fn route(
    state: &State,
    path: Path,
    backend: &Backend,
    holds: Option<&Holds>,
) -> Attempt<Option<Route>> {
    let automatic = path == Path::Auto;
    if holds.is_none() && automatic {
        return Ok(None);
    }
    if holds.is_none() && backend.emulator.as_ref().is_some_and(Emulator::is_paused) {
        fail!(
            WorkQueueOverflowError,
            "the emulator is paused, and this job's memory cannot be held while it waits; resume the emulator, or use \
             buffers that are not resizable"
        );
    }
    let place = match state.block.optional(words::ONLY_QUEUE) {
        Some(index) => Place::Queue(index as usize),
        None => backend.platform.place(state.block.optional(words::NUMA_ID)),
    };
    Ok(Some(Route { platform: Arc::clone(&backend.platform), place, automatic }))
}

/// The CPU with the pool that the call block asks for, and whether it asks for one.
fn chosen_cpu(state: &State) -> (Cpu, bool) {
    match state.handles.borrow().get(state.block.get(words::THREAD_POOL)) {
        Some(Resource::Pool(pool)) => (Cpu { pool: Arc::clone(pool), ..state.cpu }, true),
        _ => (state.cpu.clone(), false),
    }
}

fn leave_pending(state: &State, pending: Pending) {
    if !pending.holds.is_empty() {
        Tripwire::renew(state);
    }
    let (run, mailbox) = (Arc::clone(&pending.run), Arc::clone(&state.mailbox));
    let ticket = state.in_flight.borrow_mut().add(pending);
    run.on_finish(move || mailbox.post(ticket));
    state.block.set(words::TICKET, ticket);
    state.block.set(words::REPLY, words::REPLY_PENDING as u32);
}

/// With nothing to hold the memory, a device that has timed out must still be waited for.
fn wait_until_quiet(run: &Run, backend: Option<&Backend>) {
    while !run.is_quiet() {
        // Another thread may have paused the emulator, and be waiting for this one to end.
        backend.iter().flat_map(|backend| &backend.emulator).for_each(Emulator::resume);
        thread::sleep(Duration::from_millis(1));
    }
}
