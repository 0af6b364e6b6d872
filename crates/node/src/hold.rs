//! The rule for buffers in flight.
//!
//! JavaScript can transfer or drop a buffer at any time, and a Node-API reference does not keep the
//! bytes alive through that. So work may outlast the native call that began it only while there is
//! a [`Hold`] on each of its buffers. Where none can be had (a resizable buffer, or a runtime other
//! than Node), the work finishes before the call returns.
//!
//! A hold is not `Send`: V8 may free the bytes when it is dropped, through an allocator that belongs
//! to the JavaScript thread.

use crate::view::Bytes;
use std::rc::Rc;

/// A share in the ownership of a buffer's bytes: a C++ `shared_ptr`, which may be moved as bytes.
#[repr(C)]
pub(crate) struct Hold([*mut std::ffi::c_void; 2]);

/// The holds on all of a job's buffers.
pub(crate) type Holds = Rc<[Hold]>;

/// Proof that this host has the V8 functions behind a hold.
#[derive(Clone, Copy)]
pub(crate) struct Holder(());

impl Holder {
    /// Other runtimes imitate parts of V8, so the caller must know that this one is Node.
    pub(crate) fn detect(is_node: bool) -> Option<Self> {
        // SAFETY: it only compares addresses with null.
        (is_node && unsafe { v8::dml_can_hold() }).then_some(Self(()))
    }

    /// Holds all of these buffers, or none.
    pub(crate) fn hold(self, views: &[Bytes]) -> Option<Holds> {
        let hold = |Bytes { region, buffer }: &Bytes| {
            let mut share = std::mem::MaybeUninit::uninit();
            // SAFETY: `self` proves that the functions exist, `buffer` is an ArrayBuffer or a
            // SharedArrayBuffer of the current call, and success initialises `share`.
            unsafe {
                v8::dml_hold(*buffer, region.address, region.len, share.as_mut_ptr())
                    .then(|| share.assume_init())
            }
        };
        views.iter().map(hold).collect()
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // SAFETY: only `dml_hold` makes a hold, and this is its one release.
        unsafe { v8::dml_release(self) }
    }
}

#[cfg(unix)]
mod v8 {
    use super::Hold;

    unsafe extern "C" {
        pub(super) fn dml_can_hold() -> bool;
        pub(super) fn dml_hold(
            buffer: napi::sys::napi_value,
            address: usize,
            len: usize,
            share: *mut Hold,
        ) -> bool;
        pub(super) fn dml_release(share: *mut Hold);
    }
}

/// Without weak symbols nothing can be held.
#[cfg(not(unix))]
mod v8 {
    use super::Hold;

    pub(super) unsafe fn dml_can_hold() -> bool {
        false
    }

    pub(super) unsafe fn dml_hold(
        _: napi::sys::napi_value,
        _: usize,
        _: usize,
        _: *mut Hold,
    ) -> bool {
        false
    }

    pub(super) unsafe fn dml_release(_: *mut Hold) {}
}
