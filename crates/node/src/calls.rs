//! The calls that run jobs. Numbers come in the call block and buffers as four arguments.
//!
//! These are bare Node-API functions, since napi-rs's conversions would cost more than a small job.

use crate::direct::run_direct;
use crate::launch::{gather, launch};
use crate::state::State;
use crate::view::{Arguments, Value};
use crate::words;
use dml_descriptor::{Command, Op, Opcode, Progress, Record};
use dml_job::{Attempt, Failure, Job, Outputs, Status, Trace};
use napi::sys;
use std::panic::{self, AssertUnwindSafe};
use std::ptr;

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
        && state.with_backend(|path, backend| path.offloads(size, &backend.platform))? != Some(true)
    {
        // SAFETY: no JavaScript has run since the buffers were looked up, or will before we return.
        state.reply(&job, opcode, &unsafe { state.cpu.run_now(&command) });
        return Ok(());
    }
    launch(state, job, arguments, blocking)
}
