//! Doing one operation, as far as its pages allow.

use super::Engine;
use crate::Request;
use crate::pages::{Access, Gap, PAGE_LEN};
use dml_cpu::Stores;
use dml_descriptor::{
    Address, Code, Fault, FaultOperand, Flags, Op, Operand, Outcome, Region, delta,
};
use std::ptr;

/// The first fault on an operation's way.
#[derive(Clone, Copy)]
pub(super) struct Obstacle {
    /// The bytes of work before it, in whole grains.
    reachable: usize,
    pub(super) fault: Fault,
    pub(super) operand: FaultOperand,
}

impl Obstacle {
    pub(super) const fn new(
        reachable: usize,
        gap: Gap,
        write: bool,
        operand: FaultOperand,
    ) -> Self {
        Self { reachable, fault: Fault { address: gap.address, write }, operand }
    }
}

impl Engine<'_> {
    /// Does any operation but a batch.
    pub(super) unsafe fn work(&mut self, request: &Request) -> (Outcome, Option<Obstacle>) {
        let (mut op, blocks) =
            (request.command.op, request.command.flags.contains(Flags::BLOCK_ON_FAULT));
        let read = Access { write: false, blocks, backward: false };
        let fault_code = if blocks { Code::PageRefused } else { Code::PageFault };
        if let Some(obstacle) = self.read_back(request.readbacks) {
            return (Outcome::stopped(Code::ReadbackFault, 0), Some(obstacle));
        }
        if let (Op::Crc { seed, variant, .. }, Some(address)) = (&mut op, request.seed_address) {
            let region = Region { address, len: variant.value_len() };
            if let Some(gap) = self.pages.first_gap(region, read, &mut self.rng) {
                let obstacle = Obstacle::new(0, gap, false, FaultOperand::SourceSecond);
                return (Outcome::stopped(fault_code, 0), Some(obstacle));
            }
            if blocks {
                self.pages.bring_in_region(region);
            }
            let mut bytes = [0; 8];
            // SAFETY: the type's contract, and a seed has at most 8 bytes.
            unsafe {
                ptr::copy(ptr::with_exposed_provenance(address), bytes.as_mut_ptr(), region.len)
            };
            *seed = u64::from_le_bytes(bytes);
        }

        // SAFETY: the type's contract.
        let (outcome, obstacle) = unsafe { self.run_until_fault(&op, read) };
        let outcome = obstacle.map_or(outcome, |obstacle| {
            let result = (op.runs_backward() || outcome.delta_len != 0).into();
            Outcome { code: fault_code, result, completed: obstacle.reachable, ..outcome }
        });
        if blocks && (obstacle.is_none() || outcome.completed != 0) {
            // The grain at which it stopped was reached too.
            let reached = op.size().min(outcome.covered_len(&op) + op.grain());
            self.pages.bring_in(&op.part(0, reached));
        }
        (outcome, obstacle)
    }

    /// 8.3.3: a drain reads from its addresses only to push earlier writes ahead of it.
    fn read_back(&self, addresses: [Option<Address>; 2]) -> Option<Obstacle> {
        let operands = [FaultOperand::SourceFirst, FaultOperand::SourceSecond];
        addresses.into_iter().zip(operands).find_map(|(address, operand)| {
            let gap = self.pages.first_refused(Region { address: address?, len: 1 }, false)?;
            Some(Obstacle::new(0, gap, false, operand))
        })
    }

    /// 3.13: the work before the first missing page is done. An end that it reaches first, such
    /// as a mismatch, is reported instead of the fault.
    unsafe fn run_until_fault(&mut self, op: &Op, read: Access) -> (Outcome, Option<Obstacle>) {
        let obstacle = self.first_obstacle(op, read);
        let reachable = obstacle.map_or(op.size(), |obstacle| obstacle.reachable);
        if reachable == 0 {
            return (Outcome::SUCCESS, obstacle);
        }
        let write = Access { write: true, ..read };
        // SAFETY: the type's contract; a part lies inside its operation.
        let (outcome, sooner) = unsafe {
            match op.part(0, reachable) {
                Op::DeltaCreate { old, new, len, record, capacity } => {
                    let gap = self.pages.first_gap(
                        Region { address: record, len: capacity },
                        write,
                        &mut self.rng,
                    );
                    let capacity = gap.map_or(capacity, |gap| gap.before);
                    let outcome = self.run(&Op::DeltaCreate { old, new, len, record, capacity });
                    // The record ran into its missing page, not out of room.
                    let gap = gap.filter(|_| outcome.result == Outcome::OVERFLOW);
                    (
                        outcome,
                        gap.map(|gap| {
                            Obstacle::new(
                                outcome.completed,
                                gap,
                                true,
                                FaultOperand::DestinationFirst,
                            )
                        }),
                    )
                }
                Op::DeltaApply { record, len, dst, dst_len } => self.apply_delta(
                    Region { address: record, len },
                    Region { address: dst, len: dst_len },
                    write,
                ),
                part => (self.run(&part), None),
            }
        };
        (outcome, sooner.or(obstacle.filter(|_| !outcome.stopped_early(op.opcode()))))
    }

    /// The earliest fault among the operands that are walked from end to end. A delta's
    /// destination is not one of them: what it reaches depends on the data.
    fn first_obstacle(&mut self, op: &Op, read: Access) -> Option<Obstacle> {
        if let Op::TranslationFetch { src, len, stride: Some(stride) } = *op {
            return (0..len).step_by(stride as usize).find_map(|offset| {
                let region = Region { address: src.saturating_add(offset), len: 1 };
                let gap = self.pages.first_gap(region, read, &mut self.rng)?;
                Some(Obstacle::new(offset, gap, false, FaultOperand::SourceFirst))
            });
        }
        let mut sources = [FaultOperand::SourceFirst, FaultOperand::SourceSecond].into_iter();
        let mut destinations =
            [FaultOperand::DestinationFirst, FaultOperand::DestinationSecond].into_iter();
        let is_delta = matches!(op, Op::DeltaCreate { .. } | Op::DeltaApply { .. });
        let walked = op.operands().filter(|operand| !(is_delta && operand.written));
        let obstacles = walked.filter_map(|Operand { region, written }| {
            let operand = if written { &mut destinations } else { &mut sources }.next()?;
            let access = Access { write: written, backward: op.runs_backward(), ..read };
            let gap = self.pages.first_gap(region, access, &mut self.rng)?;
            let stride = match *op {
                Op::Dif { action, config, .. } if written => {
                    action.destination_stride(config.block)
                }
                _ => op.grain(),
            };
            Some(Obstacle::new(gap.before / stride * op.grain(), gap, written, operand))
        });
        obstacles.min_by_key(|obstacle| obstacle.reachable)
    }

    /// 8.3.9. The CPU's kernel will not do, as a device meets pages entry by entry, and a real one
    /// applies a repeated index.
    unsafe fn apply_delta(
        &mut self,
        record: Region,
        dst: Region,
        write: Access,
    ) -> (Outcome, Option<Obstacle>) {
        let (mut lowest_allowed, mut present) = (0, None);
        for at in (0..record.len / delta::ENTRY_LEN).map(|index| index * delta::ENTRY_LEN) {
            let entry = ptr::with_exposed_provenance::<[u8; delta::ENTRY_LEN]>(record.address + at);
            // SAFETY: the type's contract. The read is volatile so that the index which passes the
            // checks is the one used, even if another thread is changing the record.
            let [low, high, word @ ..] = unsafe { entry.read_volatile() };
            let offset = usize::from(u16::from_le_bytes([low, high])) * delta::WORD_LEN;
            if offset < lowest_allowed {
                return (Outcome::stopped(Code::DeltaNotRising, at), None);
            }
            if offset >= dst.len {
                return (Outcome::stopped(Code::DeltaOutOfRange, at), None);
            }
            lowest_allowed = offset + if self.rules.takes_liberties { delta::WORD_LEN } else { 0 };
            let target = Region { address: dst.address.saturating_add(offset), len: word.len() };
            if present.replace(target.address / PAGE_LEN) != Some(target.address / PAGE_LEN)
                && let Some(gap) = self.pages.first_gap(target, write, &mut self.rng)
            {
                return (
                    Outcome::SUCCESS,
                    Some(Obstacle::new(at, gap, true, FaultOperand::DestinationFirst)),
                );
            }
            // SAFETY: the type's contract; the destination is whole words, and this is one of them.
            unsafe {
                ptr::with_exposed_provenance_mut::<[u8; delta::WORD_LEN]>(target.address)
                    .write(word)
            };
        }
        (Outcome::SUCCESS, None)
    }

    unsafe fn run(&self, op: &Op) -> Outcome {
        // SAFETY: the type's contract; the rules have checked a dualcast's alignment.
        let mut outcome = unsafe { self.kernels.run(op, Stores::Cached) };
        if let Op::ComparePattern { .. } = op {
            // 8.3.7: the offset is only a lower bound.
            outcome.completed -=
                outcome.completed % if self.rules.takes_liberties { 64 } else { 8 };
        }
        outcome
    }
}
