//! Executing descriptors and making their records. When a record is written is the scheduler's affair.

mod corrupt;
mod work;

use crate::pages::{PAGE_LEN, Pages};
use crate::rules::Wire;
use crate::{Rejection, Request, Rules};
use dml_cpu::Kernels;
use dml_descriptor::{
    Address, Code, Descriptor, Fault, FaultOperand, Flags, Op, Outcome, Record, Region,
};
use dml_device::Capabilities;
use fastrand::Rng;
use std::ptr;
use work::Obstacle;

/// What executing a descriptor needs.
///
/// # Safety
///
/// Every unsafe method relies on the submitter's promise that all memory which the descriptor
/// names stays valid until it is finished. With real page faults, memory may instead stay out of
/// reach, since the pages are looked at first.
pub(crate) struct Engine<'a> {
    pub(crate) rules: Rules<'a>,
    pub(crate) pages: &'a Pages,
    pub(crate) kernels: &'static Kernels,
    pub(crate) rng: Rng,
    /// Whether it has yet to get one bit wrong.
    pub(crate) corrupts: bool,
}

/// The end of one descriptor.
#[derive(Clone, Copy)]
pub(crate) struct Completion {
    /// The bytes that it worked through.
    pub(crate) bytes: usize,
    /// Its record and where that goes, if it is to have one.
    pub(crate) answer: Option<(Address, Record)>,
}

/// What is left of a descriptor after a step.
pub(crate) enum Step {
    Done(Completion),
    /// A batch is at a fence, and may go on once its members so far have their records.
    Fenced(Box<Batch>),
}

impl Step {
    /// The bytes that the descriptor itself worked through.
    pub(crate) const fn bytes(&self) -> usize {
        if let Self::Done(completion) = self { completion.bytes } else { 0 }
    }
}

/// A batch under way.
pub(crate) struct Batch {
    members: Vec<Descriptor>,
    processed: usize,
    failed: bool,
    /// What kept the rest of the list from being read.
    obstacle: Option<Obstacle>,
}

