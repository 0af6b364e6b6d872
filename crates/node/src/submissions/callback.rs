//! Calling back into JavaScript from any thread.

use crate::js::{Env, Reference, Value};
use napi::{Result, check_status, sys};
use parking_lot::RwLock;
use std::cell::Cell;
use std::ffi::c_void;
use std::rc::{Rc, Weak};
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::{mem, ptr, sync::Arc};

/// Asks for a [`LoopCallback`] to be called, from any thread.
#[derive(Default)]
pub(super) struct Waker {
    /// Calls alternate between two functions. Node answers a function that is called from its own
    /// callback up to a thousand times over before it lets a timer run.
    functions: RwLock<Vec<Function>>,
    requests: AtomicUsize,
    /// Whether a call is on its way to the event loop.
    is_requested: AtomicBool,
}

#[derive(Clone, Copy)]
struct Function(sys::napi_threadsafe_function);

// SAFETY: a thread-safe function may be called from any thread, and the lock keeps those calls
// apart from its finalizer, which takes it away.
unsafe impl Send for Function {}
// SAFETY: as for `Send`.
unsafe impl Sync for Function {}

impl Waker {
    pub(super) fn is_requested(&self) -> bool {
        self.is_requested.load(Relaxed)
    }

    /// Has the callback called on a coming turn of the event loop, once for any number of requests.
    pub(super) fn wake(&self) {
        // AcqRel, like the answer's swap, so that a callback sees all that came before each request.
        if self.is_requested.swap(true, AcqRel) {
            return;
        }
        if let Some(&Function(next)) =
            self.functions.read().get(self.requests.fetch_add(1, Relaxed) % 2)
        {
            let mode = sys::ThreadsafeFunctionCallMode::nonblocking;
            // SAFETY: the function is not finalized while we hold the lock. If it is closing, this
            // request is never answered, and so is the last.
            unsafe { sys::napi_call_threadsafe_function(next, ptr::null_mut(), mode) };
        }
    }
}

/// What each thread-safe function owns.
struct Context {
    waker: Arc<Waker>,
    callback: Weak<Reference>,
}

/// A JavaScript function that the event loop calls when its [`Waker`] says so.
pub(super) struct LoopCallback {
    env: Env,
    pub(super) waker: Arc<Waker>,
    callback: Rc<Reference>,
    keeps_loop_alive: Cell<bool>,
}

impl LoopCallback {
    /// One that keeps neither the function nor the event loop alive. This can run JavaScript.
    pub(super) fn new(env: Env, callback: Value) -> Result<Self> {
        let callback = Rc::new(Reference::new(callback, false)?);
        let this = Self { env, waker: Arc::default(), callback, keeps_loop_alive: false.into() };
        for _ in 0..2 {
            let function = this.new_function()?;
            this.waker.functions.write().push(function);
        }
        Ok(this)
    }

    fn new_function(&self) -> Result<Function> {
        let context =
            Context { waker: Arc::clone(&self.waker), callback: Rc::downgrade(&self.callback) };
        let (env, context) = (self.env.raw(), Box::into_raw(Box::new(context)).cast());
        let (mut name, mut function, none) = (ptr::null_mut(), ptr::null_mut(), ptr::null_mut());
        // SAFETY: a call is in progress, the string's length is right, and the finalizer is the
        // context's only owner.
        unsafe {
            check_status!(sys::napi_create_string_utf8(env, c"dml-node".as_ptr(), 8, &mut name))?;
            check_status!(sys::napi_create_threadsafe_function(
                env,
                none,
                none,
                name,
                0,
                1,
                context,
                Some(finalize),
                context,
                Some(answer),
                &mut function
            ))?;
            sys::napi_unref_threadsafe_function(env, function);
        }
        Ok(Function(function))
    }

    /// Whether the callback, and with it the module that it belongs to, is kept from collection.
    pub(super) fn keep_callback_alive(&self, keep: bool) {
        self.callback.keep_alive(keep);
    }

    /// Whether the event loop stays alive for the next call.
    pub(super) fn keep_loop_alive(&self, keep: bool) {
        if self.keeps_loop_alive.replace(keep) != keep {
            let change = if keep {
                sys::napi_ref_threadsafe_function
            } else {
                sys::napi_unref_threadsafe_function
            };
            for &Function(function) in self.waker.functions.read().iter() {
                // SAFETY: we are on the function's own thread, and it is not finalized.
                unsafe { change(self.env.raw(), function) };
            }
        }
    }
}

impl Drop for LoopCallback {
    fn drop(&mut self) {
        let functions = mem::take(&mut *self.waker.functions.write());
        for Function(function) in functions {
            let mode = sys::ThreadsafeFunctionReleaseMode::abort;
            // SAFETY: it is not finalized, which happens on this thread, and nobody else has it.
            unsafe { sys::napi_release_threadsafe_function(function, mode) };
        }
    }
}

unsafe extern "C" fn answer(
    env: sys::napi_env,
    _: sys::napi_value,
    context: *mut c_void,
    _: *mut c_void,
) {
    // Node empties the queue of a finalized function with no environment.
    if env.is_null() {
        return;
    }
    // SAFETY: the function is not finalized, so its context lives.
    let Context { waker, callback } = unsafe { &*context.cast::<Context>() };
    waker.is_requested.swap(false, AcqRel);
    if let Some(callback) = callback.upgrade().and_then(|callback| callback.target()) {
        let (mut receiver, mut result) = (ptr::null_mut(), ptr::null_mut());
        // SAFETY: Node calls this on the JavaScript thread, with a scope for handles.
        unsafe {
            sys::napi_get_undefined(env, &mut receiver);
            sys::napi_call_function(env, receiver, callback, 0, ptr::null(), &mut result);
        }
    }
}

unsafe extern "C" fn finalize(_: sys::napi_env, context: *mut c_void, _: *mut c_void) {
    // SAFETY: this is the box that the function was given, and it is finalized once.
    let context = unsafe { Box::from_raw(context.cast::<Context>()) };
    context.waker.functions.write().clear();
}
