//! Threads that step runs in turn. They start on first use, and retire when they have been idle.

use super::backoff::Backoff;
use super::completions::Notification;
use super::context::StepState;
use super::{Run, Step};
use dml_device::os;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{hint, mem, ptr, thread};

/// How long one idle thread stays awake. Waking it would cost a submitter more than all the rest.
const IDLE_SPIN: Duration = Duration::from_micros(30);
/// How long a busy thread may delay a notification, so that one wake-up tells of many runs.
const LONGEST_SILENCE: Duration = Duration::from_micros(250);

/// About what it takes to look at a stalled run.
const STALL_TIME: Duration = Duration::from_nanos(250);

const IDLE_LIFETIME: Duration = Duration::from_secs(1);
/// Beyond this many idle threads in all pools, as when each request makes a pool, they retire sooner.
const CROWD: usize = 32;
const CROWDED_IDLE_LIFETIME: Duration = Duration::from_millis(2);
static IDLE_THREADS: AtomicUsize = AtomicUsize::new(0);

/// A set of native threads. Each run keeps its pool.
pub struct Pool(Arc<Shared>);

struct Shared {
    most_threads: usize,
    /// The CPUs that the threads stay on, as far as the process was given them; any, if empty.
    cpus: Vec<u32>,
    state: Mutex<State>,
    work_arrived: Condvar,
    /// Whether a run has arrived since a waiting thread last looked. It is set under the lock.
    has_arrival: AtomicBool,
    is_closed: AtomicBool,
}

#[derive(Default)]
struct State {
    runs: VecDeque<Arc<Run>>,
    /// Runs that need no step until they are woken, by the address of their [`StepState`].
    asleep: BTreeMap<usize, Arc<Run>>,
    threads: usize,
    /// The threads that are asleep or napping, less those that have been called for.
    sleepers: usize,
    woken: usize,
    /// Runs that arrived while a thread was awake, and could use one more.
    wakes_owed: usize,
    /// Whether a thread is keeping an eye on the stalled runs. One is enough.
    watched: bool,
    /// Whether an idle thread is awake, and no run has been promised to it.
    has_spinner: bool,
}

/// What a new run needs of the threads.
#[derive(Clone, Copy)]
enum Need {
    ThreadNow,
    ThreadSoon,
    Watching,
}

impl Pool {
    /// A pool of up to `threads` threads, kept on `cpus` unless that is empty.
    pub fn new(threads: usize, cpus: Vec<u32>) -> Arc<Self> {
        let (state, work_arrived, has_arrival, is_closed) = Default::default();
        let most_threads = threads;
        Arc::new(Self(Arc::new(Shared {
            most_threads,
            cpus,
            state,
            work_arrived,
            has_arrival,
            is_closed,
        })))
    }

    /// The most threads that it will start.
    pub fn threads(&self) -> usize {
        self.0.most_threads
    }

    /// Has a run whose [`crate::Cpu`] names this pool stepped until it is quiet, by a thread woken
    /// or started for it if possible. Returns false, leaving the run to the caller, if the system
    /// grants no thread at all.
    pub fn spawn(&self, run: &Arc<Run>) -> bool {
        self.0.add(run, Need::ThreadNow)
    }

    /// Like [`Self::spawn`], but cheaper for the caller: if a thread is awake, that wakes the next.
    pub fn submit(&self, run: &Arc<Run>) -> bool {
        self.0.add(run, Need::ThreadSoon)
    }

    /// Like [`Self::spawn`] for a run that is waiting for a device, which needs no thread of its
    /// own if any is awake.
    pub fn watch(&self, run: &Arc<Run>) -> bool {
        self.0.add(run, Need::Watching)
    }

    /// Has a run stepped again, if it is asleep here or about to be.
    pub(super) fn wake(&self, run: &StepState) {
        let mut state = self.0.state.lock();
        match state.asleep.remove(&ptr::from_ref(run).addr()) {
            Some(run) => _ = self.0.add_to(state, run, Need::Watching),
            None => run.is_woken.store(true, Relaxed),
        }
    }

    /// Has each thread end as soon as it is idle. Runs that the pool has, and their helpers, go on.
    pub fn close(&self) {
        let _state = self.0.state.lock();
        self.0.is_closed.store(true, Relaxed);
        self.0.work_arrived.notify_all();
    }

    /// Whether it has been closed.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.0.is_closed.load(Relaxed)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.close();
    }
}

/// A notification that a thread delays while it has other work.
#[derive(Default)]
struct Delayed(Option<(Notification, Instant)>);

