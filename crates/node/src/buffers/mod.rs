//! The rule for buffers in flight, and the one type that keeps it.
//!
//! Work may outlast the native call that began it only under a [`Loan`]. Where the [`Lender`] can
//! make none, the work finishes before the call returns. A loan guards against three things:
//!
//! | JavaScript can | Guard |
//! |---|---|
//! | drop or transfer a buffer | `store`: a share in its bytes. Shared memory needs only a reference |
//! | transfer it to a new length, on Node 20 and 22 | `pin` |
//! | end the thread, which frees other addons' buffers whoever holds them | `teardown` |
//!
//! Nothing here is `Send`: V8 frees bytes through an allocator that belongs to their thread.

#[cfg(target_os = "linux")]
mod mapping;
mod pin;
mod store;
mod teardown;

#[cfg(target_os = "linux")]
pub(crate) use mapping::Mapping;

use crate::js::{Bytes, Env, Reference, Value};
use dml_job::Run;
use slab::Slab;
use smallvec::{SmallVec, smallvec};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::{mem, rc::Rc, sync::Arc};
use store::{Store, Stores};
use teardown::TeardownWatch;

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

/// A run's right to use held buffers. It lasts until its one [`Lender::end`].
#[must_use]
pub(crate) struct Loan(u32);

#[derive(Default)]
struct Loans {
    open: Slab<(Arc<Run>, Holds)>,
    /// Those that have ended, but whose memory a device may still write to.
    overdue: BTreeMap<OverdueId, OverdueLoan>,
    last_overdue_id: u32,
}

/// Names a loan that ended before its device had answered.
pub(crate) type OverdueId = NonZeroU32;

struct OverdueLoan {
    run: Arc<Run>,
    holds: Holds,
    /// An addon may free a buffer's bytes along with its object, which a hold does not keep.
    views: Vec<Reference>,
}

pub(crate) struct Lender {
    loans: Rc<RefCell<Loans>>,
    /// What it takes to hold memory that is not shared; `None` where that cannot be done.
    unshared: Option<(Stores, TeardownWatch)>,
}

impl Lender {
    /// `shared` is any shared memory. Other runtimes imitate parts of Node, so the caller must know
    /// whether this one is the real thing.
    pub(crate) fn new(env: Env, shared: Bytes, is_node: bool) -> Self {
        let loans = Rc::<RefCell<Loans>>::default();
        let watched = Rc::clone(&loans);
        let unshared = is_node.then(|| Stores::detect(env, shared)).flatten().and_then(|stores| {
            Some((stores, TeardownWatch::new(env, move || watched.borrow_mut().stop_all())?))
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
        let loan = Loan(self.loans.borrow_mut().open.insert((Arc::clone(run), holds)) as u32);
        self.update_watch();
        loan
    }

    /// Lets go of a finished run's buffers, as soon as no device can reach them. If one still can,
    /// whoever has the job's views must pass them to [`Self::keep_views`].
    pub(crate) fn end(&self, &Loan(key): &Loan) -> Option<OverdueId> {
        let mut loans = self.loans.borrow_mut();
        let late = loans.open.try_remove(key as usize).filter(|(run, _)| !run.is_quiet());
        let overdue_id = late.map(|(run, holds)| loans.add_overdue(run, holds));
        drop(loans);
        self.update_watch();
        overdue_id
    }

    /// Keeps a job's views, or arrays of them, for as long as its loan is overdue.
    pub(crate) fn keep_views(&self, overdue_id: OverdueId, views: &[Value]) {
        let mut loans = self.loans.borrow_mut();
        if let Some(loan) = loans.overdue.get_mut(&overdue_id).filter(|loan| loan.views.is_empty())
        {
            loan.views.extend(views.iter().filter_map(|&view| Reference::new(view, true).ok()));
        }
    }

    /// Lets go of the buffers that late devices have finished with.
    pub(crate) fn sweep(&self) {
        self.loans.borrow_mut().overdue.retain(|_, OverdueLoan { run, .. }| {
            // A pool thread watches each too, unless none could be made.
            run.poll();
            !run.is_quiet()
        });
        self.update_watch();
    }

    /// Whether a device can still reach the memory of this loan.
    pub(crate) fn is_overdue(&self, id: OverdueId) -> bool {
        self.loans.borrow().overdue.get(&id).is_some_and(|loan| !loan.run.is_quiet())
    }

    pub(crate) fn has_loans(&self) -> bool {
        let loans = self.loans.borrow();
        !loans.open.is_empty() || !loans.overdue.is_empty()
    }

    fn update_watch(&self) {
        if let Some((_, teardown)) = &self.unshared {
            teardown.watch(self.has_loans());
        }
    }
}

impl Drop for Lender {
    fn drop(&mut self) {
        self.loans.borrow_mut().stop_all();
    }
}

impl Loans {
    fn add_overdue(&mut self, run: Arc<Run>, holds: Holds) -> OverdueId {
        loop {
            self.last_overdue_id = self.last_overdue_id.wrapping_add(1);
            if let Some(overdue_id) = OverdueId::new(self.last_overdue_id)
                && !self.overdue.contains_key(&overdue_id)
            {
                self.overdue.insert(overdue_id, OverdueLoan { run, holds, views: Vec::new() });
                return overdue_id;
            }
        }
    }

    /// Nobody is left to want the results.
    fn stop_all(&mut self) {
        let open =
            self.open.drain().map(|(run, holds)| OverdueLoan { run, holds, views: Vec::new() });
        let all = Vec::from_iter(mem::take(&mut self.overdue).into_values().chain(open));
        all.iter().for_each(|loan| loan.run.cancel());
        for OverdueLoan { run, holds, views: _views } in all {
            if !run.stop() {
                // A real device has missed its timeout. Leaking is all that can be done for it.
                mem::forget(holds);
            }
        }
    }
}
