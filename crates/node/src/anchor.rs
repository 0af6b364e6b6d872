//! Keeping older V8s from moving the bytes of a store that we hold.
//!
//! Before version 13, `transfer(newLength)` reallocates a backing store in place and frees the old
//! bytes, whoever else owns the store. It copies instead if the store is marked as being in V8's
//! global registry (`BackingStore::CanReallocate`). Nothing else reads that mark until the store is
//! destroyed, which our hold prevents. So we set it while we hold the store.
//!
//! No API reaches the mark, so this rests on a private layout. It is used only with the two V8
//! versions whose layout is known and, being those of Node 20 and 22, will not change.

use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

const KNOWN_VERSIONS: [&str; 2] = ["11.3.", "12.4."];
const FLAGS_OFFSET: usize = 56;
/// Shared and WebAssembly memory are never reallocated, and the latter uses the mark itself.
const SHARED_OR_WASM: u8 = 0x01 | 0x04;
const REGISTERED: u8 = 0x40;

/// The anchors on each store. A transfer can take a store to another thread, so this is global.
static ANCHORS: Mutex<BTreeMap<usize, usize>> = Mutex::new(BTreeMap::new());

/// Keeps one store's bytes where they are.
pub(crate) struct Anchor(*const AtomicU8);

impl Anchor {
    pub(crate) fn suits(v8_version: &str) -> bool {
        cfg!(target_os = "linux")
            && KNOWN_VERSIONS.iter().any(|known| v8_version.starts_with(known))
    }

    /// `None` if the store needs no anchor.
    ///
    /// # Safety
    ///
    /// `store` is a backing store of a V8 that [`Self::suits`], and outlives the anchor.
    pub(crate) unsafe fn new(store: *mut c_void) -> Option<Self> {
        // SAFETY: the caller's promise. V8 writes the byte only when it makes the store.
        let flags = unsafe { AtomicU8::from_ptr(store.cast::<u8>().add(FLAGS_OFFSET)) };
        if flags.load(Relaxed) & SHARED_OR_WASM != 0 {
            return None;
        }
        let mut anchors = ANCHORS.lock();
        *anchors.entry(flags.as_ptr().addr()).or_default() += 1;
        flags.fetch_or(REGISTERED, Relaxed);
        Some(Self(flags))
    }
}

impl Drop for Anchor {
    fn drop(&mut self) {
        let mut anchors = ANCHORS.lock();
        let count = anchors.entry(self.0.addr()).or_insert(1);
        *count -= 1;
        if *count == 0 {
            anchors.remove(&self.0.addr());
            // SAFETY: `new` was promised that the store outlives us.
            unsafe { &*self.0 }.fetch_and(!REGISTERED, Relaxed);
        }
    }
}
