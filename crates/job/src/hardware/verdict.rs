//! What a device's answer means for the part that it was given.

use dml_descriptor::{Code, Op, Opcode, Outcome};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It is what the CPU would have found.
    Exact,
    /// A pattern's mismatch is at the offset or soon after.
    Near,
    /// A delta's record may be full, or the device gave up a little short of that, or was offered
    /// less room than there is.
    Cramped,
    /// It stopped at a page, and its count holds.
    Faulted,
    /// It turned the descriptor down, having done nothing (specification, 5.4).
    Refused,
    /// It failed, having done nobody knows what.
    Broken,
}

impl Verdict {
    /// Whether the device did not see the work through.
    pub(super) const fn is_stop(self) -> bool {
        matches!(self, Self::Faulted | Self::Refused | Self::Broken)
    }

    pub(super) fn of(op: &Op, outcome: &Outcome) -> Self {
        use Code::*;
        let (opcode, stopped) = (op.opcode(), outcome.stopped_early(op.opcode()));
        match outcome.code {
            FalsePredicate if !opcode.compares() => Self::Broken,
            Success | FalsePredicate => match opcode {
                Opcode::ComparePattern if stopped => Self::Near,
                Opcode::DeltaCreate if stopped => Self::Cramped,
                _ => Self::Exact,
            },
            DifError if checks_blocks(op) && outcome.result != 0 => Self::Exact,
            // Work without memory has no page to get past, and would be sent again for ever.
            PageFault | PageRefused if op.size() > 0 => Self::Faulted,
            BadOpcode | BadFlags | ReservedFieldSet | BadTransferSize | BadBatchCount
            | BadDeltaSize | BuffersOverlap | DualcastMisaligned | ListMisaligned
            | AddressMisaligned | TrafficClassError => Self::Refused,
            _ => Self::Broken,
        }
    }
}

/// The outcome of a failure. A finding that the work cannot have made must not pass for one.
pub(super) fn as_failure(outcome: Outcome) -> Outcome {
    match outcome.code {
        Code::FalsePredicate | Code::DifError => Outcome::stopped(Code::HardwareError, 0),
        _ => outcome,
    }
}

pub(super) const fn checks_blocks(op: &Op) -> bool {
    matches!(op, Op::Dif { action, .. } if action.reads_fields())
}

/// Whether an answer shows that the device is at fault, and not the descriptor or its data.
pub(super) fn blames_device(op: &Op, outcome: &Outcome) -> bool {
    let is_bad_delta = matches!(op, Op::DeltaApply { .. })
        && matches!(outcome.code, Code::DeltaNotRising | Code::DeltaOutOfRange);
    Verdict::of(op, outcome) == Verdict::Broken && !is_bad_delta
}
