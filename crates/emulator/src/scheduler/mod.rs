//! The threads that serve as one device's engines.

mod backlog;
mod clock;
mod portal;
mod speed_watch;

pub(crate) use clock::Speed;
pub(crate) use speed_watch::SpeedWatch;

use crate::engine::{Completion, Engine, Step, bare_answer};
use crate::pages::Pages;
use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::{Failure, FailurePlan, Rules};
use backlog::{Backlog, Task};
use dml_cpu::Kernels;
use dml_descriptor::{Code, Descriptor, Exchange};
use dml_device::{Device, Portal, trace};
use fastrand::Rng;
use portal::EmulatedPortal;
use std::panic::{self, AssertUnwindSafe};
use std::time::{Duration, Instant};
use std::{hint, io, sync::Arc, thread};

/// An engine with nothing to do for this long ends its thread, unless engines are being kept.
const IDLE_LIFETIME: Duration = Duration::from_millis(500);
/// The same once the emulator is closed, when only its last jobs can bring more.
const CLOSED_IDLE_LIFETIME: Duration = Duration::from_millis(1);
/// The longest that an engine spins, for more work or for a time too near to sleep until.
const SPIN: Duration = Duration::from_micros(20);
/// With this many descriptors unfinished, those behind make up for oversleeping, so nothing spins.
const DEEP_BACKLOG: usize = 8;

/// What all of an emulator's devices have in common.
pub(crate) struct Setting {
    pub(crate) pages: Pages,
    pub(crate) kernels: &'static Kernels,
    pub(crate) speed: Speed,
    pub(crate) takes_liberties: bool,
    pub(crate) prints_exchanges: bool,
    pub(crate) speed_watch: SpeedWatch,
}

pub(crate) struct Scheduler {
    device: Device,
    setting: Arc<Setting>,
    state: Mutex<State>,
    work_arrived: Condvar,
    step_finished: Condvar,
}

struct State {
    backlog: Backlog,
    engines: usize,
    /// Those of them whose threads are still being set up.
    starting: usize,
    /// The engines that are in the middle of a step.
    running: usize,
    /// When a sleeping engine will next wake by itself. The others need not watch the clock.
    alarm: Option<Instant>,
    /// Whether idle engines stay.
    is_resident: bool,
    is_paused: bool,
    /// Whether it takes nothing from its queues.
    is_silent: bool,
    plan: Option<FailurePlan>,
    is_closed: bool,
    rng: Rng,
}

impl State {
    fn is_stopped(&self) -> bool {
        !self.is_closed && (self.is_paused || self.is_silent)
    }

    /// When there is next something to do that no sleeping engine will wake for.
    fn unwatched_due(&self) -> Option<Instant> {
        let due = self.backlog.next_due().filter(|_| !self.is_stopped())?;
        self.alarm.is_none_or(|alarm| due < alarm).then_some(due)
    }
}

impl Scheduler {
    pub(crate) fn new(device: Device, setting: Arc<Setting>, seed: u64) -> Arc<Self> {
        let state = Mutex::new(State {
            backlog: Backlog::new(device.queues.len(), setting.speed),
            engines: 0,
            starting: 0,
            running: 0,
            alarm: None,
            is_resident: false,
            is_paused: false,
            is_silent: false,
            plan: None,
            is_closed: false,
            rng: Rng::with_seed(seed),
        });
        Arc::new(Self {
            device,
            setting,
            state,
            work_arrived: Condvar::new(),
            step_finished: Condvar::new(),
        })
    }

    pub(crate) fn portal(self: &Arc<Self>, name: &str) -> Option<Box<dyn Portal>> {
        let queue = self.position_of(name)?;
        Some(Box::new(EmulatedPortal { scheduler: Arc::clone(self), queue }))
    }

    pub(crate) fn start(self: &Arc<Self>) -> io::Result<()> {
        let mut state = self.state.lock();
        self.staff(&mut state, usize::MAX)?;
        self.step_finished.wait_while(&mut state, |state| state.starting > 0);
        Ok(())
    }

