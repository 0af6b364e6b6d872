//! Which queues may take a command, and what to say when none may.

use super::Offload;
use crate::{Attempt, Route, Work, fail};
use dml_descriptor::{Command, Flags, OpcodeSet};
use dml_device::{OpenQueue, Place};
use std::collections::BTreeSet;

impl<'a> Offload<'a> {
    /// On the hardware path, refuses work with any command that no queue can take, before any of
    /// it has run.
    pub(super) fn admit(&self, work: &Work) -> Attempt<()> {
        if self.route.automatic {
            return Ok(());
        }
        let mut admitted = [OpcodeSet::default(); 2];
        for command in work.commands() {
            let (opcode, admitted) =
                (command.op.opcode(), &mut admitted[usize::from(blocks_on_fault(command))]);
            if !admitted.contains(opcode) {
                self.candidates(command)?;
                *admitted = admitted.with(opcode);
            }
        }
        Ok(())
    }

    /// The candidates in the order in which to try them.
    pub(super) fn ranked_candidates(&self, command: &Command) -> Attempt<Vec<&'a OpenQueue>> {
        let mut candidates = self.candidates(command)?;
        self.route.platform.machine.rank(&mut candidates, self.route.place);
        Ok(candidates)
    }

    pub(super) fn within_reach(&self) -> impl Iterator<Item = &'a OpenQueue> {
        let Route { platform, place, .. } = self.route;
        self.queues.iter().filter(|open| platform.machine.distance(open, *place).is_some())
    }

    fn candidates(&self, command: &Command) -> Attempt<Vec<&'a OpenQueue>> {
        let (place, opcode) = (self.route.place, command.op.opcode());
        let mut queues: Vec<_> = self.within_reach().collect();
        if queues.is_empty() {
            return self.explain_absence();
        }
        let distrusted =
            opcode.checksums() && queues.iter().any(|open| open.crc_verdict.get() == Some(&false));
        queues.retain(|open| open.offers(opcode));
        if queues.is_empty() {
            let why = if distrusted { ", as a device got a known CRC wrong" } else { "" };
            fail!(
                NotSupportedByWq,
                "no queue {} offers {opcode}{why}; use the automatic or software path",
                describe(place)
            );
        }
        if blocks_on_fault(command) {
            let allows = |open: &&OpenQueue| open.queue.config.block_on_fault;
            if queues.iter().any(allows) {
                queues.retain(allows);
            } else if !self.route.automatic {
                fail!(
                    JobFlagsError,
                    "no queue {} lets {opcode} block on faults; configure one with block_on_fault 1, drop the flag, or \
                     use the automatic path",
                    describe(place)
                );
            }
        }
        Ok(queues)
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
        if machine.open_queues().is_none() {
            fail!(WorkQueuesNotAvailable, "the platform is closed; open a new one");
        }
        let usable = self.queues.iter().map(|open| &open.queue);
        let remedy = if self.queues.is_empty() {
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

fn describe(place: Place) -> String {
    match place {
        Place::On(node) => format!("on node {node}"),
        Place::Near(node) => format!("in the socket of node {node}"),
        Place::Queue(_) => "by the name that onlyQueue gives".into(),
    }
}
