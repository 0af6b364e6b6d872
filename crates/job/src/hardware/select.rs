//! Which queues may take a command, and what to say when none may.

use super::Offload;
use crate::{Attempt, Failure, Route, Work, fail};
use dml_descriptor::{Command, Flags, Op, Opcode, OpcodeSet};
use dml_device::{OpenQueue, Place};
use std::{collections::BTreeSet, time::Instant};

impl Offload<'_> {
    /// On the hardware path, refuses work with any command that no queue can take, before any of
    /// it has run.
    pub(super) fn admit(&self, work: &Work) -> Attempt<()> {
        if self.route.automatic {
            return Ok(());
        }
        let mut admitted = [OpcodeSet::default(); 4];
        for command in work.commands() {
            let Kind { opcode, is_wide, blocks } = Kind::of(command);
            let admitted = &mut admitted[usize::from(is_wide) << 1 | usize::from(blocks)];
            if !admitted.contains(opcode) {
                self.check(command)?;
                *admitted = admitted.with(opcode);
            }
        }
        Ok(())
    }

    /// The candidates in the order in which to try them with `len` bytes.
    pub(super) fn ranked_candidates(&self, command: &Command, len: usize) -> Vec<&OpenQueue> {
        let mut candidates = Vec::from_iter(self.offering(command));
        if !self.route.is_held && !candidates.iter().all(|queue| queue.is_stopped()) {
            candidates.retain(|queue| !queue.is_stopped());
        }
        if blocks_on_fault(command) && candidates.iter().copied().any(can_block) {
            candidates.retain(|queue| can_block(queue));
        }
        let now = (!self.is_repeatable()).then(Instant::now);
        self.route.platform.machine.rank(&mut candidates, self.route.place, len, now);
        candidates
    }

    fn queues(&self) -> &[OpenQueue] {
        self.queues.as_deref().unwrap_or_default()
    }

    pub(super) fn within_reach(&self) -> impl Iterator<Item = &OpenQueue> {
        let Route { platform, place, automatic, .. } = self.route;
        self.queues().iter().filter(move |open| {
            (open.queue.is_ours || !automatic) && platform.machine.distance(open, *place).is_some()
        })
    }

    fn offering(
        &self,
        &Command { op, .. }: &Command,
    ) -> impl Iterator<Item = &OpenQueue> + use<'_> {
        self.within_reach().filter(move |open| open.offers(&op))
    }

    /// Says why the hardware path has no queue for a command, if it has none.
    pub(super) fn check(&self, command: &Command) -> Attempt<()> {
        let (place, opcode) = (self.route.place, command.op.opcode());
        if self.offering(command).next().is_none() {
            if self.within_reach().next().is_none() {
                return self.explain_absence();
            }
            let is_wrong =
                |variant| self.within_reach().any(|open| open.crc_verdict(variant) == Some(false));
            let (width, why) = match command.op {
                Op::Crc { variant, .. } => (
                    if variant.wide { " of 64 bits" } else { "" },
                    if is_wrong(variant) { ", as a device got a known CRC wrong" } else { "" },
                ),
                _ => ("", ""),
            };
            fail!(
                NotSupportedByWq,
                "no queue {} offers {opcode}{width}{why}; use the automatic or software path",
                describe(place)
            );
        }
        // Retries do what blocking would, so they stand in for it.
        let must_block = blocks_on_fault(command) && !self.route.retries;
        if must_block && !self.offering(command).any(can_block) {
            let setting = match self.offering(command).all(|open| open.queue.config.prs_disabled) {
                true => "prs_disable 0 and then block_on_fault 1",
                false => "block_on_fault 1",
            };
            fail!(
                JobFlagsError,
                "no queue {} lets {opcode} block on faults; use the path's retrying() or job.retry, which need no \
                 such queue, or configure one with {setting}",
                describe(place)
            );
        }
        let mut able = self.offering(command).filter(|open| !must_block || can_block(open));
        if !self.route.is_held && able.all(OpenQueue::is_stopped) {
            return Err(Failure::stopped());
        }
        Ok(())
    }

    fn explain_absence<T>(&self) -> Attempt<T> {
        let (machine, place) = (&self.route.platform.machine, self.route.place);
        if !machine.inventory.driver {
            fail!(
                LibaccelNotFound,
                "this machine has no DSA device, or the idxd driver is not loaded; use the automatic or software path, \
                 or set DML_EMULATOR=1 to try an emulated device"
            );
        }
        if self.queues.is_none() {
            fail!(WorkQueuesNotAvailable, "the platform is closed; open a new one");
        }
        let usable = self.queues().iter().map(|open| &open.queue);
        let remedy = if self.queues().is_empty() {
            "`dml devices` shows what was found, and why any queue is unusable".into()
        } else if let Place::Queue(_) = place {
            format!("choose one of {:?}", Vec::from_iter(usable.map(|queue| &queue.config.name)))
        } else {
            let nodes = BTreeSet::from_iter(usable.filter_map(|queue| queue.device.node));
            format!("choose one of the nodes {:?}", Vec::from_iter(nodes))
        };
        fail!(WorkQueuesNotAvailable, "there is no usable queue {}; {remedy}", describe(place));
    }
}

pub(super) const fn blocks_on_fault(command: &Command) -> bool {
    command.flags.contains(Flags::BLOCK_ON_FAULT)
}

fn can_block(open: &OpenQueue) -> bool {
    open.queue.config.block_on_fault
}

/// All that decides a command's candidates.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Kind {
    opcode: Opcode,
    is_wide: bool,
    blocks: bool,
}

impl Kind {
    pub(super) const fn of(command: &Command) -> Self {
        let is_wide = match command.op {
            Op::Crc { variant, .. } => variant.wide,
            op => matches!(op, Op::WideFill { .. }),
        };
        Self { opcode: command.op.opcode(), is_wide, blocks: blocks_on_fault(command) }
    }
}

fn describe(place: Place) -> String {
    match place {
        Place::On(node) => format!("on node {node}"),
        Place::Near(node) => format!("in the socket of node {node}"),
        Place::Queue(_) => "by the name that onlyQueue or onQueue() gives".into(),
    }
}
