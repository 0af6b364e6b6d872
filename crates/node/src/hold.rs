//! The rule for buffers in flight.
//!
//! JavaScript can transfer or drop a buffer at any time, and a Node-API reference does not keep the
//! bytes alive through that. So work may outlast the native call that began it only while there is
//! a [`Hold`] on each of its buffers. Where none can be had (a resizable buffer, or a runtime other
//! than Node), the work finishes before the call returns.
//!
//! A hold is not `Send`: V8 may free the bytes when it is dropped, through an allocator that belongs
//! to the JavaScript thread.

use crate::anchor::Anchor;
use crate::view::Bytes;
use std::ffi::{CStr, c_void};
use std::{mem::MaybeUninit, rc::Rc};

/// A share in the ownership of a buffer's bytes: a C++ `shared_ptr`, which may be moved as bytes.
#[repr(C)]
struct Share([*mut c_void; 2]);

/// Keeps a buffer's bytes alive and in place. The anchor comes first, so it is dropped first.
pub(crate) struct Hold {
    _anchor: Option<Anchor>,
    _share: Share,
}

/// The holds on all of a job's buffers.
pub(crate) type Holds = Rc<[Hold]>;

/// Proof that this host has the V8 functions behind a hold.
#[derive(Clone, Copy)]
pub(crate) struct Holder {
    needs_anchors: bool,
}

impl Holder {
    /// Other runtimes imitate parts of V8, so the caller must know that this one is Node.
    pub(crate) fn detect(is_node: bool) -> Option<Self> {
        if !is_node {
            return None;
        }
        // SAFETY: both only look at which symbols resolved, and the version is a static C string.
        let (version, needs_anchors) =
            unsafe { (CStr::from_ptr(v8::dml_v8_version().as_ref()?), v8::dml_v8_reallocates()) };
        (!needs_anchors || Anchor::suits(version.to_str().ok()?)).then_some(Self { needs_anchors })
    }

    /// Holds all of these buffers, or none.
    pub(crate) fn hold(self, views: &[Bytes]) -> Option<Holds> {
        views.iter().map(|&bytes| self.hold_one(bytes)).collect()
    }

    fn hold_one(self, Bytes { region, buffer }: Bytes) -> Option<Hold> {
        let mut share = MaybeUninit::uninit();
        // SAFETY: `self` proves that the functions exist and that anchors suit this V8. `buffer` is
        // an ArrayBuffer or a SharedArrayBuffer of the current call. A store comes back only with
        // `share` initialised, which then keeps it for as long as the anchor.
        unsafe {
            let store = v8::dml_hold(buffer, region.address, region.len, share.as_mut_ptr());
            (!store.is_null()).then(|| Hold {
                _anchor: if self.needs_anchors { Anchor::new(store) } else { None },
                _share: share.assume_init(),
            })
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
    use std::ffi::{c_char, c_void};

    unsafe extern "C" {
        pub(super) fn dml_v8_version() -> *const c_char;
        pub(super) fn dml_v8_reallocates() -> bool;
        pub(super) fn dml_hold(
            buffer: napi_value,
            address: usize,
            len: usize,
            share: *mut Share,
        ) -> *mut c_void;
        pub(super) fn dml_release(share: *mut Share);
    }
}

/// Without weak symbols nothing can be held.
#[cfg(not(unix))]
mod v8 {
    use super::Share;
    use napi::sys::napi_value;
    use std::ffi::{c_char, c_void};

    pub(super) unsafe fn dml_v8_version() -> *const c_char {
        std::ptr::null()
    }

    pub(super) unsafe fn dml_v8_reallocates() -> bool {
        false
    }

    pub(super) unsafe fn dml_hold(_: napi_value, _: usize, _: usize, _: *mut Share) -> *mut c_void {
        std::ptr::null_mut()
    }

    pub(super) unsafe fn dml_release(_: *mut Share) {}
}
