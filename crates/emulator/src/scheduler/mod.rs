//! One device's bounded queues, and the threads that serve as its engines.

use crate::engine::Engine;
use crate::pages::Pages;
use dml_cpu::Kernels;
use dml_descriptor::{Code, Descriptor, Op, Opcode, Outcome, Record};
use dml_device::{Device, Mode, Portal, RecordSlot};
use fastrand::Rng;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::collections::VecDeque;
use std::time::{Duration, Instant};
use std::{hint, io, sync::Arc, thread};

/// An engine with nothing to do for this long ends its thread, so an emulator needs no shutdown.
const IDLE_LIFETIME: Duration = Duration::from_millis(500);
/// How long an idle engine spins before it sleeps, since work tends to come in runs.
const IDLE_SPIN: Duration = Duration::from_micros(20);

pub(crate) struct Scheduler {
    device: Device,
    pages: Arc<Pages>,
    kernels: &'static Kernels,
    state: Mutex<State>,
    work_arrived: Condvar,
    work_finished: Condvar,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Ticket {
    queue: usize,
    number: u64,
}

struct State {
    /// The entries of all queues, oldest first.
    waiting: VecDeque<(Ticket, Descriptor)>,
    /// How many of those each queue has.
    occupancy: Vec<usize>,
    running: Vec<Ticket>,
    tickets_issued: u64,
    engines: usize,
    paused: bool,
    rng: Rng,
}

impl Scheduler {
    pub(crate) fn new(
        device: Device,
        pages: Arc<Pages>,
        kernels: &'static Kernels,
        seed: u64,
    ) -> Arc<Self> {
        let state = Mutex::new(State {
            waiting: VecDeque::new(),
            occupancy: vec![0; device.queues.len()],
            running: Vec::new(),
            tickets_issued: 0,
            engines: 0,
            paused: false,
            rng: Rng::with_seed(seed),
        });
        Arc::new(Self {
            device,
            pages,
            kernels,
            state,
            work_arrived: Condvar::new(),
            work_finished: Condvar::new(),
        })
    }

    pub(crate) fn portal(self: &Arc<Self>, name: &str) -> Option<Box<dyn Portal>> {
        let queue = self.device.queues.iter().position(|queue| queue.name == name)?;
        Some(Box::new(EmulatedPortal { scheduler: Arc::clone(self), queue }))
    }

    pub(crate) fn start(self: &Arc<Self>) -> io::Result<()> {
        self.staff(&mut self.state.lock())
    }

    pub(crate) fn pause(&self) {
        let mut state = self.state.lock();
        state.paused = true;
        self.work_finished
            .wait_while(&mut state, |state| state.paused && !state.running.is_empty());
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.state.lock().paused
    }

    pub(crate) fn resume(&self) {
        self.state.lock().paused = false;
        self.work_arrived.notify_all();
    }

    /// Starts another engine if the device has one to spare and the work could use it.
    fn staff(self: &Arc<Self>, state: &mut State) -> io::Result<()> {
        let busy = state.waiting.len() + state.running.len();
        if state.engines < self.device.engines.max(1) && state.engines <= busy {
            let scheduler = Arc::clone(self);
            match thread::Builder::new().name("dml-engine".into()).spawn(move || scheduler.serve())
            {
                Ok(_) => state.engines += 1,
                Err(error) if state.engines == 0 => return Err(error),
                Err(_) => {}
            }
        }
        Ok(())
    }

    fn serve(&self) {
        let mut state = self.state.lock();
        while let Some((ticket, descriptor)) = self.next(&mut state) {
            // As on a device, the entry is free once an engine has the descriptor.
            state.occupancy[ticket.queue] -= 1;
            state.running.push(ticket);
            if descriptor.opcode() == Opcode::Drain as u8 {
                // 3.12: a drain follows all earlier descriptors of its queue.
                let is_earlier =
                    |other: &Ticket| other.queue == ticket.queue && other.number < ticket.number;
                self.work_finished
                    .wait_while(&mut state, |state| state.running.iter().any(is_earlier));
            }
            let mut engine = Engine {
                capabilities: self.device.capabilities,
                queue: &self.device.queues[ticket.queue],
                pages: &self.pages,
                kernels: self.kernels,
                rng: state.rng.fork(),
            };
            // SAFETY: the descriptor came through `Portal::submit`, whose caller vouched for it.
            MutexGuard::unlocked(&mut state, || unsafe { engine.execute(&descriptor, false) });
            state.running.retain(|&other| other != ticket);
            self.work_finished.notify_all();
        }
        state.engines -= 1;
    }

    fn next(&self, state: &mut MutexGuard<State>) -> Option<(Ticket, Descriptor)> {
        let idle_since = Instant::now();
        while state.paused || state.waiting.is_empty() {
            if idle_since.elapsed() < IDLE_SPIN {
                MutexGuard::unlocked(state, || (0..16).for_each(|_| hint::spin_loop()));
            } else if self.work_arrived.wait_for(state, IDLE_LIFETIME).timed_out()
                && state.waiting.is_empty()
            {
                return None;
            }
        }
        state.waiting.pop_front()
    }
}

struct EmulatedPortal {
    scheduler: Arc<Scheduler>,
    queue: usize,
}

impl Portal for EmulatedPortal {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize> {
        let Self { scheduler, queue } = self;
        let config = &scheduler.device.queues[*queue];
        let capacity = if config.mode == Mode::Shared { config.threshold } else { config.size };
        let mut state = scheduler.state.lock();
        let taken = descriptors.len().min(capacity - state.occupancy[*queue]);
        for &descriptor in &descriptors[..taken] {
            // Only the first can fail, since it leaves an engine running.
            scheduler.staff(&mut state)?;
            let ticket = Ticket { queue: *queue, number: state.tickets_issued };
            state.tickets_issued += 1;
            state.occupancy[*queue] += 1;
            state.waiting.push_back((ticket, descriptor));
            scheduler.work_arrived.notify_one();
        }
        // 9.3: a dedicated queue drops what does not fit, and nobody is told.
        Ok(if config.mode == Mode::Shared { taken } else { descriptors.len() })
    }

    /// Drops those that no engine has begun. The others take no longer than their work does.
    fn recall(&self, descriptors: &[Descriptor]) -> bool {
        let mut dropped = Record::default();
        dropped.write(&Op::Nop, &Outcome::stopped(Code::HardwareError, 0), None);
        let State { waiting, occupancy, .. } = &mut *self.scheduler.state.lock();
        waiting.retain(|(ticket, descriptor)| {
            let is_recalled = descriptors.contains(descriptor);
            if is_recalled {
                occupancy[ticket.queue] -= 1;
                // SAFETY: its submitter keeps the record valid until it is written, which only
                // the one who takes the descriptor out of the queue does.
                unsafe { RecordSlot::answer(descriptor.record(), &dropped) };
            }
            !is_recalled
        });
        true
    }
}
