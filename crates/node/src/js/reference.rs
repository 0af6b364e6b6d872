//! Keeping a JavaScript object from one native call to another.

use super::Value;
use napi::sys;
use std::{cell::Cell, ptr};

/// A Node-API reference. It keeps to the contract of [`super::Env`], on which its calls rest.
pub(crate) struct Reference {
    env: sys::napi_env,
    raw: sys::napi_ref,
    keeps_alive: Cell<bool>,
}

impl Reference {
    pub(crate) fn new(object: Value, keeps_alive: bool) -> napi::Result<Self> {
        let (env, mut raw) = (object.raw_env(), ptr::null_mut());
        // SAFETY: a `Value` belongs to the call in progress.
        napi::check_status!(unsafe {
            sys::napi_create_reference(env, object.raw(), keeps_alive.into(), &mut raw)
        })?;
        Ok(Self { env, raw, keeps_alive: keeps_alive.into() })
    }

    /// The object, unless it has been collected. Call it from inside a native call.
    pub(crate) fn target(&self) -> Option<sys::napi_value> {
        let mut value = ptr::null_mut();
        // SAFETY: the reference is live, and a native call has a scope for the handle.
        unsafe { sys::napi_get_reference_value(self.env, self.raw, &mut value) };
        (!value.is_null()).then_some(value)
    }

    pub(crate) fn keep_alive(&self, keep: bool) {
        if self.keeps_alive.replace(keep) != keep {
            let change = if keep { sys::napi_reference_ref } else { sys::napi_reference_unref };
            // SAFETY: the reference is live, and its count moves between 0 and 1.
            unsafe { change(self.env, self.raw, &mut 0) };
        }
    }
}

impl Drop for Reference {
    fn drop(&mut self) {
        // SAFETY: the type's contract.
        unsafe { sys::napi_delete_reference(self.env, self.raw) };
    }
}
