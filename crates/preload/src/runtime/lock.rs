//! Keeping signals, cancellation and forks from stranding a lock.

use super::kernel::{self, ALL_SIGNALS, Mask};
use std::cell::UnsafeCell;
use std::ffi::c_int;
use std::marker::PhantomData;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, old: &mut c_int) -> c_int;
}

/// While it lives, this thread takes no signal and cannot be cancelled. So no handler can enter the
/// library while it holds a lock, and the threads that it starts take none of the program's signals.
pub(crate) struct Undisturbed {
    mask: Mask,
    cancel_state: c_int,
    this_thread_only: PhantomData<*const ()>,
}

impl Undisturbed {
    pub(crate) fn begin() -> Self {
        const PTHREAD_CANCEL_DISABLE: c_int = 1;
        let mask = kernel::change_mask(libc::SIG_BLOCK, ALL_SIGNALS);
        let mut cancel_state = 0;
        // SAFETY: it only sets a flag of this thread's.
        unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut cancel_state) };
        Self { mask, cancel_state, this_thread_only: PhantomData }
    }
}

impl Drop for Undisturbed {
    fn drop(&mut self) {
        // SAFETY: it only sets a flag of this thread's.
        unsafe { pthread_setcancelstate(self.cancel_state, &mut 0) };
        kernel::change_mask(libc::SIG_SETMASK, self.mask);
    }
}

/// A lock that knows which process holds it. A child that was forked while another thread held it
/// takes it over, and starts the value afresh, since that may be half changed.
pub(crate) struct ProcessLock<T> {
    holder: AtomicUsize,
    value: UnsafeCell<Option<T>>,
}

// SAFETY: only the holder reaches the value.
unsafe impl<T: Send> Sync for ProcessLock<T> {}

impl<T: Default> ProcessLock<T> {
    const NOBODY: usize = 0;

    pub(crate) const fn new() -> Self {
        Self { holder: AtomicUsize::new(Self::NOBODY), value: UnsafeCell::new(None) }
    }

    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let process = kernel::process_id();
        let take = |holder| (holder != process).then_some(process);
        // Acquire, because the last holder released it after its changes.
        let previous = loop {
            match self.holder.fetch_update(Acquire, Relaxed, take) {
                Ok(previous) => break previous,
                Err(_) => kernel::yield_cpu(),
            }
        };
        // SAFETY: we hold the lock, and a stranded value is overwritten without being read.
        let value = unsafe {
            if previous != Self::NOBODY {
                self.value.get().write(None);
            }
            &mut *self.value.get()
        };
        let result = work(value.get_or_insert_default());
        self.holder.store(Self::NOBODY, Release);
        result
    }
}
