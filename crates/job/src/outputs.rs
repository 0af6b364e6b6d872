//! What a finished job hands back.

use crate::{Attempt, Report, Status};
use dml_descriptor::{Code, Command, Descriptor, Op, Outcome, Record};

/// The fields that a job or a task writes. Those that do not apply are 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outputs {
    /// How it ended.
    pub status: Status,
    /// A comparison's verdict, the bits of a DIF mismatch, or 1 for a faulted backward move.
    pub result: u8,
    /// The first mismatch or bad block in bytes, or the word index of a delta's first entry.
    pub offset: usize,
    /// How far it got, if it stopped early. For a batch, the tasks that ran.
    pub completed: usize,
    /// The CRC.
    pub crc: u64,
    /// The bytes written to a delta record.
    pub delta_len: u32,
    /// Which device ended it, if one did.
    pub stop: DeviceStop,
}

/// A device's answer that ended an operation: an error, or a page fault that was not got past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceStop {
    /// The status in its record; 0 if there is no such answer.
    pub status: u8,
    /// Whether the job was one that goes on after page faults.
    pub was_retried: bool,
    /// The queue's position among its platform's.
    pub queue: u16,
}

impl DeviceStop {
    /// No device ended it.
    pub const NONE: Self = Self { status: 0, was_retried: false, queue: 0 };
}

impl Outputs {
    /// A status and nothing else.
    pub const fn bare(status: Status) -> Self {
        Self {
            status,
            result: 0,
            offset: 0,
            completed: 0,
            crc: 0,
            delta_len: 0,
            stop: DeviceStop::NONE,
        }
    }

    /// The outputs of a command that has just had this outcome.
    ///
    /// # Safety
    ///
    /// The command's operands are still valid.
    #[inline(always)]
    pub(crate) unsafe fn of(command: &Command, outcome: Outcome) -> Self {
        let Outcome { code, result, completed, crc, delta_len } = command.judge(outcome);
        let offset = match command.op {
            Op::Compare { .. } | Op::ComparePattern { .. } | Op::Dif { .. } if result != 0 => {
                completed
            }
            Op::DeltaCreate { record, .. } if delta_len != 0 => {
                // SAFETY: the caller's promise, and the record has room for the entry that it holds.
                unsafe { dml_cpu::delta::index_at(record) }.into()
            }
            _ => 0,
        };
        Self {
            status: code.into(),
            result,
            offset,
            completed,
            crc,
            delta_len,
            stop: DeviceStop::NONE,
        }
    }

    /// The outcome that a device would report for these, if its status has a device's code.
    pub fn as_outcome(&self) -> Option<Outcome> {
        let Self { status, result, completed, crc, delta_len, .. } = *self;
        let code = Code::ALL.iter().copied().find(|&code| Status::from(code) == status)?;
        Some(Outcome { code, result, completed, crc, delta_len })
    }

    /// The bytes of `op` that were worked through.
    #[inline(always)]
    pub fn covered_len(&self, op: &Op) -> usize {
        if self.status == Status::Ok && self.result == 0 { op.size() } else { self.stopped_len(op) }
    }

    #[inline(never)]
    fn stopped_len(&self, op: &Op) -> usize {
        self.as_outcome().map_or(0, |outcome| outcome.covered_len(op))
    }

    /// The outputs of a batch of `count` tasks, of which these ran.
    pub(crate) fn of_batch(ran: &[Self], count: usize) -> Self {
        let failed = ran.iter().find(|task| task.status != Status::Ok);
        let succeeded = ran.len() == count && failed.is_none();
        Self {
            completed: ran.len(),
            stop: failed.map_or(DeviceStop::NONE, |task| task.stop),
            ..Self::bare(if succeeded { Status::Ok } else { Status::BatchError })
        }
    }
}

/// A job's first exchange with a device.
#[derive(Clone, Copy, Debug)]
pub struct FirstExchange {
    /// The queue's position among its platform's.
    pub queue: usize,
    /// What was sent.
    pub descriptor: Descriptor,
    /// What came back.
    pub record: Record,
}

/// Everything that a run leaves behind.
#[derive(Debug)]
pub struct Conclusion {
    /// The job's outputs, or why it has none.
    pub outputs: Attempt<Outputs>,
    /// Whether a job with no outputs may have changed memory, and so was not merely refused.
    pub begun: bool,
    /// For a batch, the outputs of the leading tasks that ran; the rest were abandoned.
    pub tasks: Box<[Outputs]>,
    /// Set if a device took part.
    pub exchange: Option<Box<FirstExchange>>,
    /// Who did the work.
    pub report: Report,
}

impl From<Attempt<Outputs>> for Conclusion {
    fn from(outputs: Attempt<Outputs>) -> Self {
        Self {
            outputs,
            begun: false,
            tasks: Box::default(),
            exchange: None,
            report: Report::default(),
        }
    }
}
