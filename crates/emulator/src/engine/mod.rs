//! Executing one descriptor and writing its record.

use crate::admit;
use crate::pages::{Obstacle, PAGE_LEN, Pages};
use dml_cpu::{Kernels, Stores};
use dml_descriptor::{Address, Code, Descriptor, Fault, Flags, Op, Outcome, Record, Region, delta};
use dml_device::{Capabilities, QueueConfig, RecordSlot};
use fastrand::Rng;
use std::ptr;

/// A device reports a pattern's mismatch only as a lower bound. This is how coarse ours is.
const PATTERN_GRANULARITY: usize = 64;

/// What executing a descriptor needs.
///
/// # Safety
///
/// Every unsafe method relies on the submitter's promise that all memory which the descriptor
/// names stays valid until its record is written.
pub(crate) struct Engine<'a> {
    pub(crate) capabilities: Capabilities,
    pub(crate) queue: &'a QueueConfig,
    pub(crate) pages: &'a Pages,
    pub(crate) kernels: &'static Kernels,
    pub(crate) rng: Rng,
}

impl Engine<'_> {
    /// Runs a descriptor, answers it, and returns its status.
    pub(crate) unsafe fn execute(&mut self, descriptor: &Descriptor, in_batch: bool) -> Code {
        let address = descriptor.record();
        // 5.8.1: such errors go to the device's own log, so whoever polls waits for ever.
        if !descriptor.flags().contains(Flags::RECORD_ADDRESS_VALID)
            || !address.is_multiple_of(align_of::<Record>())
        {
            return Code::RecordMisaligned;
        }
        let (op, outcome, fault) = match admit(descriptor, self.capabilities, self.queue, in_batch)
        {
            Err(code) => (Op::Nop, Outcome::stopped(code, 0), None),
            Ok(command) => {
                // SAFETY: the type's contract, and `admit` has checked sizes and alignment.
                let (outcome, fault) = unsafe {
                    match command.op {
                        Op::Batch { list, count } => (self.run_batch(list, count), None),
                        op if command.flags.contains(Flags::BLOCK_ON_FAULT) => {
                            (self.run_blocking(&op), None)
                        }
                        op => self.run_until_fault(&op),
                    }
                };
                (command.op, command.judge(outcome), fault)
            }
        };
        let mut record = Record::default();
        self.rng.fill(&mut record.0);
        record.write(&op, &outcome, fault);
        // SAFETY: the type's contract. Nothing of the descriptor's is touched after this.
        unsafe { RecordSlot::answer(address, &record) };
        outcome.code
    }

    /// 3.9: members between fences run in any order, and a fence after a failure ends the batch.
    unsafe fn run_batch(&mut self, list: Address, count: usize) -> Outcome {
        let list = ptr::with_exposed_provenance::<Descriptor>(list);
        // SAFETY: the type's contract covers the list, whose alignment `admit` has checked.
        let mut members: Vec<Descriptor> =
            (0..count).map(|index| unsafe { list.add(index).read() }).collect();
        let (mut processed, mut failed) = (0, false);
        for unordered in members.chunk_by_mut(|_, next| !next.flags().contains(Flags::FENCE)) {
            if failed {
                break;
            }
            self.rng.shuffle(unordered);
            for member in &*unordered {
                // SAFETY: the type's contract covers the members.
                failed |= unsafe { self.execute(member, true) } != Code::Success;
            }
            processed += unordered.len();
        }
        if failed { Outcome::stopped(Code::BatchMemberFailed, processed) } else { Outcome::SUCCESS }
    }

    unsafe fn run_blocking(&mut self, op: &Op) -> Outcome {
        // SAFETY: the type's contract.
        let outcome = unsafe { self.run(op) };
        let mut reached = *op;
        if outcome.stopped_early(op.opcode()) {
            reached = op.part(0, op.size().min(outcome.completed + op.grain()));
        }
        self.pages.bring_in(&reached);
        outcome
    }

    /// 3.13: the work before the first missing page is done. An end that it reaches first, such
    /// as a mismatch, is reported instead of the fault.
    unsafe fn run_until_fault(&mut self, op: &Op) -> (Outcome, Option<Fault>) {
        let mut obstacle = self.pages.first_obstacle(op, &mut self.rng);
        let mut part =
            op.part(0, obstacle.as_ref().map_or(op.size(), |obstacle| obstacle.reachable));
        let mut record_fault = None;
        match &mut part {
            Op::DeltaCreate { record, capacity, .. } => {
                let region = Region { address: *record, len: *capacity };
                if let Some((before, address)) =
                    self.pages.first_missing(region, false, &mut self.rng)
                {
                    *capacity = before;
                    record_fault = Some(Fault { address, write: true });
                }
            }
            Op::DeltaApply { record, len, dst, dst_len } => {
                // SAFETY: the type's contract.
                let missing = unsafe { self.first_missing_target(*record, *len, *dst, *dst_len) };
                if let Some(earlier) = missing {
                    *len = earlier.reachable;
                    obstacle = Some(earlier);
                }
            }
            _ => {}
        }
        // SAFETY: the type's contract; a part lies inside its operation.
        let outcome = unsafe { self.run(&part) };
        let (completed, fault) = match (outcome.stopped_early(op.opcode()), record_fault, obstacle)
        {
            // The record ran into its missing page, not out of room.
            (true, Some(fault), _) => (outcome.completed, fault),
            (false, _, Some(Obstacle { reachable, fault })) => (reachable, fault),
            _ => return (outcome, None),
        };
        let result = (op.runs_backward() || outcome.delta_len != 0).into();
        (Outcome { code: Code::PageFault, result, completed, ..outcome }, Some(fault))
    }

    /// The first valid entry of a delta record whose word is on a missing page.
    unsafe fn first_missing_target(
        &mut self,
        record: Address,
        len: usize,
        dst: Address,
        dst_len: usize,
    ) -> Option<Obstacle> {
        // SAFETY: the type's contract.
        let verdict = unsafe { dml_cpu::delta::check(record, len, dst_len) };
        let valid_len = verdict.good_len(len);
        let mut present = None;
        (0..valid_len).step_by(delta::ENTRY_LEN).find_map(|reachable| {
            // SAFETY: the entry lies within the record.
            let address = dst
                + usize::from(unsafe { dml_cpu::delta::index_at(record + reachable) })
                    * delta::WORD_LEN;
            if present.replace(address / PAGE_LEN) == Some(address / PAGE_LEN) {
                return None;
            }
            let (_, address) = self.pages.first_missing(
                Region { address, len: delta::WORD_LEN },
                false,
                &mut self.rng,
            )?;
            Some(Obstacle { reachable, fault: Fault { address, write: true } })
        })
    }

    unsafe fn run(&self, op: &Op) -> Outcome {
        // SAFETY: the type's contract; `admit` has checked a dualcast's alignment.
        let mut outcome = unsafe { self.kernels.run(op, Stores::Cached) };
        if let Op::ComparePattern { .. } = op {
            outcome.completed -= outcome.completed % PATTERN_GRANULARITY;
        }
        outcome
    }
}