impl Delayed {
    fn add(&mut self, notification: Notification) {
        if self.0.as_ref().is_some_and(|(older, _)| !older.has_same_listener(&notification)) {
            self.send();
        }
        self.0.take_if(|(older, _)| older.is_outdated_by(&notification));
        let is_urgent = notification.is_urgent;
        self.0.get_or_insert_with(|| (notification, Instant::now()));
        if is_urgent {
            self.send();
        }
    }

    fn send_if_old(&mut self) {
        if self.0.as_ref().is_some_and(|(_, since)| since.elapsed() >= LONGEST_SILENCE) {
            self.send();
        }
    }

    fn send(&mut self) {
        self.0.take().into_iter().for_each(|(notification, _)| notification.send());
    }
}

/// Steps a run once, and then on while it advances, for as long as `stalls` stalled runs take. The
/// turn has stalled only if its first step did.
fn take_turn(run: &Run, stalls: usize, delayed: &mut Delayed) -> Step {
    let mut take_step = || {
        let (step, notification) = run.step(false);
        notification.into_iter().for_each(|notification| delayed.add(notification));
        delayed.send_if_old();
        step
    };
    let first = take_step();
    if first != Step::Advanced || stalls == 0 {
        return first;
    }
    let (started, time) = (Instant::now(), STALL_TIME * stalls.try_into().unwrap_or(u32::MAX));
    while started.elapsed() < time {
        match take_step() {
            Step::Advanced => {}
            Step::Stalled(_) => break,
            step @ (Step::Quiet | Step::Asleep) => return step,
        }
    }
    Step::Advanced
}

impl Shared {
    fn add(self: &Arc<Self>, run: &Arc<Run>, need: Need) -> bool {
        self.add_to(self.state.lock(), Arc::clone(run), need)
    }

    fn add_to(self: &Arc<Self>, mut state: MutexGuard<State>, run: Arc<Run>, need: Need) -> bool {
        let is_anyone_awake = state.sleepers < state.threads;
        let must_wake = match need {
            _ if mem::take(&mut state.has_spinner) => false,
            Need::Watching if is_anyone_awake => false,
            Need::ThreadSoon if is_anyone_awake => {
                state.wakes_owed += 1;
                false
            }
            _ => self.enlist(&mut state),
        };
        if state.threads == 0 {
            return false;
        }
        state.runs.push_back(run);
        self.has_arrival.store(true, Relaxed);
        // A thread that is woken may take this one's CPU, and must not find the lock held.
        drop(state);
        if must_wake {
            self.work_arrived.notify_one();
        }
        true
    }

    /// Finds one more thread: says to wake a sleeper, or else starts one if it may.
    fn enlist(self: &Arc<Self>, state: &mut State) -> bool {
        if state.sleepers > 0 {
            state.sleepers -= 1;
            state.woken += 1;
            return true;
        }
        if state.threads < self.most_threads {
            let shared = Arc::clone(self);
            let started =
                thread::Builder::new().name("dml-worker".into()).spawn(move || shared.serve());
            state.threads += usize::from(started.is_ok());
        }
        false
    }

    fn serve(self: &Arc<Self>) {
        // A thread starts on its maker's CPUs, which may be one node's. If the process was given none
        // of the pool's, then running elsewhere beats not running.
        if self.cpus.is_empty() || !os::keep_thread_on(Some(&self.cpus)).unwrap_or(false) {
            _ = os::keep_thread_on(None);
        }
        let (mut backoff, mut delayed, mut stalls) = (Backoff::default(), Delayed::default(), 0);
        // For how long all the runs that have stalled in this round can be left alone.
        let mut slack = Duration::MAX;
        let mut state = self.state.lock();
        loop {
            if stalls < state.runs.len() {
                if let Step::Stalled(own) = self.step_next(&mut state, &mut delayed, stalls) {
                    (stalls, slack) = (stalls + 1, slack.min(own));
                    continue;
                }
                backoff.reset();
            } else if delayed.0.is_some() {
                MutexGuard::unlocked(&mut state, || delayed.send());
            } else if !state.runs.is_empty() && !state.watched {
                self.keep_watch(&mut state, &mut backoff, slack);
            } else if !self.await_work(&mut state) {
                state.threads -= 1;
                return;
            }
            (stalls, slack) = (0, Duration::MAX);
        }
    }

