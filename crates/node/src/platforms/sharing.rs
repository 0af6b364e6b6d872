//! Handles on one platform, in any of the process's threads.

use dml_emulator::Emulator;
use dml_job::Platform;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Weak};

/// Handles that all threads of the process use as one, by the name that they ask for.
static NAMED: Mutex<BTreeMap<String, Arc<Backend>>> = Mutex::new(BTreeMap::new());
/// Platforms that can be attached, by their tokens.
static SHARED: Mutex<BTreeMap<String, Weak<Origin>>> = Mutex::new(BTreeMap::new());

/// What handles are made from. It lasts until the last of them has been closed.
struct Origin {
    platform: Platform,
    emulator: Option<Arc<Emulator>>,
    /// Random, so that one from another process or another copy of the addon finds nothing.
    token: String,
}

/// Jobs in flight go on to their end, whatever state an emulator was left in.
impl Drop for Origin {
    fn drop(&mut self) {
        self.emulator.iter().for_each(|emulator| emulator.close());
    }
}

/// A handle on a platform, and the emulator behind that if there is one.
pub(crate) struct Backend {
    pub(crate) platform: Arc<Platform>,
    pub(crate) emulator: Option<Arc<Emulator>>,
    /// `None` once it is closed.
    origin: Mutex<Option<Arc<Origin>>>,
}

impl Backend {
    pub(super) fn new(platform: Platform, emulator: Option<Emulator>) -> Arc<Self> {
        let token = format!("{:016x}", RandomState::new().hash_one(std::process::id()));
        Self::of(Arc::new(Origin { platform, emulator: emulator.map(Arc::new), token }))
    }

    fn of(origin: Arc<Origin>) -> Arc<Self> {
        let (platform, emulator) = (Arc::new(origin.platform.share()), origin.emulator.clone());
        Arc::new(Self { platform, emulator, origin: Mutex::new(Some(origin)) })
    }

    /// The open handle of this name, which `open` makes if there is none.
    pub(super) fn named(
        name: String,
        open: impl FnOnce() -> napi::Result<Arc<Self>>,
    ) -> napi::Result<Arc<Self>> {
        let mut named = NAMED.lock();
        named.retain(|_, backend| !backend.is_closed());
        if !named.contains_key(&name) {
            named.insert(name.clone(), open()?);
        }
        Ok(Arc::clone(&named[&name]))
    }

    /// A token for [`Self::attach`]; `None` if this handle is closed.
    pub(crate) fn share(&self) -> Option<String> {
        let origin = self.origin.lock().clone()?;
        let mut shared = SHARED.lock();
        shared.retain(|_, origin| origin.strong_count() > 0);
        shared.insert(origin.token.clone(), Arc::downgrade(&origin));
        Some(origin.token.clone())
    }

    /// A new handle, unless all others on the token's platform are closed.
    pub(super) fn attach(token: &str) -> Option<Arc<Self>> {
        let origin = SHARED.lock().get(token)?.upgrade();
        origin.map(Self::of)
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.origin.lock().is_none()
    }

    pub(crate) fn close(&self) {
        self.platform.machine.close();
        let origin = self.origin.lock().take();
        drop(origin);
    }
}
