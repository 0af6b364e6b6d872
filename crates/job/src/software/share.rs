//! One operation cut into pieces, which threads claim in order and merge in order.

use crate::{Tuning, run::Context};
use dml_cpu::Stores;
use dml_descriptor::{Op, Outcome, Progress};
use parking_lot::Mutex;
use std::{collections::BTreeMap, sync::Arc};

/// Beyond this many threads, memory is the limit on any machine, and more only crowd it.
const MOST_THREADS: usize = 16;

struct Pieces {
    piece_len: usize,
    /// How far claims may run ahead of merging. An overlapping move must not write what an
    /// unfinished piece has yet to read.
    window: usize,
    stores: Stores,
    state: Mutex<State>,
}

struct State {
    progress: Progress,
    claimed: usize,
    running: usize,
    /// Pieces that finished before an earlier one, by where they start.
    early: BTreeMap<usize, (Op, Outcome)>,
    /// Set when a piece stops early or the owner leaves, after which nothing more is claimed.
    stopped: bool,
}

/// When another piece can be claimed.
enum Denial {
    Later,
    Never,
}

impl Pieces {
    fn new(progress: &Progress, tuning: &Tuning) -> Self {
        let (claimed, early) = (progress.done(), BTreeMap::new());
        Self {
            piece_len: tuning.piece_len(),
            window: progress.op().overlap_distance().unwrap_or(usize::MAX),
            stores: tuning.stores_for(progress.op()),
            state: State { progress: *progress, claimed, running: 0, early, stopped: false }.into(),
        }
    }

    fn claim(&self) -> Result<(usize, Op), Denial> {
        let mut state = self.state.lock();
        let start = state.claimed;
        if state.stopped || start == state.progress.op().size() {
            return Err(Denial::Never);
        }
        let part = state.progress.part_at(start, self.piece_len);
        if state.running > 0 && start + part.size() - state.progress.done() > self.window {
            return Err(Denial::Later);
        }
        state.claimed += part.size();
        state.running += 1;
        Ok((start, part))
    }

    fn hand_in(&self, start: usize, part: Op, outcome: Outcome) {
        let state = &mut *self.state.lock();
        state.running -= 1;
        state.stopped |= outcome.stopped_early(part.opcode());
        if start != state.progress.done() {
            state.early.insert(start, (part, outcome));
        } else if !state.progress.is_finished() {
            state.progress.merge(&part, &outcome);
        }
        while !state.progress.is_finished()
            && let Some((part, outcome)) = state.early.remove(&state.progress.done())
        {
            state.progress.merge(&part, &outcome);
        }
    }

    /// # Safety
    ///
    /// As for [`Self::work`].
    unsafe fn do_piece(&self, context: &Context) -> Result<(), Denial> {
        let (start, part) = self.claim()?;
        // SAFETY: the claim was granted before the owner left, and it waits for us.
        self.hand_in(start, part, unsafe { context.cpu.kernels.run(&part, self.stores) });
        Ok(())
    }

    /// Does pieces until none is left to claim.
    ///
    /// # Safety
    ///
    /// An [`Owner`] of these pieces keeps the operation's memory valid until it is dropped.
    async unsafe fn work(&self, context: &Context) {
        loop {
            // SAFETY: the caller's promise.
            match unsafe { self.do_piece(context) } {
                Ok(()) => context.take_turns().await,
                Err(Denial::Later) => context.stall().await,
                Err(Denial::Never) => return,
            }
        }
    }
}

/// Keeps helpers off the memory once the run that shares it has gone, however it went.
struct Owner(Arc<Pieces>);

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.state.lock().stopped = true;
        while self.0.state.lock().running > 0 {
            std::thread::yield_now();
        }
    }
}

/// Finishes an operation piece by piece, with other threads.
///
/// # Safety
///
/// The contract of the parent module.
pub(super) async unsafe fn share(context: &Context, progress: &mut Progress) {
    let owner = Owner(Arc::new(Pieces::new(progress, &context.cpu.tuning)));
    let useful = (progress.remaining().min(owner.0.window) / owner.0.piece_len).min(MOST_THREADS);
    for _ in 1..context.cpu.pool.threads().min(useful) {
        let pieces = Arc::clone(&owner.0);
        // SAFETY: the caller keeps the memory for as long as `owner` lives.
        context.spawn(|helper| async move { unsafe { pieces.work(&helper).await } });
    }
    // SAFETY: as for the helpers.
    unsafe { owner.0.work(context).await };
    context.until(|| owner.0.state.lock().running == 0).await;
    progress.conclude(owner.0.state.lock().progress.outcome());
}
