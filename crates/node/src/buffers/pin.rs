//! Keeping the V8s of Node 20 and 22 from moving the bytes of a store that we hold. This file can
//! go when they do.
//!
//! There, `transfer(newLength)` reallocates a backing store in place and frees the old bytes,
//! whoever else owns the store. It copies instead if the store has a custom deleter
//! (`BackingStore::CanReallocate`). Nothing else acts on that flag until the store is destroyed,
//! which our share in it prevents. So a pinned store claims to have one.
//!
//! Other copies of this package, on any thread, may pin the same store. So all that they must agree
//! on lives in the store, and must never change:
//!
//! - The *mark* is that flag together with the one for guard regions, which V8 itself gives only to
//!   WebAssembly memory. It avoids the flag 0x40, which the first release sets and clears by itself.
//! - While the mark is set, the store's last four bytes, which are padding, count its pins.
//!
//! No API reaches any of this, so it is used only with the two V8 versions whose layout is known,
//! and only after stores of known kinds have been seen to read as expected.

use crate::js::{Bytes, Env, Value};
use napi::sys;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const KNOWN_VERSIONS: [&str; 2] = ["11.3.", "12.4."];
/// Of the store's last eight bytes: two of flags, and six of padding.
const TAIL_OFFSET: usize = 56;

const SHARED: u64 = 0x01;
const RESIZABLE: u64 = 0x02;
const WASM: u64 = 0x04;
const GUARD_REGIONS: u64 = 0x20;
const CUSTOM_DELETER: u64 = 0x80;
const KIND: u64 = SHARED | RESIZABLE | WASM | GUARD_REGIONS | CUSTOM_DELETER;

const MARK: u64 = GUARD_REGIONS | CUSTOM_DELETER;
const ONE_PIN: u64 = 1 << 32;
const COUNT: u64 = !(ONE_PIN - 1);

/// Keeps one store's bytes where they are.
pub(super) struct Pin(*const AtomicU64);

impl Pin {
    /// `Some` if this V8 lays its stores out as this file expects. `shared` is any shared memory.
    ///
    /// # Safety
    ///
    /// `store_of` gives the backing store of some bytes, and keeps it until this returns.
    pub(super) unsafe fn check_layout(
        v8_version: &str,
        env: Env,
        shared: Bytes,
        mut store_of: impl FnMut(Bytes) -> Option<*mut c_void>,
    ) -> Option<()> {
        let is_known = cfg!(all(target_pointer_width = "64", target_endian = "little"))
            && KNOWN_VERSIONS.iter().any(|known| v8_version.starts_with(known));
        let [plain, external] = is_known.then(|| samples(env))??;
        let mut reads_as = |(bytes, kind): (Bytes, u64)| {
            store_of(bytes).is_some_and(|store| {
                // SAFETY: the caller's promise, and these versions' stores have 64 bytes.
                let (start, tail) = unsafe { (store.cast::<usize>().read(), tail_of(store)) };
                start <= bytes.region.address && tail.load(Relaxed) & KIND == kind
            })
        };
        let kinds = [(plain, 0), (external, CUSTOM_DELETER), (shared, SHARED)];
        let is_as_expected = kinds.into_iter().all(&mut reads_as);
        // Left to V8's sweeper, an external buffer can crash Node if a worker ends just then.
        // SAFETY: the buffer belongs to the call in progress, and no script has seen it.
        unsafe { sys::napi_detach_arraybuffer(env.raw(), external.buffer.raw()) };
        is_as_expected.then_some(())
    }

    /// `None` if the store is of a kind that is never reallocated.
    ///
    /// # Safety
    ///
    /// [`Self::check_layout`] has passed, and `store` is a backing store that outlives the pin.
    pub(super) unsafe fn new(store: *mut c_void) -> Option<Self> {
        // SAFETY: the caller's promise.
        let tail = unsafe { tail_of(store) };
        let pinned = |tail: u64| match tail & KIND {
            // Padding starts out as junk.
            0 => Some(tail & !COUNT | MARK | ONE_PIN),
            MARK => Some(tail + ONE_PIN),
            _ => None,
        };
        // Relaxed: only the thread that has the buffer acts on the mark, and a transfer orders that.
        tail.fetch_update(Relaxed, Relaxed, pinned).ok().map(|_| Self(tail))
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        let unpinned =
            |tail: u64| (tail - ONE_PIN) & if tail & COUNT == ONE_PIN { !MARK } else { !0 };
        // SAFETY: `new` was promised that the store outlives us.
        unsafe { &*self.0 }.update(Relaxed, Relaxed, unpinned);
    }
}

/// # Safety
///
/// `store` is a backing store of a known V8, which outlives the result. V8 writes to these bytes
/// only as it makes the store, or in WebAssembly memory.
unsafe fn tail_of<'a>(store: *mut c_void) -> &'a AtomicU64 {
    // SAFETY: the caller's promise; a store is aligned like a pointer.
    unsafe { AtomicU64::from_ptr(store.byte_add(TAIL_OFFSET).cast()) }
}

/// A plain buffer and an external one, in the call in progress.
fn samples(env: Env) -> Option<[Bytes; 2]> {
    static mut EXTERNAL: u8 = 0;
    let (env, mut plain, mut external) = (env.raw(), ptr::null_mut(), ptr::null_mut());
    let (data, no_hint) = ((&raw mut EXTERNAL).cast(), ptr::null_mut());
    // SAFETY: a call is in progress, and no script sees either buffer. A handle that could not be
    // made stays null, which `bytes` refuses.
    unsafe {
        sys::napi_create_buffer(env, 1, ptr::null_mut(), &mut plain);
        sys::napi_create_external_buffer(env, 1, data, None, no_hint, &mut external);
        Some([Value::new(env, plain).bytes()?, Value::new(env, external).bytes()?])
    }
}
