//! Threads that step runs in turn. They start on first use and sleep when idle.

use super::{Backoff, Run, Step};
use dml_device::os;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::{collections::VecDeque, mem, sync::Arc, thread, time::Duration};

/// With this many runs waiting, devices have work enough to outlast a nap, so spinning would only
/// take a CPU from someone else.
const DEEP_QUEUE: usize = 4;
const SHORT_NAP: Duration = Duration::from_micros(20);

/// A set of native threads. They end when the pool is dropped, and each run keeps its pool.
pub struct Pool(Arc<Shared>);

struct Shared {
    most_threads: usize,
    /// The CPUs that the threads stay on; any, if empty.
    cpus: Vec<u32>,
    state: Mutex<State>,
    work_arrived: Condvar,
}

#[derive(Default)]
struct State {
    runs: VecDeque<Arc<Run>>,
    threads: usize,
    /// The threads that are asleep or napping.
    sleepers: usize,
    /// Whether a thread is keeping an eye on the stalled runs. One is enough.
    watched: bool,
    /// Whether a run has arrived since that thread last looked.
    news: bool,
    closed: bool,
}

impl State {
    fn add(&mut self, run: &Arc<Run>) {
        self.runs.push_back(Arc::clone(run));
        self.news = true;
    }
}

impl Pool {
    /// A pool of up to `threads` threads, kept on `cpus` unless that is empty.
    pub fn new(threads: usize, cpus: Vec<u32>) -> Arc<Self> {
        let (state, work_arrived) = Default::default();
        Arc::new(Self(Arc::new(Shared { most_threads: threads, cpus, state, work_arrived })))
    }

    /// The most threads that it will start.
    pub fn threads(&self) -> usize {
        self.0.most_threads
    }

    /// Has the run stepped until it finishes, by a thread woken or started for it if possible.
    /// Returns false, leaving the run to the caller, if the system grants no thread at all.
    pub fn spawn(&self, run: &Arc<Run>) -> bool {
        let mut state = self.0.state.lock();
        if !self.0.work_arrived.notify_one() && state.threads < self.0.most_threads {
            let shared = Arc::clone(&self.0);
            let started =
                thread::Builder::new().name("dml-worker".into()).spawn(move || shared.serve());
            state.threads += usize::from(started.is_ok());
        }
        if state.threads > 0 {
            state.add(run);
        }
        state.threads > 0
    }

    /// Like [`Self::spawn`] for a run that is waiting for a device, which needs no thread of its
    /// own if any is awake.
    pub fn watch(&self, run: &Arc<Run>) -> bool {
        let mut state = self.0.state.lock();
        if state.sleepers == state.threads {
            drop(state);
            return self.spawn(run);
        }
        state.add(run);
        true
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.0.state.lock().closed = true;
        self.0.work_arrived.notify_all();
    }
}

impl Shared {
    fn serve(&self) {
        if !self.cpus.is_empty() {
            // A cpuset may forbid these CPUs, and then running elsewhere beats not running.
            let _ = os::bind_thread(&self.cpus);
        }
        let (mut backoff, mut stalls) = (Backoff::default(), 0);
        let mut state = self.state.lock();
        loop {
            if stalls < state.runs.len() {
                let run = state.runs.pop_front().expect("the queue is longer than `stalls`");
                // Finished runs are dropped in here, as that may drop the pool, which takes the lock.
                let (step, run) = MutexGuard::unlocked(&mut state, || {
                    let step = run.step(false);
                    (step, (step != Step::Finished).then_some(run))
                });
                state.runs.extend(run);
                if step == Step::Stalled {
                    stalls += 1;
                    continue;
                }
                backoff.reset();
            } else if !state.runs.is_empty() && !state.watched {
                self.keep_watch(&mut state, &mut backoff);
            } else if state.closed && state.runs.is_empty() {
                self.work_arrived.notify_all();
                return;
            } else {
                self.sleep(&mut state, None);
            }
            stalls = 0;
        }
    }

    /// Passes some time after a round in which every run stalled.
    fn keep_watch(&self, state: &mut MutexGuard<State>, backoff: &mut Backoff) {
        state.watched = true;
        if mem::take(&mut state.news) {
            backoff.reset();
        }
        let is_deep = state.runs.len() >= DEEP_QUEUE;
        let nap = MutexGuard::unlocked(state, || backoff.pause().or(is_deep.then_some(SHORT_NAP)));
        if nap.is_some() && !state.news {
            self.sleep(state, nap);
        }
        state.watched = false;
    }

    fn sleep(&self, state: &mut MutexGuard<State>, nap: Option<Duration>) {
        state.sleepers += 1;
        match nap {
            Some(nap) => _ = self.work_arrived.wait_for(state, nap),
            None => self.work_arrived.wait(state),
        }
        state.sleepers -= 1;
    }
}