    pub(crate) fn watch(&self, name: &str) -> Option<impl Fn() -> bool + use<'_>> {
        let queue = self.position_of(name)?;
        let ticket = self.state.lock().backlog.next_ticket(queue);
        Some(move || !self.state.lock().backlog.has_any_before(ticket))
    }

    pub(crate) fn busy_time(&self, name: &str) -> Option<Duration> {
        Some(self.state.lock().backlog.busy_time(self.position_of(name)?))
    }

    fn position_of(&self, queue: &str) -> Option<usize> {
        self.device.queues.iter().position(|each| each.name == queue)
    }

    pub(crate) fn keep_engines(&self, keep: bool) {
        self.change(|state| state.is_resident = keep);
    }

    pub(crate) fn set_paused(&self, is_paused: bool) {
        self.change(|state| state.is_paused = is_paused);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.state.lock().is_stopped()
    }

    pub(crate) fn fail(&self, plan: Option<FailurePlan>) {
        self.change(|state| {
            (state.plan, state.is_silent) = (plan, plan == Some(Failure::Silent.into()));
            if plan.is_none() {
                state.backlog.release_withheld();
            }
        });
    }

    pub(crate) fn close(&self) {
        self.change(|state| {
            state.is_closed = true;
            state.backlog.release_withheld();
            state.backlog.hurry();
        });
    }

    /// If the change stops the device, no record is written once this has returned.
    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state.lock();
        if state.is_stopped() {
            state.backlog.restart_clock();
        }
        change(&mut state);
        self.work_arrived.notify_all();
        self.step_finished.wait_while(&mut state, |state| state.is_stopped() && state.running > 0);
    }

    /// Starts engines until there are `wanted`, or all that the device has. One is enough to get
    /// any work done, so only the lack of that is an error.
    fn staff(self: &Arc<Self>, state: &mut State, wanted: usize) -> io::Result<()> {
        while state.engines < wanted.min(self.device.engine_groups.len().max(1)) {
            let scheduler = Arc::clone(self);
            match thread::Builder::new().name("dml-engine".into()).spawn(move || scheduler.serve())
            {
                Ok(_) => (state.engines, state.starting) = (state.engines + 1, state.starting + 1),
                Err(error) if state.engines == 0 => return Err(error),
                Err(_) => break,
            }
        }
        Ok(())
    }

    /// Wakes an engine if there is something to do that none will wake for.
    fn rouse(&self, state: &State) {
        if state.unwatched_due().is_some() {
            self.work_arrived.notify_one();
        }
    }

    fn serve(&self) {
        let (mut state, mut members) = (self.state.lock(), Vec::new());
        state.starting -= 1;
        self.step_finished.notify_all();
        while let Some(task) = self.next_task(&mut state) {
            let plan = state.plan.as_mut().filter(|_| task.batch.is_none());
            let failure = plan.and_then(|plan| plan.failure_of(&task.descriptor));
            if failure == Some(Failure::Silent) && !state.is_closed {
                state.backlog.withhold(task);
                continue;
            }
            let (ticket, arrival, began) = (task.ticket, task.arrival, Instant::now());
            let rng = state.rng.fork();
            state.running += 1;
            let step = MutexGuard::unlocked(&mut state, || {
                let descriptor = task.descriptor;
                let step = AssertUnwindSafe(|| self.step(task, failure, rng, &mut members));
                // A bug must not end the engine, as a job, a pause or a drain would wait for ever.
                panic::catch_unwind(step)
                    .unwrap_or_else(|_| self.answer_with(&descriptor, Code::HardwareError as u8))
            });
            let (now, engines) = (Instant::now(), state.running as u32);
            let bytes = members.iter().map(|member| member.bytes).sum::<usize>() + step.bytes();
            self.setting.speed_watch.note(bytes, (now - began) / engines);
            state.backlog.schedule(ticket, arrival, &mut members, step);
            state.backlog.fire(now);
            state.running -= 1;
            self.step_finished.notify_all();
        }
        state.engines -= 1;
    }

    fn step(
        &self,
        task: Task,
        failure: Option<Failure>,
        rng: Rng,
        members: &mut Vec<Completion>,
    ) -> Step {
        let Setting { ref pages, kernels, takes_liberties, prints_exchanges, .. } = *self.setting;
        let (queue, descriptor) = (&self.device.queues[task.ticket.queue], task.descriptor);
        let rules = Rules { capabilities: self.device.capabilities, queue, takes_liberties };
        let mut engine =
            Engine { rules, pages, kernels, rng, corrupts: failure == Some(Failure::Corrupt) };
        // SAFETY: the descriptor came through `Portal::submit`, whose caller vouched for it.
        let step = unsafe {
            match (task.batch, failure) {
                (Some(batch), _) => engine.continue_batch(&descriptor, batch, members),
                (None, Some(Failure::Status(status))) => {
                    self.answer_with(&descriptor, status.get())
                }
                (None, _) => engine.begin(&descriptor, members),
            }
        };
        // Before the record is written, since the program may exit as soon as it sees that.
        if prints_exchanges && let Step::Done(Completion { answer, .. }) = step {
            let record = answer.map(|(_, record)| record);
            trace::print(&Exchange { queue: queue.name.clone(), descriptor, record });
        }
        step
    }

    /// Answers as a broken device does.
    fn answer_with(&self, descriptor: &Descriptor, status: u8) -> Step {
        let answer = bare_answer(descriptor, status);
        let answer = answer.filter(|&(address, _)| self.setting.pages.can_answer_at(address));
        Step::Done(Completion { bytes: 0, answer })
    }

    /// Writes records as they fall due until there is a task, or `None` if the engine is not needed.
    fn next_task(&self, state: &mut MutexGuard<State>) -> Option<Task> {
        let idle_since = Instant::now();
        let mut now = idle_since;
        loop {
            if !state.is_stopped() {
                state.backlog.fire(now);
                if let Some(task) = state.backlog.take(now) {
                    return Some(task);
                }
            }
            let (unfinished, idle) = (state.backlog.len(), now - idle_since);
            let stays = state.is_resident && !state.is_closed;
            let lifetime = if state.is_closed { CLOSED_IDLE_LIFETIME } else { IDLE_LIFETIME };
            match state.unwatched_due() {
                Some(due) if due < now + SPIN && unfinished < DEEP_BACKLOG => spin(state),
                Some(due) => {
                    state.alarm = Some(due);
                    self.work_arrived.wait_until(state, due);
                    state.alarm.take_if(|alarm| *alarm == due);
                }
                // Work tends to come in runs.
                None if unfinished == 0 && idle < SPIN => spin(state),
                None if stays => self.work_arrived.wait(state),
                None if unfinished == 0 && idle >= lifetime => return None,
                None => self.work_arrived.wait_for(state, lifetime),
            }
            now = Instant::now();
        }
    }
}

