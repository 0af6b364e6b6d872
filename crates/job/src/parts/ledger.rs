//! Which parts of an operation are free, which are taken, and what has come of the rest.

use dml_descriptor::{Op, Outcome, Progress};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

/// A part that somebody has claimed, and must hand in or give back.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    /// The bytes of work before it.
    pub(crate) start: usize,
    pub(crate) op: Op,
}

impl Part {
    pub(crate) const fn span(&self) -> Range<usize> {
        self.start..self.start + self.op.size()
    }
}

/// Who may claim some work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pile {
    /// Whoever is working on the operation.
    Open,
    /// Only the CPU, since devices cannot do it.
    Owed,
}

/// When a part can be claimed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Denial {
    /// Once earlier ones are done.
    Later,
    /// Never, unless some work is given back.
    Never,
}

/// Parts are claimed lowest first, may finish in any order, and are merged in order.
pub(crate) struct Ledger {
    progress: Progress,
    /// The unclaimed work of each pile, in order. A span is empty only if the operation is.
    piles: [VecDeque<Range<usize>>; 2],
    /// How far a part may reach beyond what is merged, unless it comes next.
    reach: usize,
    /// Nothing is claimed from here on, as a part has stopped early or the work is called off.
    end: usize,
    /// Parts that finished before an earlier one, by where they start.
    early: BTreeMap<usize, (Op, Outcome)>,
}

impl Ledger {
    /// For what is left of an operation.
    pub(crate) fn new(progress: Progress, reach: usize) -> Self {
        let piles = [VecDeque::from([progress.done()..progress.op().size(); 1]), VecDeque::new()];
        Self { progress, piles, reach, end: usize::MAX, early: BTreeMap::new() }
    }

    pub(crate) const fn progress(&self) -> &Progress {
        &self.progress
    }

    pub(crate) const fn reach(&self) -> usize {
        self.reach
    }

    /// The bytes that are left to claim.
    pub(crate) fn unclaimed(&self, pile: Pile) -> usize {
        let wanted = |span: &Range<usize>| span.end.min(self.end).saturating_sub(span.start);
        self.piles[pile as usize].iter().map(wanted).sum()
    }

    /// The span that the next claim, of at most `limit` bytes, would come from.
    pub(crate) fn next(&self, pile: Pile, limit: usize) -> Result<Range<usize>, Denial> {
        let span = self.piles[pile as usize].front().filter(|span| span.start < self.end);
        let (span, done) = (span.ok_or(Denial::Never)?.clone(), self.progress.done());
        let len = limit.max(self.progress.op().grain()).min(span.len());
        let is_within_reach = span.start == done || span.start + len - done <= self.reach;
        if is_within_reach { Ok(span) } else { Err(Denial::Later) }
    }

    /// The limit for [`Progress::part_at`] that keeps a part within its span. The operation's own
    /// end needs none, and may not be on a grain.
    pub(crate) fn limit_within(&self, span: &Range<usize>, limit: usize) -> usize {
        if span.end == self.progress.op().size() { limit } else { limit.min(span.len()) }
    }

    /// Takes the first `len` bytes of the [next](Self::next) span.
    pub(crate) fn take(&mut self, pile: Pile, len: usize) {
        let spans = &mut self.piles[pile as usize];
        spans[0].start += len;
        spans.pop_front_if(|span| span.start == span.end);
    }

    pub(crate) fn claim(&mut self, pile: Pile, limit: usize) -> Result<Part, Denial> {
        let span = self.next(pile, limit)?;
        let op = self.progress.part_at(span.start, self.limit_within(&span, limit));
        self.take(pile, op.size());
        Ok(Part { start: span.start, op })
    }

    /// Makes claimed work free again. The span begins and ends where parts can.
    pub(crate) fn give_back(&mut self, pile: Pile, mut span: Range<usize>) {
        if span.is_empty() && self.progress.op().size() > 0 {
            return;
        }
        let spans = &mut self.piles[pile as usize];
        let at = spans.partition_point(|other| other.start < span.start);
        if let Some(after) = spans.get(at).filter(|after| after.start == span.end) {
            span.end = after.end;
            spans.remove(at);
        }
        match at.checked_sub(1).map(|before| &mut spans[before]) {
            Some(before) if before.end == span.start => before.end = span.end,
            _ => spans.insert(at, span),
        }
    }

    /// Takes a part's outcome as final. One that stopped early ends the operation there.
    ///
    /// # Safety
    ///
    /// The operation's memory is valid.
    pub(crate) unsafe fn hand_in(&mut self, part: Part, outcome: Outcome) {
        if outcome.stopped_early(part.op.opcode()) {
            self.end = self.end.min(part.start);
        }
        let mut next = Some((part.op, outcome));
        if part.start != self.progress.done() {
            self.early.extend(next.take().map(|early| (part.start, early)));
        }
        while let Some((op, outcome)) = next.filter(|_| !self.progress.is_finished()) {
            // SAFETY: the caller's promise.
            unsafe { merge(&mut self.progress, &op, &outcome) };
            next = self.early.remove(&self.progress.done());
        }
    }

    /// Hands in as much of a part as was done before a stop that is not final, and gives the rest.
    ///
    /// # Safety
    ///
    /// As for [`Self::hand_in`].
    pub(crate) unsafe fn hand_in_head(&mut self, part: Part, outcome: &Outcome) -> Range<usize> {
        let mut head = Progress::new(part.op);
        head.merge(&part.op, outcome);
        head.resume();
        // A part of a backward move that is clear of its own source runs forward, and is done again.
        let is_in_step = part.op.runs_backward() == self.progress.op().runs_backward();
        let len = if is_in_step { head.done() } else { 0 };
        if len > 0 {
            let head_op = self.progress.part_at(part.start, len);
            // SAFETY: the caller's promise.
            unsafe { self.hand_in(Part { op: head_op, ..part }, head.outcome()) };
        }
        part.start + len..part.span().end
    }

    /// Lets nothing more be claimed.
    pub(crate) const fn call_off(&mut self) {
        self.end = 0;
    }
}

/// Merges a part's outcome, and indexes a delta's new entries from the start of the whole input.
///
/// # Safety
///
/// The operation's memory is valid.
pub(crate) unsafe fn merge(progress: &mut Progress, part: &Op, outcome: &Outcome) {
    let (start, earlier_len) = (progress.done(), progress.outcome().delta_len);
    progress.merge(part, outcome);
    if let Op::DeltaCreate { record, .. } = *part
        && start != 0
    {
        // SAFETY: the caller's promise; `Progress::merge` has clamped the length to the part's room.
        unsafe {
            dml_cpu::delta::rebase(
                record,
                (progress.outcome().delta_len - earlier_len) as usize,
                start,
            )
        };
    }
}
