//! Standing in front of the C library's functions.

use super::kernel::Errno;
use std::ffi::{c_int, c_void};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

/// An argument that is only passed on.
pub(crate) type Opaque = *mut c_void;

/// Runs a block when the library is loaded.
macro_rules! on_load {
    ($body:block) => {
        const _: () = {
            extern "C" fn run() $body

            #[used]
            #[unsafe(link_section = ".init_array")]
            static RUN: extern "C" fn() = run;
        };
    };
}

/// Exports a function under each of its names. The body can call the function that it hides, and
/// runs as `unsafe` code on the promises that the C function asks of its own callers.
///
/// A name followed by `or` and a system call makes that call until the hidden function is known.
/// That is for one which an older glibc lacks, or which an allocator calls while it starts, when a
/// look-up could call the allocator back.
///
/// The functions may unwind, because cancelling a thread does. A variadic one is declared with
/// every argument that it can have, which comes to the same on x86-64.
macro_rules! interpose {
    ($(
        fn [$($name:ident $(or $call:ident)?),+] $parameters:tt -> $output:ty,
        hiding $next:ident $body:block
    )+) => {
        $($(interpose!(@one $name [$($call)?] $parameters $output, $next $body);)+)+
    };
    (
        @one $name:ident $call:tt ($($argument:ident: $type:ty),* $(,)?) $output:ty,
        $next:ident $body:block
    ) => {
        const _: () = {
            use $crate::runtime::interpose::{Hidden, fail};

            static HIDDEN: Hidden = Hidden::new(concat!(stringify!($name), "\0"));
            // A signal handler must not be the first to look it up.
            on_load!({ HIDDEN.find(); });

            #[unsafe(no_mangle)]
            unsafe extern "C-unwind" fn $name($($argument: $type),*) -> $output {
                type Function = unsafe extern "C-unwind" fn($($type),*) -> $output;
                // SAFETY: this is the C function's signature, and our caller keeps its contract.
                unsafe {
                    let $next = |$($argument: $type),*| match interpose!(@address $call) {
                        Some(address) => {
                            let function: Function = std::mem::transmute(address.as_ptr());
                            function($($argument),*)
                        }
                        None => interpose!(@otherwise $call $($argument)*),
                    };
                    $body
                }
            }
        };
    };
    (@address []) => { HIDDEN.find() };
    (@address [$call:ident]) => { HIDDEN.known() };
    (@otherwise [] $($argument:ident)*) => { fail(libc::ENOSYS) };
    (@otherwise [$call:ident] $($argument:ident)*) => {
        $crate::runtime::kernel::call(libc::$call, [$($argument as _),*])
            .map_or_else(fail, |value| value as _)
    };
}

/// The function that one of ours hides. It is looked up, since an older glibc may lack it.
pub(crate) struct Hidden {
    name: &'static str,
    address: AtomicPtr<c_void>,
}

impl Hidden {
    pub(crate) const fn new(name: &'static str) -> Self {
        assert!(matches!(name.as_bytes(), [.., 0]));
        Self { name, address: AtomicPtr::new(ptr::null_mut()) }
    }

    /// Its address, if that has been looked up.
    pub(crate) fn known(&self) -> Option<NonNull<c_void>> {
        NonNull::new(self.address.load(Relaxed))
    }

    pub(crate) fn find(&self) -> Option<NonNull<c_void>> {
        self.known().or_else(|| {
            let name = self.name.as_ptr().cast();
            // SAFETY: `new` checked that the name ends in a zero.
            let address = unsafe {
                match self.name {
                    // Some releases of `dlsym` give the oldest version, which cannot allocate.
                    "realpath\0" => libc::dlvsym(libc::RTLD_NEXT, name, c"GLIBC_2.3".as_ptr()),
                    _ => libc::dlsym(libc::RTLD_NEXT, name),
                }
            };
            if address.is_null() {
                // SAFETY: it has no preconditions. It takes away an error that is not the program's.
                unsafe { libc::dlerror() };
            }
            self.address.store(address, Relaxed);
            NonNull::new(address)
        })
    }
}

/// A C function's result.
pub(crate) trait Returned: PartialEq {
    /// The value that means "see `errno`".
    const FAILED: Self;
}

impl Returned for c_int {
    const FAILED: Self = -1;
}

impl Returned for isize {
    const FAILED: Self = -1;
}

/// An address that is never null, as from `mmap` or `signal`.
impl Returned for usize {
    const FAILED: Self = Self::MAX;
}

impl<T> Returned for *mut T {
    const FAILED: Self = ptr::null_mut();
}

pub(crate) fn errno() -> Errno {
    // SAFETY: the location is this thread's own.
    unsafe { *libc::__errno_location() }
}

pub(crate) fn set_errno(errno: Errno) {
    // SAFETY: the location is this thread's own.
    unsafe { *libc::__errno_location() = errno };
}

/// Fails as a C function does.
pub(crate) fn fail<T: Returned>(errno: Errno) -> T {
    set_errno(errno);
    T::FAILED
}
