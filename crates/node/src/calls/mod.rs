//! The calls that run jobs. Numbers come in the call block and buffers as arguments.
//!
//! These are bare Node-API functions, since napi-rs's conversions would cost more than a small job.

mod batch;
mod direct;
mod inspect;
mod launch;
mod run;
mod send;
mod submitted;
mod work;

use crate::js::{Callback, Value};
use crate::state::State;
use crate::submissions::Reply;
use dml_job::{Attempt, Failure};
use napi::sys;
use std::panic::{self, AssertUnwindSafe};
use std::ptr;

/// Declares a Node-API callback whose data is a [`State`].
macro_rules! callback {
    ($body:expr) => {
        callback!(enter, $body)
    };
    ($enter:ident, $body:expr) => {{
        unsafe extern "C" fn callback(
            env: sys::napi_env,
            info: sys::napi_callback_info,
        ) -> sys::napi_value {
            // SAFETY: Node calls this with the handles of a call in progress.
            unsafe { $enter(env, info, $body) }
        }
        callback as Callback
    }};
}

/// The functions, by their names in JavaScript.
pub(crate) const CALLS: &[(&str, Callback)] = &[
    ("direct", callback!(direct::run_direct::<false>)),
    ("directOnBytes", callback!(direct::run_direct::<true>)),
    ("execute", callback!(run::execute)),
    ("submit", callback!(run::submit)),
    ("executeBatch", callback!(enter_with_all, run::execute_batch)),
    ("submitBatch", callback!(enter_with_all, run::submit_batch)),
    ("validateBatch", callback!(enter_with_all, inspect::validate_batch)),
    ("send", callback!(send::send)),
    ("validate", callback!(inspect::validate)),
    ("validateTask", callback!(inspect::validate_task)),
    ("describe", callback!(inspect::describe)),
    ("explain", callback!(inspect::explain)),
    ("reportedQueue", callback!(inspect::reported_queue)),
    ("lookUp", callback!(submitted::look_up::<false>)),
    ("awaitOutcome", callback!(submitted::look_up::<true>)),
    ("cancel", callback!(submitted::cancel)),
    ("keepViews", callback!(submitted::keep_views)),
    ("requestTurn", callback!(submitted::request_turn::<false>)),
    ("awaitTurn", callback!(submitted::request_turn::<true>)),
    ("nextFinished", callback!(submitted::next_finished)),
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
        Ok(Err(failure)) => refuse(state, failure),
        Err(_) => refuse(state, Failure::panicked()),
    }
    ptr::null_mut()
}

/// Like [`enter`], for a function that takes any number of arguments.
unsafe fn enter_with_all(
    env: sys::napi_env,
    info: sys::napi_callback_info,
    body: fn(&State, &[Value]) -> Attempt<()>,
) -> sys::napi_value {
    let (mut count, none) = (0, ptr::null_mut());
    // SAFETY: the caller's promise. The first call only counts, and the second has room for them all.
    unsafe {
        sys::napi_get_cb_info(env, info, &mut count, none, none, ptr::null_mut());
        let mut values = vec![ptr::null_mut(); count];
        sys::napi_get_cb_info(env, info, &mut count, values.as_mut_ptr(), none, ptr::null_mut());
        let arguments = Vec::from_iter(values.into_iter().map(|value| Value::new(env, value)));
        enter(env, info, |state, []| body(state, &arguments))
    }
}

#[cold]
fn refuse(state: &State, failure: Box<Failure>) {
    state.send(&Reply::refusal(failure));
    // These calls look only at words of their own.
    state.block.answer(None);
    state.block.set(dml_words::SUBMISSION, dml_words::NONE);
}
