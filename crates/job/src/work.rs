//! What a job has to do, once it has been validated.

use crate::Conclusion;
use dml_descriptor::{Command, Op, Opcode};
use std::sync::Arc;

/// What a task costs beside its bytes, as the bytes that take as long.
pub(crate) const TASK_OVERHEAD: usize = 256;

/// Validated work.
#[derive(Clone)]
pub enum Work {
    /// One operation, which is not a batch.
    Single(Command),
    /// Tasks, none of them a batch or a drain. [`Work::batch`] makes one.
    Batch {
        /// The tasks.
        tasks: Arc<[Command]>,
        /// The sum of their sizes.
        size: usize,
    },
}

impl Work {
    /// A batch of these tasks.
    pub fn batch(tasks: Vec<Command>) -> Self {
        let size = tasks.iter().fold(0, |sum: usize, task| sum.saturating_add(task.op.size()));
        Self::Batch { tasks: tasks.into(), size }
    }

    /// Its commands.
    pub fn commands(&self) -> &[Command] {
        match self {
            Self::Single(command) => std::slice::from_ref(command),
            Self::Batch { tasks, .. } => tasks,
        }
    }

    /// Its operation's number.
    pub const fn opcode(&self) -> Opcode {
        if let Self::Single(command) = self { command.op.opcode() } else { Opcode::Batch }
    }

    /// Its tasks, if it is a batch, and otherwise 0.
    pub fn task_count(&self) -> usize {
        if let Self::Batch { tasks, .. } = self { tasks.len() } else { 0 }
    }

    /// The bytes that it works through.
    pub fn size(&self) -> usize {
        match self {
            Self::Single(command) => command.op.size(),
            Self::Batch { size, .. } => *size,
        }
    }

    /// The bytes that the CPU worked through, if it did all of the work and that came to this.
    pub(crate) fn covered_len(&self, conclusion: &Conclusion) -> usize {
        let outputs = match (self, &conclusion.outputs) {
            (Self::Single(_), Ok(outputs)) => std::slice::from_ref(outputs),
            _ => &conclusion.tasks,
        };
        outputs
            .iter()
            .zip(self.commands())
            .map(|(outputs, task)| outputs.covered_len(&task.op))
            .sum()
    }

    /// What it costs the CPU, as the bytes that take as long.
    pub fn cost(&self) -> usize {
        self.size().saturating_add(self.task_count() * TASK_OVERHEAD)
    }

    /// Whether it must wait for earlier jobs.
    pub const fn is_drain(&self) -> bool {
        matches!(self, Self::Single(Command { op: Op::Drain, .. }))
    }
}