fn spin(state: &mut MutexGuard<State>) {
    MutexGuard::unlocked(state, || (0..16).for_each(|_| hint::spin_loop()));
}

#[cfg(test)]
mod tests {
    use super::*;
    use dml_cpu::Isa;
    use dml_descriptor::{Command, Op};
    use dml_device::RecordSlot;
    use std::sync::LazyLock;

    #[test]
    fn a_panic_is_answered_as_a_hardware_error_and_the_engine_lives_on() {
        let setting = Setting {
            pages: Pages::new(0.0, None),
            kernels: Kernels::best_up_to(Isa::Portable),
            speed: Speed::UNLIMITED,
            takes_liberties: false,
            prints_exchanges: false,
            speed_watch: SpeedWatch::new(None),
        };
        let scheduler = Scheduler::new(crate::plain_machine().devices.remove(0), setting.into(), 0);
        static SLOTS: LazyLock<[RecordSlot; 2]> = LazyLock::new(Default::default);
        let slots = &*SLOTS;
        // The device has no second queue, so its only engine panics on a descriptor from that.
        let mut backlog = Backlog::new(2, Speed::UNLIMITED);
        for (queue, slot) in [1, 0].into_iter().zip(slots) {
            let descriptor = Command::new(Op::Nop).encode(slot.address());
            // SAFETY: a nop has no memory but its record, which is static.
            unsafe { backlog.push(queue, descriptor, Instant::now()) };
        }
        scheduler.state.lock().backlog = backlog;
        scheduler.start().unwrap();

        let started = Instant::now();
        while !slots[1].is_answered() {
            assert!(started.elapsed() < Duration::from_secs(30), "the engine has died");
            thread::yield_now();
        }
        let codes = slots.each_ref().map(|slot| slot.read().unwrap().code());
        assert_eq!(codes, [Code::HardwareError as u8, Code::Success as u8]);
        // A pause waits for these.
        assert_eq!(scheduler.state.lock().running, 0);
    }
}
