//! Telling the event loop which jobs have finished, many to a wake-up.

use crate::view::Value;
use napi::{check_status, sys};
use parking_lot::Mutex;
use std::{ffi::c_void, mem, ptr, sync::Arc};

#[derive(Default)]
pub(crate) struct Mailbox(Mutex<State>);

#[derive(Default)]
struct State {
    tickets: Vec<u32>,
    /// `None` once the environment is going away.
    bell: Option<Bell>,
    /// Whether a ring is on its way to the event loop.
    rung: bool,
}

struct Bell(sys::napi_threadsafe_function);

// SAFETY: a thread-safe function may be called from any thread, and the mutex keeps those calls
// apart from its finalizer, which takes it away.
unsafe impl Send for Bell {}

impl Mailbox {
    /// A mailbox that calls `callback` on this thread's event loop, without keeping that alive.
    pub(crate) fn new(callback: Value) -> napi::Result<Arc<Self>> {
        unsafe extern "C" fn finalize(_: sys::napi_env, mailbox: *mut c_void, _: *mut c_void) {
            // SAFETY: this is the count that `new` gave to the function, which is finalized once.
            unsafe { Arc::from_raw(mailbox.cast::<Mailbox>()) }.close();
        }
        let mailbox = Arc::new(Self::default());
        let ((env, callback), mut name, mut bell) =
            (callback.raw(), ptr::null_mut(), ptr::null_mut());
        let (data, null) = (Arc::into_raw(Arc::clone(&mailbox)).cast_mut().cast(), ptr::null_mut());
        // SAFETY: the handles belong to the call in progress, and the string's length is right.
        unsafe {
            check_status!(sys::napi_create_string_utf8(env, c"dml-node".as_ptr(), 8, &mut name))?;
            check_status!(sys::napi_create_threadsafe_function(
                env,
                callback,
                null,
                name,
                0,
                1,
                data,
                Some(finalize),
                null.cast(),
                None,
                &mut bell
            ))?;
        }
        mailbox.0.lock().bell = Some(Bell(bell));
        mailbox.keep_alive(env, false);
        Ok(mailbox)
    }

    /// Adds a finished job. Any thread may.
    pub(crate) fn post(&self, ticket: u32) {
        let state = &mut *self.0.lock();
        let Some(Bell(bell)) = state.bell else { return };
        state.tickets.push(ticket);
        if !mem::replace(&mut state.rung, true) {
            let mode = sys::ThreadsafeFunctionCallMode::nonblocking;
            // SAFETY: the function is not finalized while we hold the lock.
            let status = unsafe { sys::napi_call_threadsafe_function(bell, ptr::null_mut(), mode) };
            if status == sys::Status::napi_closing {
                state.bell = None;
            }
        }
    }

    /// Empties the box. Only the callback is `answering` a ring, so there is never more than one.
    pub(crate) fn take(&self, answering: bool) -> Vec<u32> {
        let mut state = self.0.lock();
        state.rung &= !answering;
        mem::take(&mut state.tickets)
    }

    /// Whether the event loop stays alive for the next ring. `env` is that of the call in progress.
    pub(crate) fn keep_alive(&self, env: sys::napi_env, keep: bool) {
        if let Some(Bell(bell)) = self.0.lock().bell {
            // SAFETY: we are on the function's own thread, and it is not finalized.
            unsafe {
                if keep {
                    sys::napi_ref_threadsafe_function(env, bell)
                } else {
                    sys::napi_unref_threadsafe_function(env, bell)
                }
            };
        }
    }

    pub(crate) fn close(&self) {
        self.0.lock().bell = None;
    }
}
