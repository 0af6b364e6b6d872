//! One operation cut into pieces, which threads claim in order and merge in order.

use crate::run::Context;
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

enum Claim {
    Granted { start: usize, part: Op },
    Later,
    Never,
}

impl Pieces {
    fn claim(&self) -> Claim {
        let mut state = self.state.lock();
        let start = state.claimed;
        if state.stopped || start == state.progress.op().size() {
            return Claim::Never;
        }
        let part = state.progress.part_at(start, self.piece_len);
        if state.running > 0 && start + part.size() - state.progress.done() > self.window {
            return Claim::Later;
        }
        state.claimed += part.size();
        state.running += 1;
        Claim::Granted { start, part }
    }

    fn hand_in(&self, start: usize, part: Op, outcome: Outcome) {
        let state = &mut *self.state.lock();
        state.running -= 1;
        state.stopped |= outcome.stopped_early(part.opcode());
        state.early.insert(start, (part, outcome));
        while !state.progress.is_finished()
            && let Some((part, outcome)) = state.early.remove(&state.progress.done())
        {
            state.progress.merge(&part, &outcome);
        }
    }

    /// Does pieces until none is left to claim.
    ///
    /// # Safety
    ///
    /// An [`Owner`] of these pieces keeps the operation's memory valid until it is dropped.
    async unsafe fn work(&self, context: &Context) {
        loop {
            match self.claim() {
                Claim::Granted { start, part } => {
                    // SAFETY: the claim was granted before the owner left, and it waits for us.
                    self.hand_in(start, part, unsafe {
                        context.cpu.kernels.run(&part, self.stores)
                    });
                    context.take_turns().await;
                }
                Claim::Later => context.stall().await,
                Claim::Never => return,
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

/// Finishes an operation piece by piece, with other threads if `with_helpers`.
///
/// # Safety
///
/// The contract of the parent module.
pub(super) async unsafe fn share(
    context: &Context,
    progress: Progress,
    with_helpers: bool,
) -> Outcome {
    let (op, tuning) = (*progress.op(), context.cpu.tuning);
    let (piece_len, window) = (tuning.piece_len(), op.overlap_distance().unwrap_or(usize::MAX));
    let state = State {
        progress,
        claimed: progress.done(),
        running: 0,
        early: BTreeMap::new(),
        stopped: false,
    };
    let owner = Owner(Arc::new(Pieces {
        piece_len,
        window,
        stores: tuning.stores_for(&op),
        state: state.into(),
    }));
    if with_helpers {
        let useful = (progress.remaining().min(window) / piece_len).min(MOST_THREADS);
        for _ in 1..context.cpu.pool.threads().min(useful) {
            let pieces = Arc::clone(&owner.0);
            // SAFETY: the caller keeps the memory for as long as `owner` lives.
            context.spawn(|helper| async move { unsafe { pieces.work(&helper).await } });
        }
    }
    // SAFETY: as for the helpers.
    unsafe { owner.0.work(context).await };
    context.until(|| owner.0.state.lock().running == 0).await;
    owner.0.state.lock().progress.outcome()
}
