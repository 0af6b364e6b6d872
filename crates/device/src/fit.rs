//! Cutting a command to a queue's limits and its device's capabilities.

use crate::{Capabilities, OpenQueue};
use dml_descriptor::{Command, Flags, Op, Progress, delta, dif};

impl OpenQueue {
    /// The part of `command` from `start`, of at most `limit` bytes, in a form that this queue
    /// accepts and less the hints that its device lacks; `None` if no descriptor can express it.
    pub fn fit(
        &self,
        command: &Command,
        progress: &Progress,
        start: usize,
        limit: usize,
    ) -> Option<Command> {
        let config = &self.queue.config;
        let can = |capability| self.queue.device.capabilities.contains(capability);
        let mut most = config.max_transfer.min(Op::MAX_TRANSFER);
        let mut op = progress.part_at(start, most.min(limit));
        // An erratum: some devices give a strip's destination its source's length, and then see an
        // overlap if the source starts within that.
        if let Op::Dif { action: dif::Action::Strip, src, dst, .. } = op
            && dst < src
        {
            most = most.min(src - dst - 1);
            op = progress.part_at(start, most.min(limit));
        }
        let mut flags = command.flags - Flags::FENCE;
        for (hint, available) in [
            (Flags::BLOCK_ON_FAULT, config.block_on_fault),
            (Flags::CACHE_CONTROL, can(Capabilities::WRITE_TO_CACHE)),
            (Flags::TRAFFIC_CLASSES, config.traffic_class_b),
            (Flags::DESTINATION_READBACK, can(Capabilities::DESTINATION_READBACK)),
        ] {
            if !available {
                flags -= hint;
            }
        }
        // 3.9: a record stays behind the data only if it travels in the same class.
        if flags.intersects(Flags::ADDRESS2_TCB | Flags::ADDRESS3_TCB) {
            flags |= Flags::RECORD_TCB;
        }
        // 3.11: what is written to the cache is not durable.
        let is_durable = flags.contains(Flags::DESTINATION_READBACK);
        let expressible = match &mut op {
            Op::DeltaCreate { capacity, .. } => {
                *capacity = (*capacity).min(most - most % delta::ENTRY_LEN);
                *capacity >= delta::MIN_CAPACITY
            }
            Op::DeltaApply { dst_len, .. } => *dst_len <= most,
            Op::CacheFlush { keep_lines, .. } => {
                *keep_lines &= can(Capabilities::KEEP_FLUSHED_LINES) && !is_durable;
                true
            }
            Op::Dif { action: dif::Action::Generate, dst, .. } => {
                dst.is_multiple_of(dif::FIELD_LEN)
            }
            other => other.overlap_distance().is_none() || can(Capabilities::OVERLAPPING_MOVE),
        };
        (expressible && op.has_descriptor() && op.size() <= most).then_some(Command {
            op,
            flags,
            ..*command
        })
    }
}
