//! One operation cut into parts, which threads and devices claim from one [`Ledger`].

mod ledger;

pub(crate) use ledger::{Denial, Ledger, Part, Pile, merge};

use crate::{Cpu, run::Context};
use dml_cpu::Stores;
use dml_descriptor::Progress;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use std::sync::Arc;

/// Beyond this many threads, memory is the limit on any machine, and more only crowd it.
const MOST_THREADS: usize = 16;

/// What the threads have done of an operation.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    /// The bytes of all their pieces.
    pub(crate) done: usize,
    /// Those of them that were [owed](Pile::Owed).
    pub(crate) owed: usize,
    /// The pieces that they are in the middle of.
    pub(crate) running: usize,
    helpers: usize,
}

struct Shared {
    piece_len: usize,
    stores: Stores,
    /// Whether threads take open work as well as what they owe.
    takes_open: bool,
    state: Mutex<(Ledger, Tally)>,
}

impl Shared {
    /// # Safety
    ///
    /// The [`Parts`] that made this keep the operation's memory valid until they are dropped.
    unsafe fn do_piece(&self, cpu: &Cpu) -> Result<(), Denial> {
        let (part, pile) = {
            let (ledger, tally) = &mut *self.state.lock();
            let takes_open = self.takes_open && ledger.next(Pile::Owed, 0) == Err(Denial::Never);
            let pile = if takes_open { Pile::Open } else { Pile::Owed };
            let part = ledger.claim(pile, self.piece_len)?;
            tally.running += 1;
            (part, pile)
        };
        // SAFETY: the claim was granted before the owner left, and it waits for `running`.
        let outcome = unsafe { cpu.kernels.run(&part.op, self.stores) };
        let len = outcome.covered_len(&part.op);
        let (ledger, tally) = &mut *self.state.lock();
        tally.running -= 1;
        tally.done += len;
        tally.owed += if pile == Pile::Owed { len } else { 0 };
        // SAFETY: as above, since the owner also needs the lock to leave.
        unsafe { ledger.hand_in(part, outcome) };
        Ok(())
    }

    /// Does pieces until none is left to claim.
    ///
    /// # Safety
    ///
    /// As for [`Self::do_piece`].
    async unsafe fn work(&self, context: &Context) {
        loop {
            // SAFETY: the caller's promise.
            match unsafe { self.do_piece(&context.cpu) } {
                Ok(()) => context.take_turns().await,
                Err(Denial::Later) => context.stall().await,
                Err(Denial::Never) => return,
            }
        }
    }
}

/// A run's hold on its parts, which keeps helpers off the memory once it has gone, however it went.
pub(crate) struct Parts(Arc<Shared>);

impl Parts {
    /// Threads take pieces of `piece_len` bytes: those that they owe, and any others if `takes_open`.
    ///
    /// # Safety
    ///
    /// The operation came from validation, and its memory stays valid until this is dropped.
    pub(crate) unsafe fn new(
        cpu: &Cpu,
        ledger: Ledger,
        piece_len: usize,
        takes_open: bool,
    ) -> Self {
        let stores = cpu.tuning.stores_for(ledger.progress().op());
        let state = Mutex::new((ledger, Tally::default()));
        Self(Arc::new(Shared { piece_len, stores, takes_open, state }))
    }

    pub(crate) fn ledger(&self) -> MappedMutexGuard<'_, Ledger> {
        MutexGuard::map(self.0.state.lock(), |(ledger, _)| ledger)
    }

    pub(crate) fn tally(&self) -> Tally {
        self.0.state.lock().1
    }

    /// Does one piece on this thread.
    pub(crate) fn do_piece(&self, cpu: &Cpu) -> Result<(), Denial> {
        // SAFETY: the promise made to `new`.
        unsafe { self.0.do_piece(cpu) }
    }

    /// Starts as many helpers as the work that is waiting for the CPU can use.
    pub(crate) fn recruit(&self, context: &Context) {
        let Cpu { pool, tuning, .. } = &context.cpu;
        let missing = {
            let (ledger, tally) = &mut *self.0.state.lock();
            let open = if self.0.takes_open { ledger.unclaimed(Pile::Open) } else { 0 };
            let len = (open + ledger.unclaimed(Pile::Owed)).min(ledger.reach());
            let threads = (len / tuning.piece_len()).min(MOST_THREADS).min(pool.threads());
            let missing = threads.saturating_sub(1 + tally.helpers);
            tally.helpers += missing;
            missing
        };
        for _ in 0..missing {
            let shared = Arc::clone(&self.0);
            context.spawn(|helper| async move {
                // SAFETY: the promise made to `new`.
                unsafe { shared.work(&helper).await };
                shared.state.lock().1.helpers -= 1;
            });
        }
    }
}

impl Drop for Parts {
    fn drop(&mut self) {
        self.ledger().call_off();
        while self.tally().running > 0 {
            std::thread::yield_now();
        }
    }
}

/// Finishes an operation piece by piece, with other threads.
///
/// # Safety
///
/// The operation came from validation, and its memory stays valid until the future has finished or
/// been dropped.
pub(crate) async unsafe fn share(context: &Context, progress: &mut Progress) {
    // An overlapping move must not write what an unfinished piece has yet to read.
    let ledger = Ledger::new(*progress, progress.op().overlap_distance().unwrap_or(usize::MAX));
    // SAFETY: the caller's promise.
    let parts = unsafe { Parts::new(&context.cpu, ledger, context.cpu.tuning.piece_len(), true) };
    parts.recruit(context);
    // SAFETY: `parts` lives on.
    unsafe { parts.0.work(context).await };
    context.until(|| parts.tally().running == 0).await;
    progress.conclude(parts.ledger().progress().outcome());
}
