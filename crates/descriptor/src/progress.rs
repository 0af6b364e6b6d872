//! Taking parts of an operation and merging their outcomes.
//!
//! This is the one mechanism behind splitting for a queue's limits, resuming after a page fault,
//! and sharing a job among threads.

use crate::{Code, Op, Outcome, delta};

impl Op {
    /// Parts begin at multiples of this many bytes.
    pub const fn grain(&self) -> usize {
        match *self {
            // A pattern's mismatch is reported by whole words counted from the start.
            Self::ComparePattern { .. } | Self::DeltaCreate { .. } => delta::WORD_LEN,
            Self::DeltaApply { .. } => delta::ENTRY_LEN,
            Self::Dif { action, config, .. } => action.source_stride(config.block),
            Self::Scan(scan) => scan.block_len(),
            _ => 1,
        }
    }

    /// The `len` bytes of work that follow the first `start`, as an operation of their own.
    ///
    /// A move that runs backward counts from its end. A later part of a CRC starts from seed 0, so
    /// that it need not wait for the earlier ones.
    #[must_use]
    pub fn part(&self, start: usize, len: usize) -> Self {
        assert!(start + len <= self.size(), "a part lies inside its operation");
        match *self {
            Self::Nop | Self::Drain | Self::Batch { .. } => *self,
            Self::Move { src, dst, len: whole } => {
                let offset = if self.runs_backward() { whole - start - len } else { start };
                Self::Move { src: src + offset, dst: dst + offset, len }
            }
            Self::Fill { pattern, dst, .. } => Self::Fill {
                pattern: pattern.rotate_right(8 * (start % 8) as u32),
                dst: dst + start,
                len,
            },
            Self::WideFill { pattern: [lower, upper], dst, .. } => {
                let whole = u128::from(upper) << 64 | u128::from(lower);
                let turned = whole.rotate_right(8 * (start % 16) as u32);
                let pattern = [turned as u64, (turned >> 64) as u64];
                Self::WideFill { pattern, dst: dst + start, len }
            }
            Self::TranslationFetch { src, stride, .. } => {
                Self::TranslationFetch { src: src + start, len, stride }
            }
            Self::Compare { first, second, .. } => {
                Self::Compare { first: first + start, second: second + start, len }
            }
            Self::ComparePattern { src, pattern, .. } => {
                Self::ComparePattern { src: src + start, pattern, len }
            }
            Self::DeltaCreate { old, new, record, capacity, .. } => {
                Self::DeltaCreate { old: old + start, new: new + start, len, record, capacity }
            }
            Self::DeltaApply { record, dst, dst_len, .. } => {
                Self::DeltaApply { record: record + start, len, dst, dst_len }
            }
            Self::Dualcast { src, dst, .. } => {
                Self::Dualcast { src: src + start, dst: dst.map(|dst| dst + start), len }
            }
            Self::Crc { src, dst, seed, variant, .. } => Self::Crc {
                src: src + start,
                dst: dst.map(|dst| dst + start),
                len,
                seed: if start == 0 { seed } else { 0 },
                variant,
            },
            Self::Dif { action, src, dst, config, .. } => Self::Dif {
                action,
                src: src + start,
                dst: dst + action.destination_len(config.block, start),
                len,
                config: config.skip(start / self.grain()),
            },
            Self::CacheFlush { dst, keep_lines, .. } => {
                Self::CacheFlush { dst: dst + start, len, keep_lines }
            }
            Self::Scan(scan) => Self::Scan(scan.skip(start / scan.block_len(), len)),
        }
    }
}

/// How far an operation has got, and its outcome so far.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    op: Op,
    done: usize,
    merged: Outcome,
    finished: bool,
}

impl Progress {
    /// An operation not yet begun.
    pub const fn new(op: Op) -> Self {
        let crc = if let Op::Crc { seed, .. } = op { seed } else { 0 };
        Self { op, done: 0, merged: Outcome { crc, ..Outcome::SUCCESS }, finished: false }
    }

    /// The whole operation.
    pub const fn op(&self) -> &Op {
        &self.op
    }

    /// The bytes that are done.
    pub const fn done(&self) -> usize {
        self.done
    }

    /// The bytes that are not.
    pub const fn remaining(&self) -> usize {
        self.op.size() - self.done
    }

    /// Whether the last part is merged, or one stopped early.
    pub const fn is_finished(&self) -> bool {
        self.finished
    }

    /// The outcome of the parts merged so far, as that of the whole.
    pub const fn outcome(&self) -> Outcome {
        self.merged
    }

    /// The next part: at most `limit` bytes, but at least one grain.
    pub fn next_part(&self, limit: usize) -> Op {
        self.part_at(self.done, limit)
    }

    /// Like [`Self::next_part`], for a part that runs before the earlier ones are merged.
    pub fn part_at(&self, start: usize, limit: usize) -> Op {
        let grain = self.op.grain();
        let len = (limit - limit % grain).max(grain).min(self.op.size() - start);
        let mut part = self.op.part(start, len);
        if let Op::DeltaCreate { record, capacity, .. } = &mut part {
            *record += self.merged.delta_len as usize;
            *capacity -= self.merged.delta_len as usize;
        }
        part
    }

    /// Adds the outcome of the part that starts at [`Self::done`].
    ///
    /// Counts are clamped to the part, so a device that lies cannot steer later parts out of
    /// bounds. A delta's new entries are still indexed from the part's start: the caller, who may
    /// touch memory, rebases them.
    pub fn merge(&mut self, part: &Op, outcome: &Outcome) {
        let stopped = outcome.stopped_early(part.opcode());
        let mut covered = outcome.covered_len(part);
        self.merged.result = outcome.result;
        match *part {
            Op::Move { .. } if stopped => {
                let backward = self.op.runs_backward();
                // Only a part whose source and destination are apart can run the other way round.
                // Its source is then intact, so it is simply done again.
                if backward != (outcome.result == Outcome::BACKWARD) {
                    covered = 0;
                }
                self.merged.result = backward.into();
            }
            // With no byte covered, a device leaves garbage for the CRC.
            Op::Crc { .. } if covered == 0 => {}
            Op::Crc { variant, .. } if self.done == 0 => {
                self.merged.crc = variant.truncate(outcome.crc)
            }
            Op::Crc { variant, .. } => {
                self.merged.crc = variant.combine(self.merged.crc, outcome.crc, covered as u64)
            }
            Op::DeltaCreate { capacity, .. } => {
                let written = capacity.min(outcome.delta_len as usize);
                self.merged.delta_len += (written - written % delta::ENTRY_LEN) as u32;
                self.merged.result = outcome.result.max((self.merged.delta_len != 0).into());
            }
            _ => {}
        }
        self.done += covered;
        self.finished = stopped || self.remaining() == 0;
        self.merged.completed = if stopped { self.done } else { 0 };
        // A part cannot judge an expectation about the whole.
        self.merged.code =
            if outcome.code == Code::FalsePredicate { Code::Success } else { outcome.code };
    }

    /// Takes the last stop for a pause, so that the next part carries on from there.
    pub fn resume(&mut self) {
        self.done -= self.done % self.op.grain();
        self.finished = false;
        let result = (self.merged.delta_len != 0).into();
        self.merged = Outcome { code: Code::Success, result, completed: 0, ..self.merged };
    }

    /// Ends with the outcome that a copy of this progress reached elsewhere.
    pub const fn conclude(&mut self, outcome: Outcome) {
        self.merged = outcome;
        self.finished = true;
    }
}
