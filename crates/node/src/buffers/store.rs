//! Sharing the ownership of a buffer's bytes with V8.
//!
//! A Node-API reference keeps an ArrayBuffer, but a transfer takes the bytes away from that. They
//! belong to a *backing store*, which only V8's C++ API can hold. `store.cc` makes those calls.

use super::pin::Pin;
use crate::js::{Bytes, Env};
use std::ffi::{CStr, c_void};
use std::{mem::MaybeUninit, sync::OnceLock};

/// A C++ `shared_ptr` to a backing store, which may be moved as bytes.
#[repr(C)]
struct Share {
    store: *mut c_void,
    _count: *mut c_void,
}

/// Keeps a buffer's bytes alive and in place. The pin comes first, so it is dropped first.
pub(super) struct Store {
    _pin: Option<Pin>,
    _share: Share,
}

/// Proof that this host has the V8 functions behind a [`Store`], and that pins work if it needs them.
#[derive(Clone, Copy)]
pub(super) struct Stores {
    needs_pins: bool,
}

impl Stores {
    /// Only for Node itself. `shared` is any shared memory.
    pub(super) fn detect(env: Env, shared: Bytes) -> Option<Self> {
        static PINS_WORK: OnceLock<()> = OnceLock::new();
        // SAFETY: both only look at which symbols resolved, and the version is a static C string.
        let (version, needs_pins) =
            unsafe { (CStr::from_ptr(v8::dml_v8_version().as_ref()?), v8::dml_v8_reallocates()) };
        let stores = Self { needs_pins };
        if needs_pins && PINS_WORK.get().is_none() {
            let mut samples = Vec::new();
            let store_of = |bytes| Some(samples.push_mut(stores.share(bytes)?).store);
            // SAFETY: each store is kept in `samples`.
            unsafe { Pin::check_layout(version.to_str().ok()?, env, shared, store_of) }?;
            PINS_WORK.get_or_init(|| ());
        }
        Some(stores)
    }

    /// `None` for a resizable buffer, which gives pages back as it shrinks, whoever holds it.
    pub(super) fn hold(self, bytes: Bytes) -> Option<Store> {
        let share = self.share(bytes)?;
        // SAFETY: `self` proves that the layout was checked, and `share` outlives the pin.
        let pin = self.needs_pins.then(|| unsafe { Pin::new(share.store) }).flatten();
        Some(Store { _pin: pin, _share: share })
    }

    fn share(self, Bytes { region, buffer }: Bytes) -> Option<Share> {
        let mut share = MaybeUninit::uninit();
        // SAFETY: `self` proves that the functions exist. `buffer` is an ArrayBuffer or a
        // SharedArrayBuffer of the current call, and true comes back only with `share` initialised.
        unsafe {
            v8::dml_hold(buffer.raw(), region.address, region.len, share.as_mut_ptr())
                .then(|| share.assume_init())
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        // SAFETY: only `dml_hold` makes a share, and this is its one release.
        unsafe { v8::dml_release(self) }
    }
}

#[cfg(unix)]
mod v8 {
    use super::Share;
    use napi::sys::napi_value;
    use std::ffi::c_char;

    unsafe extern "C" {
        pub(super) fn dml_v8_version() -> *const c_char;
        pub(super) fn dml_v8_reallocates() -> bool;
        pub(super) fn dml_hold(
            buffer: napi_value,
            address: usize,
            len: usize,
            share: *mut Share,
        ) -> bool;
        pub(super) fn dml_release(share: *mut Share);
    }
}

/// Without weak symbols no store can be held.
#[cfg(not(unix))]
mod v8 {
    use super::Share;
    use napi::sys::napi_value;
    use std::ffi::c_char;

    pub(super) unsafe fn dml_v8_version() -> *const c_char {
        std::ptr::null()
    }

    pub(super) unsafe fn dml_v8_reallocates() -> bool {
        false
    }

    pub(super) unsafe fn dml_hold(_: napi_value, _: usize, _: usize, _: *mut Share) -> bool {
        false
    }

    pub(super) unsafe fn dml_release(_: *mut Share) {}
}
