//! Learning that a thread is ending before Node frees other addons' buffers.
//!
//! An ending environment frees every external buffer, whoever holds its store, and only then runs
//! cleanup hooks. It goes newest first. So an empty external buffer of our own, made after any that a
//! job may be using, is finalized in time to stop that job.

use crate::handles::Reference;
use crate::state::State;
use crate::view::Value;
use napi::sys;
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr;
use std::rc::Rc;

/// Old wires are finalized on the event loop's next turn. This bounds those that pile up in a
/// synchronous loop, which then goes on with the last.
const MOST_WIRES: usize = 4096;

#[derive(Default)]
pub(crate) struct Tripwire {
    /// Kept from collection, so that only the end of the environment finalizes it.
    newest: Cell<Option<Reference>>,
    /// Those not yet finalized.
    count: Cell<usize>,
    serial: Cell<u64>,
}

struct Wire {
    state: Rc<State>,
    serial: u64,
}

impl Tripwire {
    /// Replaces the wire with a new one. Call it from inside a native call.
    pub(crate) fn renew(state: &State) {
        let Self { newest, count, serial } = &state.tripwire;
        let Some(owner) = state.this.upgrade().filter(|_| count.get() < MOST_WIRES) else { return };
        let wire = Box::into_raw(Box::new(Wire { state: owner, serial: serial.get() + 1 }));
        let mut buffer = ptr::null_mut();
        // SAFETY: the environment is that of the call in progress. The buffer has no bytes, so
        // nothing reads through its data pointer, and its finalizer is the box's only owner.
        let buffer = unsafe {
            sys::napi_create_external_arraybuffer(
                state.env,
                wire.cast(),
                0,
                Some(trip),
                ptr::null_mut(),
                &mut buffer,
            );
            Value::new(state.env, buffer)
        };
        let Ok(reference) = Reference::new(buffer, true) else { return };
        serial.set(serial.get() + 1);
        count.set(count.get() + 1);
        if let Some(old) = newest.replace(Some(reference)).and_then(|old| old.target()) {
            // SAFETY: it is an ArrayBuffer of ours. Detaching has it finalized without a collection.
            unsafe { sys::napi_detach_arraybuffer(state.env, old) };
        }
    }

    /// Lets go of the wire, as the environment ends.
    pub(crate) fn drop_reference(&self) {
        self.newest.take();
    }
}

unsafe extern "C" fn trip(_: sys::napi_env, wire: *mut c_void, _: *mut c_void) {
    // SAFETY: this is the box that `renew` gave to the buffer, which is finalized once.
    let Wire { state, serial } = *unsafe { Box::from_raw(wire.cast::<Wire>()) };
    state.tripwire.count.update(|count| count.saturating_sub(1));
    if serial == state.tripwire.serial.get() {
        state.shut_down();
    }
}
