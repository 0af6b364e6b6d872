//! What the body of a run can do: take turns, wait, and start helpers.

use super::Run;
use crate::{Cpu, Outputs, Report, Status};
use dml_device::{Flight, os};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{future, mem, task::Poll};

/// Passes between a run's body and whoever steps it. The step's lock orders the two flags.
#[derive(Default)]
pub(super) struct Signals {
    may_doze: AtomicBool,
    stalled: AtomicBool,
    /// Runs that watch descriptors which this one gave up on.
    strays: Mutex<Vec<Arc<Run>>>,
}

impl Signals {
    pub(super) fn begin_step(&self, may_doze: bool) {
        self.may_doze.store(may_doze, Relaxed);
        self.stalled.store(false, Relaxed);
    }

    pub(super) fn stalled(&self) -> bool {
        self.stalled.load(Relaxed)
    }

    pub(super) fn strays_have_landed(&self) -> bool {
        self.strays.lock().iter().all(|stray| stray.is_finished())
    }
}

pub(crate) struct Context {
    pub(crate) cpu: Cpu,
    signals: Arc<Signals>,
}

impl Context {
    pub(super) const fn new(cpu: Cpu, signals: Arc<Signals>) -> Self {
        Self { cpu, signals }
    }

    /// Ends this step, so that other runs get a turn.
    pub(crate) async fn take_turns(&self) {
        let mut first = true;
        self.until(|| !mem::take(&mut first)).await;
    }

    /// Ends each step until `is_ready`. The first counts as progress, as it took work to get here.
    pub(crate) async fn until(&self, mut is_ready: impl FnMut() -> bool) {
        let mut waited = false;
        future::poll_fn(|_| {
            if is_ready() {
                return Poll::Ready(());
            }
            self.signals.stalled.store(mem::replace(&mut waited, true), Relaxed);
            Poll::Pending
        })
        .await;
    }

    /// Ends this step as one in which nothing could be done.
    pub(crate) async fn stall(&self) {
        let mut first = true;
        future::poll_fn(|_| {
            self.signals.stalled.store(first, Relaxed);
            if mem::take(&mut first) { Poll::Pending } else { Poll::Ready(()) }
        })
        .await;
    }

    pub(crate) async fn after(&self, runs: &[Arc<Run>]) {
        for run in runs {
            self.until(|| run.is_finished()).await;
        }
    }

    /// Runs `body` on the pool, beside this run. With no thread to be had, it never runs.
    pub(crate) fn spawn<F>(&self, body: impl FnOnce(Self) -> F) -> Arc<Run>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let run = Run::new(self.cpu.clone(), |context| {
            let body = body(context);
            async {
                body.await;
                Report::from(Ok(Outputs::bare(Status::Ok)))
            }
        });
        self.cpu.pool.spawn(&run);
        run
    }

    /// Gives the flight back once it has landed, or `None` if that takes longer than `timeout`.
    pub(crate) async fn land(&self, flight: Flight, timeout: Duration) -> Option<Flight> {
        let mut watch = Watch { context: self, flight: Some(flight) };
        let started = Instant::now();
        self.until(|| watch.has_landed() || started.elapsed() > timeout).await;
        watch.flight.take_if(|flight| flight.awaited().is_none())
    }
}

/// Sees a flight through, even if its run times out, panics or is cancelled.
struct Watch<'a> {
    context: &'a Context,
    flight: Option<Flight>,
}

impl Watch<'_> {
    fn has_landed(&self) -> bool {
        let Some(slot) = self.flight.as_ref().and_then(Flight::awaited) else { return true };
        if self.context.signals.may_doze.load(Relaxed) {
            os::doze(slot);
        }
        false
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        if let Some(flight) = self.flight.take().filter(|flight| flight.awaited().is_some()) {
            let stray = self
                .context
                .spawn(|context| async move { context.until(|| flight.awaited().is_none()).await });
            self.context.signals.strays.lock().push(stray);
        }
    }
}
