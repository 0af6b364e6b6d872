//! Buffers whose pages are their own, so that a binding or an advice ends exactly when V8 frees them.
//! An ordinary buffer comes from the C heap, where either would stay on for whatever came next.

use crate::js::{Env, Value};
use dml_descriptor::Region;
use dml_device::Placement;
use std::ffi::c_void;
use std::{ptr, sync::LazyLock};

pub(crate) struct Mapping {
    pub(crate) region: Region,
    pub(crate) placement: Option<Placement>,
}

type Free = unsafe extern "C" fn(*mut c_void, usize, *mut c_void);

unsafe extern "C" {
    fn dml_can_adopt() -> bool;
    fn dml_adopt(
        data: *mut c_void,
        len: usize,
        is_shared: bool,
        free: Free,
        owner: *mut c_void,
    ) -> napi::sys::napi_value;
}

impl Mapping {
    /// Zeroed pages; `None` if the system or this V8 will not have them. Only for Node itself.
    pub(crate) fn new(len: usize) -> Option<Self> {
        /// V8 ends the process if it is offered a buffer that is too long, and none has a lower limit.
        const LONGEST: usize = 1 << 46;
        // SAFETY: it only looks at which symbols resolved.
        static CAN_ADOPT: LazyLock<bool> = LazyLock::new(|| unsafe { dml_can_adopt() });
        let (access, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
        // SAFETY: a new mapping changes no other.
        let start = unsafe {
            (*CAN_ADOPT && len <= LONGEST)
                .then(|| libc::mmap(ptr::null_mut(), len, access, kind, -1, 0))
        };
        let address = start.filter(|&start| start != libc::MAP_FAILED)?.expose_provenance();
        Some(Self { region: Region { address, len }, placement: None })
    }

    /// An ArrayBuffer or a SharedArrayBuffer that owns it. Unlike an external buffer, it can be
    /// transferred and can outlive its thread. Call it from inside a native call.
    pub(crate) fn into_buffer(self, env: Env, is_shared: bool) -> Value {
        unsafe extern "C" fn free(_: *mut c_void, _: usize, mapping: *mut c_void) {
            // SAFETY: this is the box that V8 was given, and it frees a store once.
            drop(unsafe { Box::from_raw(mapping.cast::<Mapping>()) });
        }
        let Region { address, len } = self.region;
        let (data, owner) =
            (ptr::with_exposed_provenance_mut(address), Box::into_raw(Box::new(self)));
        // SAFETY: `new` has seen that the functions exist, the pages last until `free`, which may run
        // on any thread, and the handle belongs to the call in progress.
        unsafe { Value::new(env.raw(), dml_adopt(data, len, is_shared, free, owner.cast())) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // First, as the addresses may be handed out again at once.
        self.placement = None;
        // SAFETY: the pages are ours, and no buffer has them any more.
        unsafe {
            libc::munmap(ptr::with_exposed_provenance_mut(self.region.address), self.region.len)
        };
    }
}
