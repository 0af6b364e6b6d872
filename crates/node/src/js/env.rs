//! One JavaScript thread, as this addon sees it.

use super::Value;
use napi::{Result, check_status, sys};
use std::cell::Cell;
use std::ffi::c_void;
use std::{ptr, rc::Rc};

pub(crate) type Callback =
    unsafe extern "C" fn(sys::napi_env, sys::napi_callback_info) -> sys::napi_value;

/// A Node-API environment. It is not `Send`, and all that keeps one lets go in a [`CleanupHook`] at
/// the latest, so it is always live and on its own thread. The calls below rest on that.
#[derive(Clone, Copy)]
pub(crate) struct Env(sys::napi_env);

impl From<&napi::Env> for Env {
    fn from(env: &napi::Env) -> Self {
        Self(env.raw())
    }
}

impl Env {
    pub(crate) const fn raw(self) -> sys::napi_env {
        self.0
    }

    /// Whether the thread is being terminated or torn down. Runs no JavaScript.
    ///
    /// Node-API has no call for this, but from then on it refuses every call that could run
    /// JavaScript, and a comparison counts as one.
    pub(crate) fn is_ending(self) -> bool {
        let (mut scope, mut value, mut answer) = (ptr::null_mut(), ptr::null_mut(), false);
        // SAFETY: the type's contract; the one handle lives in a scope of our own.
        unsafe {
            sys::napi_open_handle_scope(self.0, &mut scope);
            sys::napi_get_undefined(self.0, &mut value);
            let status = sys::napi_strict_equals(self.0, value, value, &mut answer);
            sys::napi_close_handle_scope(self.0, scope);
            status != sys::Status::napi_ok
        }
    }

    /// A function whose data is `data`, which it keeps alive, as it does `companion`.
    pub(crate) fn function<T: 'static>(
        self,
        name: &str,
        callback: Callback,
        data: &Rc<T>,
        companion: Value,
    ) -> Result<sys::napi_value> {
        // Neither writable nor configurable, so no script can part it from the function.
        let fixed_property = sys::napi_property_descriptor {
            utf8name: c"companion".as_ptr(),
            name: ptr::null_mut(),
            method: None,
            getter: None,
            setter: None,
            value: companion.raw(),
            attributes: sys::PropertyAttributes::default,
            data: ptr::null_mut(),
        };
        let (text, len) = (name.as_ptr().cast(), name.len() as isize);
        let (env, kept, mut function) = (self.0, Rc::clone(data), ptr::null_mut());
        let data = Rc::as_ptr(data).cast_mut().cast();
        // SAFETY: the type's contract, and a `Value` proves that a call is in progress. After a
        // failure, nobody has the function.
        unsafe {
            check_status!(sys::napi_create_function(
                env,
                text,
                len,
                Some(callback),
                data,
                &mut function
            ))?;
            Value::new(env, function).on_collected(|| drop(kept))?;
            check_status!(sys::napi_define_properties(env, function, 1, &fixed_property))?;
        }
        Ok(function)
    }
}

type Action = Cell<Option<Box<dyn FnOnce()>>>;

/// Does something when the thread ends, unless it has been dropped by then.
pub(crate) struct CleanupHook {
    env: Env,
    action: Rc<Action>,
}

impl CleanupHook {
    pub(crate) fn new(env: Env, action: impl FnOnce() + 'static) -> Result<Self> {
        let action: Rc<Action> = Rc::new(Cell::new(Some(Box::new(action))));
        let data = Rc::as_ptr(&action).cast_mut().cast();
        // SAFETY: the contract of `Env`; `drop` removes the hook before its data goes.
        check_status!(unsafe { sys::napi_add_env_cleanup_hook(env.0, Some(Self::run), data) })?;
        Ok(Self { env, action })
    }

    unsafe extern "C" fn run(action: *mut c_void) {
        // SAFETY: the hook is registered only while its data lives, which the action may then drop.
        let action = unsafe { (*action.cast::<Action>()).take() };
        action.into_iter().for_each(|action| action());
    }
}

impl Drop for CleanupHook {
    fn drop(&mut self) {
        if self.action.take().is_some() {
            let data = Rc::as_ptr(&self.action).cast_mut().cast();
            // SAFETY: the hook has not run, so the environment is live.
            unsafe { sys::napi_remove_env_cleanup_hook(self.env.0, Some(Self::run), data) };
        }
    }
}