    /// Gives the next run its turn, which is the longer the more runs have just stalled. Thousands
    /// that wait for a device would otherwise leave no time for those that have work to do.
    fn step_next(
        self: &Arc<Self>,
        state: &mut MutexGuard<State>,
        delayed: &mut Delayed,
        stalls: usize,
    ) -> Step {
        let run = state.runs.pop_front().expect("the caller has seen a run");
        let wants_help = state.wakes_owed > 0 && !state.runs.is_empty();
        state.wakes_owed = if wants_help { state.wakes_owed - 1 } else { 0 };
        let must_wake = wants_help && self.enlist(state);
        // Quiet runs are dropped in here, as that may drop the pool, which takes the lock.
        let (step, run) = MutexGuard::unlocked(state, || {
            if must_wake {
                self.work_arrived.notify_one();
            }
            let step = take_turn(&run, stalls, delayed);
            (step, (step != Step::Quiet).then_some(run))
        });
        match run {
            Some(run) if step == Step::Asleep && !run.step_state.is_woken.swap(false, Relaxed) => {
                state.asleep.insert(Arc::as_ptr(&run.step_state).addr(), run);
            }
            run => state.runs.extend(run),
        }
        step
    }

    /// Passes some time after a round in which every run stalled.
    fn keep_watch(
        &self,
        state: &mut MutexGuard<State>,
        backoff: &mut Backoff,
        mut slack: Duration,
    ) {
        state.watched = true;
        if self.has_arrival.swap(false, Relaxed) {
            backoff.reset();
            // The round may have missed the newcomer.
            slack = Duration::ZERO;
        }
        let runs = state.runs.len();
        let nap = MutexGuard::unlocked(state, || backoff.pause(slack, runs));
        if let Some(nap) = nap.filter(|_| !self.has_arrival.load(Relaxed)) {
            self.sleep(state, nap);
        }
        state.watched = false;
    }

    /// Waits until there may be something to do, or gives false if the thread should retire. It
    /// never retires while there are runs that no other thread watches, and the last one stays for
    /// those that are asleep, in case no other can be made.
    fn await_work(&self, state: &mut MutexGuard<State>) -> bool {
        let is_needed = |state: &State| {
            !state.runs.is_empty() && !state.watched
                || state.threads == 1 && !state.asleep.is_empty()
        };
        if self.is_closed.load(Relaxed) && !is_needed(state) {
            return false;
        }
        if !state.has_spinner && state.runs.is_empty() && self.spin(state) {
            return true;
        }
        let is_crowded = IDLE_THREADS.fetch_add(1, Relaxed) >= CROWD;
        let lifetime = if is_crowded { CROWDED_IDLE_LIFETIME } else { IDLE_LIFETIME };
        let was_woken = self.sleep(state, lifetime);
        IDLE_THREADS.fetch_sub(1, Relaxed);
        was_woken || is_needed(state)
    }

    /// Stays awake for a moment, and says whether there is anything to look at.
    fn spin(&self, state: &mut MutexGuard<State>) -> bool {
        state.has_spinner = true;
        self.has_arrival.store(false, Relaxed);
        MutexGuard::unlocked(state, || {
            let started = Instant::now();
            while !self.has_arrival.load(Relaxed) && started.elapsed() < IDLE_SPIN {
                hint::spin_loop();
            }
        });
        state.has_spinner = false;
        !state.runs.is_empty() || self.is_closed.load(Relaxed) && state.asleep.is_empty()
    }

    /// Says whether a thread was called for meanwhile, in which case this one answers.
    fn sleep(&self, state: &mut MutexGuard<State>, time: Duration) -> bool {
        state.sleepers += 1;
        self.work_arrived.wait_for(state, time);
        let is_called = state.woken > 0;
        *(if is_called { &mut state.woken } else { &mut state.sleepers }) -= 1;
        is_called
    }
}

#[test]
fn a_run_with_work_is_not_held_to_one_step_a_round() {
    use crate::{Conclusion, Cpu, Outputs, Status};
    const STALLED: usize = 10_000;
    const PIECES: usize = 200;
    static LOOKS: AtomicUsize = AtomicUsize::new(0);

    let cpu = Cpu { pool: Pool::new(1, Vec::new()), ..Cpu::from_environment().unwrap() };
    let stalled = Vec::from_iter((0..STALLED).map(|_| {
        Run::new(cpu.clone(), |context| async move {
            loop {
                LOOKS.fetch_add(1, Relaxed);
                context.stall().await;
            }
        })
    }));
    assert!(stalled.iter().all(|run| cpu.pool.watch(run)));
    let busy = Run::new(cpu.clone(), |context| async move {
        let before = LOOKS.load(Relaxed);
        for _ in 0..PIECES {
            context.take_turns().await;
        }
        let completed = (LOOKS.load(Relaxed) - before) / STALLED;
        Conclusion::from(Ok(Outputs { completed, ..Outputs::bare(Status::Ok) }))
    });
    cpu.pool.spawn(&busy);
    assert!(busy.wait(super::Wait { helps: false, ..Default::default() }));
    let rounds = busy.take_conclusion().unwrap().outputs.unwrap().completed;
    assert!(rounds < PIECES / 4, "{rounds} rounds");
    assert!(stalled.iter().all(|run| run.stop()));
}
