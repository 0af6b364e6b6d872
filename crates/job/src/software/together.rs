//! Sharing a batch's tasks among threads, where nobody could tell.
//!
//! Programs may rely on the CPU running tasks in order. So only a stretch of them with no fence, in
//! which none writes what another reads or writes, is shared.

use crate::run::Context;
use crate::{Cpu, Outputs};
use dml_cpu::Stores;
use dml_descriptor::{Command, Flags, Region};
use parking_lot::{Mutex, RwLock};
use std::ops::Range;
use std::sync::Arc;

/// Judging this many tasks takes about as long as a piece of work.
const LONGEST_STRETCH: usize = 1024;
/// Smaller tasks cost more to judge than sharing them saves.
const SMALLEST_AVERAGE: usize = 4 << 10;
/// Each streamed task ends with a fence, which a smaller one does not repay.
const SMALLEST_STREAMED: usize = 32 << 10;
const MOST_THREADS: usize = 16;

/// The leading tasks that are to be run in one way.
pub(super) enum Stretch {
    Shared(usize),
    InOrder(usize),
}

impl Stretch {
    /// `batch_len` is the bytes in the whole batch.
    pub(super) fn leading(cpu: &Cpu, tasks: &[Command], batch_len: usize) -> Self {
        let Cpu { tuning, pool, .. } = cpu;
        let least = if pool.threads() > 1 { tuning.parallel_len } else { tuning.streaming_len };
        // A crowd of tiny tasks is not even looked at.
        if batch_len < least.max(tasks.len() * SMALLEST_AVERAGE / 16) {
            return Self::InOrder(tasks.len());
        }
        // A task that is large enough is shared by itself.
        let belongs = |(index, task): &(usize, &Command)| {
            task.op.size() < tuning.parallel_len
                && (*index == 0 || !task.flags.contains(Flags::FENCE))
        };
        let count = tasks.iter().enumerate().take(LONGEST_STRETCH).take_while(belongs).count();
        let len: usize = tasks[..count].iter().map(|task| task.op.size()).sum();
        let pays = len >= (count * SMALLEST_AVERAGE).max(2 * tuning.piece_len());
        if pays && are_independent(&tasks[..count]) {
            Self::Shared(count)
        } else {
            Self::InOrder(count.max(1))
        }
    }
}

fn are_independent(tasks: &[Command]) -> bool {
    let operands = || tasks.iter().flat_map(|task| task.op.operands());
    let mut written: Vec<Region> =
        operands().filter(|each| each.written).map(|each| each.region).collect();
    written.sort_unstable_by_key(|region| region.address);
    let is_written = |read: Region| {
        let next = written.partition_point(|region| region.address + region.len <= read.address);
        written.get(next).is_some_and(|region| region.overlaps(read))
    };
    written.array_windows().all(|[lower, higher]| !lower.overlaps(*higher))
        && !operands().any(|each| !each.written && is_written(each.region))
}

struct Table {
    tasks: Vec<Command>,
    streams: bool,
    /// Read-locked by each thread while it works, and false once the memory may be gone.
    is_open: RwLock<bool>,
    state: Mutex<State>,
}

struct State {
    claimed: usize,
    unfinished: usize,
    outputs: Vec<Option<Outputs>>,
}

impl Table {
    fn claim(&self, piece_len: usize) -> Range<usize> {
        let mut state = self.state.lock();
        let (start, mut len) = (state.claimed, 0);
        while len < piece_len && state.claimed < self.tasks.len() {
            len += self.tasks[state.claimed].op.size();
            state.claimed += 1;
        }
        start..state.claimed
    }

    /// Does a piece's worth of tasks, and says whether there were any.
    ///
    /// # Safety
    ///
    /// The tasks' memory stays valid until the table is closed.
    unsafe fn do_piece(&self, cpu: &Cpu) -> bool {
        let is_open = self.is_open.read();
        let claim = if *is_open { self.claim(cpu.tuning.piece_len()) } else { 0..0 };
        let run = |task: &Command| {
            let streams = self.streams && task.op.size() >= SMALLEST_STREAMED;
            let stores = if streams { Stores::Streaming } else { Stores::Cached };
            // SAFETY: the caller's promise, and the table cannot be closed while we hold the lock.
            Some(unsafe { Outputs::of(task, cpu.kernels.run(&task.op, stores)) })
        };
        let outputs = Vec::from_iter(self.tasks[claim.clone()].iter().map(run));
        let mut state = self.state.lock();
        state.unfinished -= claim.len();
        state.outputs[claim].copy_from_slice(&outputs);
        !outputs.is_empty()
    }

    /// # Safety
    ///
    /// As for [`Self::do_piece`].
    async unsafe fn work(&self, context: &Context) {
        // SAFETY: the caller's promise.
        while unsafe { self.do_piece(&context.cpu) } {
            context.take_turns().await;
        }
    }
}

/// Keeps helpers off the memory once the run that shares it has gone, however it went.
struct Closer(Arc<Table>);

impl Drop for Closer {
    fn drop(&mut self) {
        *self.0.is_open.write() = false;
    }
}

/// Runs a [shared](Stretch::Shared) stretch, and adds its outputs to `ran`.
///
/// # Safety
///
/// The contract of the parent module.
pub(super) async unsafe fn run(
    context: &Context,
    tasks: &[Command],
    batch_len: usize,
    ran: &mut Vec<Outputs>,
) {
    let (Cpu { tuning, pool, .. }, count) = (&context.cpu, tasks.len());
    let closer = Closer(Arc::new(Table {
        tasks: tasks.into(),
        streams: batch_len >= tuning.streaming_len,
        is_open: true.into(),
        state: State { claimed: 0, unfinished: count, outputs: vec![None; count] }.into(),
    }));
    let pieces = tasks.iter().map(|task| task.op.size()).sum::<usize>() / tuning.piece_len();
    for _ in 1..pool.threads().min(pieces).min(count).min(MOST_THREADS) {
        let table = Arc::clone(&closer.0);
        // SAFETY: the caller keeps the memory for as long as `closer` lives.
        context.spawn(|helper| async move { unsafe { table.work(&helper).await } });
    }
    // SAFETY: as for the helpers.
    unsafe { closer.0.work(context).await };
    context.until(|| closer.0.state.lock().unfinished == 0).await;
    ran.extend(closer.0.state.lock().outputs.iter().flatten());
}

#[test]
fn tasks_are_independent_only_if_none_writes_what_another_uses() {
    use dml_descriptor::Op;
    let judge = |moves: &[(usize, usize)]| {
        let task = |&(src, dst): &_| Command::new(Op::Move { src, dst, len: 10 });
        are_independent(&Vec::from_iter(moves.iter().map(task)))
    };
    assert!(judge(&[(0, 30), (0, 10), (40, 20)]));
    for clash in [(0, 39), (0, 21), (39, 50), (21, 50), (50, 9)] {
        assert!(!judge(&[(0, 30), clash]), "{clash:?}");
    }
}
