//! Learning that a thread is ending before Node frees other addons' buffers.
//!
//! An ending environment frees every external buffer, whoever holds its store, and only then runs
//! cleanup hooks. But before either, it turns its event loop to close its own handles
//! (`Environment::RunCleanup`). So one libuv handle that looks on every turn guards all buffers, and
//! starting it cannot fail.

use crate::js::Env;
use napi::sys;
use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::{mem, ptr, sync::LazyLock};

type Handle = *mut c_void;
type HandleCallback = unsafe extern "C" fn(Handle);

/// The part of libuv that we use, looked up at run time since other runtimes lack it.
struct Libuv {
    handle_size: unsafe extern "C" fn(c_int) -> usize,
    prepare_init: unsafe extern "C" fn(*mut sys::uv_loop_s, Handle) -> c_int,
    prepare_start: unsafe extern "C" fn(Handle, HandleCallback) -> c_int,
    prepare_stop: unsafe extern "C" fn(Handle) -> c_int,
    unref: unsafe extern "C" fn(Handle),
    close: unsafe extern "C" fn(Handle, HandleCallback),
}

static LIBUV: LazyLock<Option<Libuv>> = LazyLock::new(|| {
    // SAFETY: each field has its function's type, which libuv keeps for all of version 1.
    unsafe {
        Some(Libuv {
            handle_size: function(c"uv_handle_size")?,
            prepare_init: function(c"uv_prepare_init")?,
            prepare_start: function(c"uv_prepare_start")?,
            prepare_stop: function(c"uv_prepare_stop")?,
            unref: function(c"uv_unref")?,
            close: function(c"uv_close")?,
        })
    }
});

const UV_PREPARE: c_int = 9;

/// # Safety
///
/// `F` is the type of a pointer to the host's function of this name.
unsafe fn function<F>(name: &CStr) -> Option<F> {
    #[cfg(unix)]
    // SAFETY: the name is a C string.
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) };
    #[cfg(not(unix))]
    let (address, _) = (ptr::null_mut::<c_void>(), name);
    // SAFETY: the caller's promise.
    (!address.is_null()).then(|| unsafe { mem::transmute_copy(&address) })
}

/// Lives on the heap until libuv has closed the handle, which comes first so as to share its address.
#[repr(C)]
struct Watcher {
    handle: [usize; 32],
    env: Env,
    on_ending: Box<dyn Fn()>,
    /// Keeps the event loop turning at teardown until the handle is closed.
    hook: sys::napi_async_cleanup_hook_handle,
}

pub(super) struct TeardownWatch {
    libuv: &'static Libuv,
    watcher: *mut Watcher,
    is_watching: Cell<bool>,
}

impl TeardownWatch {
    /// It must be dropped by the time that the thread's cleanup hooks have run.
    pub(super) fn new(env: Env, on_ending: impl Fn() + 'static) -> Option<Self> {
        unsafe extern "C" fn await_closing(_: sys::napi_async_cleanup_hook_handle, _: *mut c_void) {
        }

        let libuv = LIBUV.as_ref()?;
        let (mut event_loop, mut hook) = (ptr::null_mut(), ptr::null_mut());
        let handle = [0; _];
        // SAFETY: the contract of `Env`. The handle has room, and stays put until it is closed.
        unsafe {
            sys::napi_get_uv_event_loop(env.raw(), &mut event_loop);
            if event_loop.is_null() || (libuv.handle_size)(UV_PREPARE) > size_of_val(&handle) {
                return None;
            }
            sys::napi_add_async_cleanup_hook(
                env.raw(),
                Some(await_closing),
                ptr::null_mut(),
                &mut hook,
            );
            if hook.is_null() {
                return None;
            }
            let watcher = Box::into_raw(Box::new(Watcher {
                handle,
                env,
                on_ending: Box::new(on_ending),
                hook,
            }));
            (libuv.prepare_init)(event_loop, watcher.cast());
            (libuv.unref)(watcher.cast());
            Some(Self { libuv, watcher, is_watching: false.into() })
        }
    }

    pub(super) fn watch(&self, watch: bool) {
        unsafe extern "C" fn look(handle: Handle) {
            let watcher = handle.cast::<Watcher>();
            // SAFETY: libuv calls this only before the handle is closed, and writes only to that.
            let (env, on_ending) = unsafe { ((*watcher).env, &(*watcher).on_ending) };
            if env.is_ending() {
                on_ending();
            }
        }
        if self.is_watching.replace(watch) != watch {
            let (Libuv { prepare_start, prepare_stop, .. }, handle) =
                (self.libuv, self.watcher.cast());
            // SAFETY: the handle is open until `drop`.
            unsafe { if watch { prepare_start(handle, look) } else { prepare_stop(handle) } };
        }
    }
}

impl Drop for TeardownWatch {
    fn drop(&mut self) {
        unsafe extern "C" fn closed(handle: Handle) {
            // SAFETY: this is the box that `new` made, and libuv is done with it. The hook has kept
            // the environment alive.
            unsafe {
                sys::napi_remove_async_cleanup_hook(Box::from_raw(handle.cast::<Watcher>()).hook)
            };
        }
        // SAFETY: the handle is open, and this is its one closing.
        unsafe { (self.libuv.close)(self.watcher.cast(), closed) }
    }
}
