//! The calls that run jobs. Numbers come in the call block and buffers as four arguments.
//!
//! These are bare Node-API functions, since napi-rs's conversions would cost more than a small job.

use crate::batch::{self, Memory};
use crate::direct::run_direct;
use crate::in_flight::{Pending, Summary};
use crate::state::{Resource, State};
use crate::view::Value;
use crate::words;
use dml_descriptor::{Command, Op, Opcode, Progress, Record};
use dml_device::Place;
use dml_job::{
    Cpu, Failure, Job, Outputs, Path, Platform, Request, Route, Run, Status, Trace, WaitMode, Work,
    fail,
};
use napi::sys;
use std::panic::{self, AssertUnwindSafe};
use std::{ptr, sync::Arc, thread, time::Duration};

type Attempt<T> = Result<T, Box<Failure>>;
type Arguments = [Value; 4];
pub(crate) type Callback =
    unsafe extern "C" fn(sys::napi_env, sys::napi_callback_info) -> sys::napi_value;

/// Declares a Node-API callback whose data is a [`State`].
macro_rules! callback {
    ($body:expr) => {{
        unsafe extern "C" fn callback(
            env: sys::napi_env,
            info: sys::napi_callback_info,
        ) -> sys::napi_value {
            // SAFETY: Node calls this with the handles of a call in progress.
            unsafe { enter(env, info, $body) }
        }
        callback as Callback
    }};
}

/// The functions, by their names in JavaScript.
pub(crate) const CALLS: [(&str, Callback); 6] = [
    ("direct", callback!(run_direct)),
    ("execute", callback!(|state, arguments| run(state, arguments, true))),
    ("submit", callback!(|state, arguments| run(state, arguments, false))),
    ("validate", callback!(validate_job)),
    ("validateTask", callback!(validate_task)),
    ("describe", callback!(describe)),
];

/// # Safety
///
/// The handles are those of a call in progress, to a function whose data is a live [`State`].
#[inline(always)]
unsafe fn enter<const ARITY: usize>(
    env: sys::napi_env,
    info: sys::napi_callback_info,
    body: impl FnOnce(&State, [Value; ARITY]) -> Attempt<()>,
) -> sys::napi_value {
    let (mut count, mut values, mut data) = (ARITY, [ptr::null_mut(); ARITY], ptr::null_mut());
    // SAFETY: the caller's promise. Node fills missing arguments with `undefined`.
    let (state, arguments) = unsafe {
        sys::napi_get_cb_info(
            env,
            info,
            &mut count,
            values.as_mut_ptr(),
            ptr::null_mut(),
            &mut data,
        );
        (&*data.cast::<State>(), values.map(|value| Value::new(env, value)))
    };
    match panic::catch_unwind(AssertUnwindSafe(|| body(state, arguments))) {
        Ok(Ok(())) => {}
        Ok(Err(failure)) => state.refuse(*failure),
        Err(_) => state.refuse(*Failure::panicked()),
    }
    ptr::null_mut()
}

#[inline(always)]
fn validate(job: &Job, arguments: &Arguments) -> Attempt<Command> {
    job.validate(
        #[inline(always)]
        |view| Some(arguments[view as usize].bytes()?.region),
    )
}

fn validate_job(state: &State, arguments: Arguments) -> Attempt<()> {
    let job = state.block.job();
    validate(&job, &arguments)?;
    gather(state, &job, arguments)?;
    state.block.set(words::STATUS, Status::Ok as u32);
    Ok(())
}

fn validate_task(state: &State, arguments: Arguments) -> Attempt<()> {
    state.block.job().validate_task(|view| Some(arguments[view as usize].bytes()?.region))?;
    state.block.set(words::STATUS, Status::Ok as u32);
    Ok(())
}

/// Encodes the job's first part, and the record that a device would write for its outputs.
fn describe(state: &State, arguments: Arguments) -> Attempt<()> {
    let (job, outputs) = (state.block.job(), state.block.outputs());
    let mut command = validate(&job, &arguments)?;
    command.op = match command.op {
        Op::Batch { list, .. } => Op::Batch {
            list,
            count: state.block.optional(words::BATCH_LENGTH).unwrap_or(0) as usize,
        },
        op => Progress::new(op).next_part(Op::MAX_TRANSFER),
    };
    if let Op::DeltaCreate { capacity, .. } = &mut command.op {
        *capacity = (*capacity).min(Op::MAX_TRANSFER);
    }
    let mut record = Record::default();
    if let Some(outcome) = outputs.as_outcome() {
        record.write(&command.op, &outcome, None);
    }
    state.block.reply(Opcode::Nop, &Outputs::bare(Status::Ok));
    state.block.add_trace(&Trace { queue: 0, descriptor: command.encode(0), record });
    Ok(())
}

/// The whole of a small job on the CPU; anything else goes on to [`launch`].
#[inline(always)]
fn run(state: &State, arguments: Arguments, blocking: bool) -> Attempt<()> {
    let job = state.block.job();
    let command = validate(&job, &arguments)?;
    let (opcode, size) = (command.op.opcode(), command.op.size());
    let is_small = size <= if blocking { state.direct_len } else { state.cpu.tuning.inline_len() };
    if is_small
        && !matches!(opcode, Opcode::Batch | Opcode::Drain)
        && offload_to(state, size, |_, _| ())?.is_none()
    {
        // SAFETY: no JavaScript has run since the buffers were looked up, or will before we return.
        state.reply(&job, opcode, &unsafe { state.cpu.run_now(&command) });
        return Ok(());
    }
    launch(state, job, arguments, blocking)
}

