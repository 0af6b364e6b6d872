//! One submitter's runs: which have finished, when to wake it, and what its drains wait for.

use super::{Line, Run};
use crate::Platform;
use parking_lot::Mutex;
use std::collections::{BTreeMap, VecDeque, btree_map};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The submitter's own number for a run.
pub type SubmissionId = u32;

/// Where work runs, as far as drains care: on the CPU, or on one platform's devices.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scope(usize);

impl Scope {
    /// That of a platform's devices, or with `None`, of the CPU.
    pub fn of(platform: Option<&Platform>) -> Self {
        Self(platform.map_or(0, |platform| Arc::as_ptr(&platform.common).addr()))
    }
}

/// Runs that no drain can tell apart: those of one scope, submitted after so many barriers.
type Group = (Scope, u64);

/// Collects the ids of finished runs, and wakes the submitter once for many.
pub struct Completions {
    state: Mutex<State>,
    /// The length of [`State::finished`], for a submitter to read without the lock.
    finished_count: AtomicUsize,
    wake: Box<dyn Fn() + Send + Sync>,
}

#[derive(Default)]
struct State {
    /// How many runs of each group have yet to finish, for the groups that have any.
    groups: BTreeMap<Group, usize>,
    /// The sum of those.
    unfinished: usize,
    barriers: u64,
    /// The drains of each scope. None can finish before those ahead of it, so most can sleep.
    drains: BTreeMap<Scope, Arc<Line>>,
    finished: VecDeque<SubmissionId>,
    /// How often those have been taken.
    times_taken: u64,
}

/// A run's place among the completions.
#[derive(Clone)]
pub(super) struct Entry {
    completions: Arc<Completions>,
    group: Group,
    id: SubmissionId,
}

/// Something that a submitter has yet to be told.
#[must_use]
pub(super) struct Notification {
    completions: Arc<Completions>,
    /// Whether the submitter is running out of work in progress, so that any delay would idle threads.
    pub(super) is_urgent: bool,
    times_taken: u64,
}

/// The runs that were submitted before a drain, on the CPU and in the drain's own scope.
pub struct Barrier {
    completions: Arc<Completions>,
    scope: Scope,
    /// How many barriers there are, with this one.
    number: u64,
}

impl Completions {
    /// `wake` may be called on any thread, and more often than runs finish.
    pub fn new(wake: impl Fn() + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { state: Mutex::default(), finished_count: 0.into(), wake: Box::new(wake) })
    }

    /// Has the run's id collected when it finishes. The submitter is also woken when it goes quiet.
    pub fn enter(self: &Arc<Self>, run: &Run, id: SubmissionId, scope: Scope) {
        let mut ending = run.ending.lock();
        let mut state = self.state.lock();
        let group = (scope, state.barriers);
        if run.is_finished() {
            self.push_finished(&mut state, id);
            (self.wake)();
        } else {
            *state.groups.entry(group).or_default() += 1;
            state.unfinished += 1;
        }
        ending.entry = Some(Entry { completions: Arc::clone(self), group, id });
    }

    /// How many ids there are to take.
    pub fn finished_count(&self) -> usize {
        self.finished_count.load(Relaxed)
    }

    /// Moves the ids of the runs that have finished into `empty`, oldest first.
    pub fn take_finished(&self, empty: &mut VecDeque<SubmissionId>) {
        let mut state = self.state.lock();
        state.times_taken += 1;
        mem::swap(&mut state.finished, empty);
        self.finished_count.store(0, Relaxed);
    }

    fn push_finished(&self, state: &mut State, id: SubmissionId) {
        state.finished.push_back(id);
        self.finished_count.store(state.finished.len(), Relaxed);
    }

    /// What a drain that is submitted now must wait for.
    pub fn barrier(self: &Arc<Self>, scope: Scope) -> Barrier {
        let mut state = self.state.lock();
        state.barriers += 1;
        Barrier { completions: Arc::clone(self), scope, number: state.barriers }
    }
}

impl Entry {
    /// Notes that the run has finished, or else that it has gone quiet since.
    pub(super) fn announce(self, has_finished: bool) -> Notification {
        let mut state = self.completions.state.lock();
        if has_finished
            && let btree_map::Entry::Occupied(mut group) = state.groups.entry(self.group)
        {
            *group.get_mut() -= 1;
            if *group.get() == 0 {
                group.remove();
            }
            state.unfinished -= 1;
            self.completions.push_finished(&mut state, self.id);
        }
        let (is_urgent, times_taken) =
            (state.finished.len() >= 4 * state.unfinished, state.times_taken);
        drop(state);
        Notification { completions: self.completions, is_urgent, times_taken }
    }
}

impl Notification {
    pub(super) fn send(self) {
        (self.completions.wake)();
    }

    pub(super) fn has_same_listener(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.completions, &other.completions)
    }

    /// Whether its listener took its id anyway, before the `later` notification for the same listener.
    pub(super) fn is_outdated_by(&self, later: &Self) -> bool {
        self.times_taken != later.times_taken
    }
}

impl Barrier {
    pub(super) fn line(&self) -> Arc<Line> {
        let drains = &mut self.completions.state.lock().drains;
        drains.retain(|_, line| Arc::strong_count(line) > 1);
        Arc::clone(drains.entry(self.scope).or_default())
    }

    /// Whether all the runs before it have finished.
    pub(crate) fn is_clear(&self) -> bool {
        let groups = &self.completions.state.lock().groups;
        [Scope::of(None), self.scope]
            .iter()
            .all(|&scope| groups.range((scope, 0)..(scope, self.number)).next().is_none())
    }
}