impl Engine<'_> {
    /// Takes a descriptor's first step. A batch adds its members' completions to `members`.
    pub(crate) unsafe fn begin(
        &mut self,
        descriptor: &Descriptor,
        members: &mut Vec<Completion>,
    ) -> Step {
        let admitted = self.rules.admit(descriptor, false);
        // SAFETY: the type's contract.
        unsafe {
            if let Ok(Request { command, .. }) = admitted
                && let Op::Batch { list, count } = command.op
            {
                let failed = command.flags.contains(Flags::BATCH_EARLIER_FAILURE);
                let batch = self.fetch_batch(list, count, failed);
                return self.continue_batch(descriptor, batch, members);
            }
            Step::Done(self.execute(descriptor, admitted).0)
        }
    }

    /// Runs anything but a batch, and says whether that was a success.
    unsafe fn execute(
        &mut self,
        descriptor: &Descriptor,
        admitted: Result<Request, Rejection>,
    ) -> (Completion, bool) {
        let request = match admitted {
            Ok(request) => request,
            Err(Rejection { code, invalid_flags }) => {
                let mut record = self.record(&Op::Nop, &Outcome::stopped(code, 0), None);
                if code == Code::BadFlags {
                    record.set_invalid_flags(invalid_flags);
                }
                return self.complete(descriptor, code, record, 0);
            }
        };
        // SAFETY: the type's contract, and the rules have checked sizes and alignment.
        let (mut outcome, obstacle) = unsafe { self.work(&request) };
        if self.corrupts && outcome.code == Code::Success {
            // SAFETY: the type's contract, and the work has just reached all of its memory.
            self.corrupts = !unsafe { self.corrupt(&request.command.op, &mut outcome) };
        }
        let (op, outcome) = (request.command.op, request.command.judge(outcome));
        let is_fetch = matches!(op, Op::TranslationFetch { .. });
        let bytes = if is_fetch { 0 } else { outcome.covered_len(&op) };
        let record = self.record(&op, &outcome, obstacle);
        self.complete(descriptor, outcome.code, record, bytes)
    }

    /// Reads as much of a list as can be reached.
    unsafe fn fetch_batch(&self, list: Address, count: usize, failed: bool) -> Box<Batch> {
        let gap = self
            .pages
            .first_refused(Region { address: list, len: count * size_of::<Descriptor>() }, false);
        let readable = gap.map_or(count, |gap| gap.before / size_of::<Descriptor>());
        let list = ptr::with_exposed_provenance::<Descriptor>(list);
        // SAFETY: the type's contract covers the list, whose alignment the rules have checked.
        let members = (0..readable).map(|index| unsafe { list.add(index).read() }).collect();
        let obstacle =
            gap.map(|gap| Obstacle::new(readable, gap, false, FaultOperand::SourceFirst));
        Box::new(Batch { members, processed: 0, failed, obstacle })
    }

    /// 3.9: members between fences run in any order, and a fence after a failure ends the batch.
    pub(crate) unsafe fn continue_batch(
        &mut self,
        descriptor: &Descriptor,
        mut batch: Box<Batch>,
        completions: &mut Vec<Completion>,
    ) -> Step {
        let is_barred = |batch: &Batch| {
            batch.failed
                && batch.members.get(batch.processed).is_some_and(|next| Wire(next).is_fenced())
        };
        if !is_barred(&batch) {
            let mut groups =
                batch.members[batch.processed..].chunk_by_mut(|_, next| !Wire(next).is_fenced());
            let unordered = groups.next().unwrap_or_default();
            self.rng.shuffle(unordered);
            for member in &*unordered {
                // SAFETY: the type's contract covers the members.
                let (completion, succeeded) =
                    unsafe { self.execute(member, self.rules.admit(member, true)) };
                completions.push(completion);
                batch.failed |= !succeeded;
            }
            batch.processed += unordered.len();
        }
        let is_barred = is_barred(&batch);
        if !is_barred && batch.processed < batch.members.len() {
            return Step::Fenced(batch);
        }
        // 8.3.2
        let obstacle = batch.obstacle.filter(|_| !is_barred);
        let code = match (obstacle, batch.failed) {
            (Some(_), _) => Code::BatchListFault,
            (None, true) => Code::BatchMemberFailed,
            (None, false) => Code::Success,
        };
        let mut record = self.record(&Op::Nop, &Outcome::stopped(code, batch.processed), obstacle);
        if self.rules.capabilities.contains(Capabilities::BATCH_CONTINUATION) {
            record.0[1] = batch.failed.into();
        }
        Step::Done(self.complete(descriptor, code, record, 0).0)
    }

    /// 8.2: fields that do not apply may hold anything, and a fault's address may be rounded.
    fn record(&mut self, op: &Op, outcome: &Outcome, obstacle: Option<Obstacle>) -> Record {
        let (mut record, mut fault) = (Record::default(), obstacle.map(|obstacle| obstacle.fault));
        if self.rules.takes_liberties {
            self.rng.fill(&mut record.0);
            fault = fault
                .map(|fault| Fault { address: fault.address - fault.address % PAGE_LEN, ..fault });
        }
        record.write(op, outcome, fault);
        if let Some(obstacle) = obstacle
            && self.rules.capabilities.contains(Capabilities::FAULT_INFO)
        {
            record.set_fault_operand(obstacle.operand);
        }
        record
    }

    /// 5.8.1: a record that cannot be written is a failure, which only the device's own log hears of.
    fn complete(
        &self,
        descriptor: &Descriptor,
        code: Code,
        record: Record,
        bytes: usize,
    ) -> (Completion, bool) {
        let wanted = Wire(descriptor).record_address_for(code);
        let address = wanted.filter(|&address| self.pages.can_answer_at(address));
        let answer = address.map(|address| (address, record));
        (Completion { bytes, answer }, code == Code::Success && address == wanted)
    }
}

/// A record with nothing but a status, and where it goes, if the descriptor has a place for one.
pub(crate) fn bare_answer(descriptor: &Descriptor, status: u8) -> Option<(Address, Record)> {
    let mut record = Record::default();
    record.0[0] = status;
    Some((Wire(descriptor).record_address()?, record))
}