/// Calls `with` if the call block's path offers a job of this size to its platform's devices.
#[inline(always)]
fn offload_to<T>(
    state: &State,
    size: usize,
    with: impl FnOnce(&Arc<Platform>, Path) -> T,
) -> Attempt<Option<T>> {
    let number = state.block.get(words::PATH);
    let path = match Path::from_number(number) {
        Some(Path::Software) => return Ok(None),
        Some(path) => path,
        None => fail!(PathError, "there is no path {number}; use a member of Path"),
    };
    match state.handles.borrow().get(state.block.get(words::PLATFORM)) {
        Some(Resource::Platform(backend)) => {
            Ok(path.offloads(size, &backend.platform).then(|| with(&backend.platform, path)))
        }
        _ => fail!(JobCorrupted, "the job's platform is unknown; make a new job"),
    }
}

#[inline(never)]
fn launch(state: &State, job: Job, arguments: Arguments, blocking: bool) -> Attempt<()> {
    let (work, memory) = gather(state, &job, arguments)?;
    let summary = Summary { job, opcode: job.opcode()?, task_count: work.task_count() };
    let mut route = offload_to(state, work.size(), |platform, path| Route {
        platform: Arc::clone(platform),
        place: match state.block.optional(words::ONLY_QUEUE) {
            Some(index) => Place::Queue(index as usize),
            None => platform.place(state.block.optional(words::NUMA_ID)),
        },
        automatic: path == Path::Auto,
    })?;
    let is_small =
        route.is_none() && !work.is_drain() && work.cost() <= state.cpu.tuning.inline_len();
    // A device can outlast even a blocking call, by timing out.
    let needs_holds = route.is_some() || !(blocking || is_small);
    let holds = needs_holds.then(|| memory.hold(state)).flatten();
    if holds.is_none()
        && let Some(paused) = route.take_if(|route| route.platform.is_paused())
        && !paused.automatic
    {
        fail!(
            WorkQueueOverflowError,
            "the emulator is paused, and this job's memory cannot be held while it waits; resume the emulator, or use \
             buffers that are not resizable"
        );
    }

    let after = if work.is_drain() {
        state.in_flight.borrow().before_drain(route.as_ref())
    } else {
        Vec::new()
    };
    let (cpu, is_own_pool) = chosen_cpu(state);
    let (pool, platform) =
        (Arc::clone(&cpu.pool), route.as_ref().map(|route| Arc::clone(&route.platform)));
    // SAFETY: `gather` has validated the work. Below, either its holds are kept until the run is
    // quiet, or it is quiet before JavaScript runs again.
    let run = unsafe { dml_job::start(Request { work, cpu, route, after }) };
    if !blocking && let Some(holds) = holds.clone() {
        run.begin();
        if !run.is_finished()
            && if platform.is_some() { pool.watch(&run) } else { pool.spawn(&run) }
        {
            leave_pending(
                state,
                Pending { run, summary, platform, caller_helps: !is_own_pool, holds },
            );
            return Ok(());
        }
    }
    run.drive(state.block.optional(words::WAIT_MODE).and_then(WaitMode::from_number), None);
    match holds {
        Some(holds) => state.in_flight.borrow_mut().release(&run, holds),
        None => wait_until_quiet(&run),
    }
    let report = run.take_report().ok_or_else(Failure::panicked)?;
    state.deliver(&summary, report, batch::slots(arguments[0]));
    Ok(())
}

/// The validated work, and the buffers behind it.
fn gather(state: &State, job: &Job, arguments: Arguments) -> Attempt<(Work, Memory)> {
    if job.opcode()? == Opcode::Batch {
        return batch::tasks(state, arguments);
    }
    let mut seen = Vec::new();
    let command = job.validate(|view| {
        Some(arguments[view as usize].bytes().inspect(|&bytes| seen.push(bytes))?.region)
    })?;
    Ok((Work::Single(command), Memory::Seen(seen)))
}

/// The CPU with the pool that the call block asks for, and whether it asks for one.
fn chosen_cpu(state: &State) -> (Cpu, bool) {
    match state.handles.borrow().get(state.block.get(words::THREAD_POOL)) {
        Some(Resource::Pool(pool)) => (Cpu { pool: Arc::clone(pool), ..state.cpu }, true),
        _ => (state.cpu.clone(), false),
    }
}

fn leave_pending(state: &State, pending: Pending) {
    let (run, mailbox) = (Arc::clone(&pending.run), Arc::clone(&state.mailbox));
    let ticket = state.in_flight.borrow_mut().add(pending);
    run.on_finish(move || mailbox.post(ticket));
    state.block.set(words::TICKET, ticket);
    state.block.set(words::REPLY, words::REPLY_PENDING as u32);
}

/// With nothing to hold the memory, a device that has timed out must still be waited for.
fn wait_until_quiet(run: &Run) {
    while !run.is_quiet() {
        thread::sleep(Duration::from_millis(1));
    }
}
