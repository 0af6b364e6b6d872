//! Messages for jobs that ran and did not succeed.

use crate::{DeviceStop, Failure, Flags, Job, Names, Outputs, Status, Term};
use dml_descriptor::{Code, Opcode, Outcome, delta, dif};

/// As much of a job as it takes to report on it. Each job in flight keeps one.
#[derive(Clone, Copy)]
pub struct Outline {
    /// Its operation.
    pub opcode: Opcode,
    /// Its flags.
    pub flags: Flags,
    dif_block_len: u32,
    destination_len: usize,
}

impl Outline {
    /// That of a job whose operation is `opcode`.
    #[inline(always)]
    pub const fn new(job: &Job, opcode: Opcode) -> Self {
        let Job { flags, dif_block_len, destination_len, .. } = *job;
        Self { opcode, flags, dif_block_len, destination_len }
    }
}

/// Why a job ended with these outputs, and what to do.
#[cold]
pub fn explain(job: Outline, outputs: Outputs) -> Box<Failure> {
    Failure::naming(outputs.status, move |names| message(&job, &outputs, names))
}

fn message(job: &Outline, outputs: &Outputs, names: &Names) -> String {
    let (opcode, Outputs { status, result, offset, completed, stop, .. }) = (job.opcode, *outputs);
    let (name, entry) = (opcode.named(names), completed / delta::ENTRY_LEN);
    match status {
        Status::Ok => String::new(),
        _ if stop.status != 0 && Code::of_status(stop.status) != Code::PageFault => format!(
            "{name} ended after {completed} bytes, as {}; look for idxd messages in the kernel log, and run \
             `dml selftest`",
            describe(stop, names)
        ),
        Status::FalsePredicateOk => {
            let found = match (result, opcode) {
                (0, _) => "no difference".into(),
                (Outcome::OVERFLOW, _) => {
                    format!("more differences than its record holds, from byte {completed}")
                }
                (_, Opcode::DeltaCreate) => format!("a difference in word {offset}"),
                _ => format!("a difference at byte {offset}"),
            };
            format!("{name} found {found}, which is not what was expected; its outputs are valid")
        }
        Status::PageFaultError => {
            let end = if opcode == Opcode::MemMove && result == Outcome::BACKWARD {
                "last"
            } else {
                "first"
            };
            let remedy = match stop.was_retried {
                true => {
                    "touching the pages did not get it further, so check that the memory can be read and written"
                }
                false => {
                    "use the path's retrying() or job.retry to go on after faults, or run the rest yourself"
                }
            };
            format!(
                "{name} stopped at a page fault with the {end} {completed} bytes done; {remedy}, or use the automatic path"
            )
        }
        Status::DifCheckError => {
            let field_len = if opcode == Opcode::DixGenerate { 0 } else { dif::FIELD_LEN };
            let block = offset / (job.dif_block_len as usize + field_len).max(1);
            let causes = [
                (dif::Mismatch::GUARD, "a guard that does not match its data"),
                (dif::Mismatch::APPLICATION_TAG, "an unexpected application tag"),
                (dif::Mismatch::REFERENCE_TAG, "an unexpected reference tag"),
                (dif::Mismatch::ALL_ONES, "a field of all ones"),
            ];
            let found: Vec<_> = causes
                .iter()
                .filter(|(bit, _)| result & bit.bits() != 0)
                .map(|(_, cause)| *cause)
                .collect();
            let found = found.join(" and ");
            format!(
                "{name} found {found} in block {block}, at byte {offset}; check the options, or fetch the block again"
            )
        }
        Status::DeltaAscendtError => format!(
            "{name} stopped at entry {entry}, whose index is not above the one before; the earlier entries were \
             applied, so restore the destination and use an undamaged record"
        ),
        Status::DeltaOffsetError => format!(
            "{name} stopped at entry {entry}, which points past the destination's {} bytes; the earlier entries were \
             applied, so restore the destination and use the record that was made for it",
            job.destination_len
        ),
        Status::BatchError => {
            format!(
                "{name} did not run: its batch has not run it yet, or ended at an earlier fence; see the batch's own result"
            )
        }
        Status::Cancelled => format!(
            "{name} was cancelled before it finished, and may have written any part of its output; run it again \
             if you need the result"
        ),
        _ => format!(
            "the device ended {name} with {status} after {completed} bytes; look for idxd messages in the kernel \
             log, and run `dml selftest`"
        ),
    }
}

/// The caller's name for `queue` is that of the stop's.
fn describe(stop: DeviceStop, names: &Names) -> String {
    let (queue, status) = (names.of("queue", "the device"), stop.status);
    let code = Code::from_number(status.into()).map_or("an unknown status", Code::name);
    format!("{queue} answered with {code} ({status:#04x})")
}

/// Why a batch of `count` tasks failed, given the outputs of those that ran.
#[cold]
pub fn explain_batch(ran: &[Outputs], count: usize) -> Box<Failure> {
    let mut failed = ran.iter().enumerate().filter(|(_, task)| task.status != Status::Ok);
    let first = failed.next().map(|(index, task)| (index, task.status, task.stop));
    let (failures, abandoned) = (1 + failed.count(), count - ran.len());
    Failure::naming(Status::BatchError, move |names| {
        let Some((index, status, stop)) = first else { return String::new() };
        let how = match stop.status != 0 && status != Status::PageFaultError {
            true => format!("as {}", describe(stop, names)),
            false => format!("with {status}"),
        };
        format!(
            "{failures} of {count} tasks failed, first task {index} {how}, and {abandoned} did not run; \
             each task's own result says why"
        )
    })
}
