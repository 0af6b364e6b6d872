//! The rule for buffers in flight, and the one type that keeps it.
//!
//! Work may outlast the native call that began it only under a [`Loan`]. Where the [`Keeper`] can
//! make none, the work finishes before the call returns. A loan guards against three things:
//!
//! | JavaScript can | Guard |
//! |---|---|
//! | drop or transfer a buffer | `store`: a share in its bytes. Shared memory needs only a reference |
//! | transfer it to a new length, on Node 20 and 22 | `pin` |
//! | end the thread, which frees other addons' buffers whoever holds them | `lookout` |
//!
//! Nothing here is `Send`: V8 frees bytes through an allocator that belongs to their thread.

mod lookout;
mod pin;
mod store;

use crate::js::{Bytes, Env, Reference, Value};
use dml_job::Run;
use lookout::Lookout;
use slab::Slab;
use smallvec::{SmallVec, smallvec};
use std::cell::RefCell;
use std::{mem, rc::Rc, sync::Arc};
use store::{Store, Stores};

#[expect(dead_code, reason = "each is kept only to be dropped")]
enum Hold {
    Store(Store),
    Shared(Reference),
    Common(Rc<Holds>),
}

/// Keeps the bytes of some buffers alive and in place.
pub(crate) struct Holds {
    _each: SmallVec<[Hold; 2]>,
}

impl Holds {
    /// The same holds, for one more user.
    pub(crate) fn share(self: &Rc<Self>) -> Self {
        Self { _each: smallvec![Hold::Common(Rc::clone(self))] }
    }
}

/// A run's right to use held buffers. It lasts until [`Keeper::end`].
#[must_use]
pub(crate) struct Loan(usize);

#[derive(Default)]
struct Loans {
    open: Slab<(Arc<Run>, Holds)>,
    /// Those that have ended, but whose memory a device may still write to.
    stranded: Vec<(Arc<Run>, Holds)>,
}

pub(crate) struct Keeper {
    loans: Rc<RefCell<Loans>>,
    /// What it takes to hold memory that is not shared; `None` where that cannot be done.
    unshared: Option<(Stores, Lookout)>,
}

impl Keeper {
    /// `shared` is any shared memory. Other runtimes imitate parts of Node, so the caller must know
    /// whether this one is the real thing.
    pub(crate) fn new(env: Env, shared: Bytes, is_node: bool) -> Self {
        let loans = Rc::<RefCell<Loans>>::default();
        let watched = Rc::clone(&loans);
        let unshared = is_node.then(|| Stores::detect(env, shared)).flatten().and_then(|stores| {
            Some((stores, Lookout::new(env, move || watched.borrow_mut().stop_all())?))
        });
        Self { loans, unshared }
    }

    pub(crate) const fn holds_unshared_memory(&self) -> bool {
        self.unshared.is_some()
    }

    /// Holds all of these buffers, or none. Runs no JavaScript.
    pub(crate) fn hold(&self, views: &[Value]) -> Option<Holds> {
        let hold = |bytes: Bytes| match &self.unshared {
            Some((stores, _)) => stores.hold(bytes).map(Hold::Store),
            None if bytes.are_shared() => Reference::new(bytes.buffer, true).ok().map(Hold::Shared),
            None => None,
        };
        views
            .iter()
            .map(|view| hold(view.bytes()?))
            .collect::<Option<_>>()
            .map(|each| Holds { _each: each })
    }

    /// Call it before the run's first step.
    pub(crate) fn lend(&self, run: &Arc<Run>, holds: Holds) -> Loan {
        let loan = Loan(self.loans.borrow_mut().open.insert((Arc::clone(run), holds)));
        self.post_lookout();
        loan
    }

    /// Lets go of a finished run's buffers, as soon as no device can reach them.
    pub(crate) fn end(&self, Loan(key): Loan) {
        {
            let loans = &mut *self.loans.borrow_mut();
            loans.stranded.extend(loans.open.try_remove(key).filter(|(run, _)| !run.is_quiet()));
        }
        self.post_lookout();
    }

    /// Lets go of the buffers that late devices have finished with, and counts the jobs that remain.
    pub(crate) fn sweep(&self) -> usize {
        let mut loans = self.loans.borrow_mut();
        // A pool thread watches each too, unless none could be made.
        loans.stranded.iter().for_each(|(run, _)| run.poll());
        loans.stranded.retain(|(run, _)| !run.is_quiet());
        let count = loans.stranded.len();
        drop(loans);
        self.post_lookout();
        count
    }

    pub(crate) fn has_loans(&self) -> bool {
        let loans = self.loans.borrow();
        !loans.open.is_empty() || !loans.stranded.is_empty()
    }

    fn post_lookout(&self) {
        if let Some((_, lookout)) = &self.unshared {
            lookout.watch(self.has_loans());
        }
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.loans.borrow_mut().stop_all();
    }
}

impl Loans {
    /// Nobody is left to want the results.
    fn stop_all(&mut self) {
        self.stranded.extend(self.open.drain());
        self.stranded.iter().for_each(|(run, _)| run.cancel());
        for (run, holds) in self.stranded.drain(..) {
            if !run.stop() {
                // A real device has missed its timeout. Leaking is all that can be done for it.
                mem::forget(holds);
            }
        }
    }
}
