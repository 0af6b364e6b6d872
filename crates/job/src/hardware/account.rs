//! Counting what devices and the CPU do of a job. Each count goes to the job's report and to its
//! platform's statistics at once, so the two add up.

use super::Offload;
use super::verdict::{self, Verdict};
use crate::{FirstExchange, Reason};
use dml_descriptor::{Op, Outcome, Record};
use dml_device::{Flight, OpenQueue};
use std::sync::atomic::Ordering::Relaxed;

impl Offload<'_> {
    /// Counts a flight that has landed, and keeps the job's first one for inspection.
    pub(super) fn count_flight(&self, queue: &OpenQueue, flight: &Flight, is_first: bool) {
        let descriptors = flight.descriptor_count();
        queue.queue.counters.descriptors.fetch_add(descriptors as u64, Relaxed);
        self.context.report(|report| {
            report.queue(queue.index).descriptors += descriptors;
            report.has_speed_warning |= queue.take_speed_warning();
        });
        if is_first {
            let (descriptor, record) = flight.first_exchange();
            let exchange = || FirstExchange { queue: queue.index, descriptor, record }.into();
            self.exchange.lock().get_or_insert_with(exchange);
        }
    }

    /// Counts a device's answer to an operation, and gives its outcome.
    pub(super) fn count_answer(&self, queue: &OpenQueue, op: &Op, record: &Record) -> Outcome {
        let (outcome, counters) = (record.outcome(op.opcode()), &queue.queue.counters);
        let (len, verdict) = (outcome.covered_len(op), Verdict::of(op, &outcome));
        let faults = usize::from(verdict == Verdict::Faulted);
        counters.bytes.fetch_add(len as u64, Relaxed);
        counters.faults.fetch_add(faults as u64, Relaxed);
        if self.is_remote(queue, op) {
            counters.remote_bytes.fetch_add(len as u64, Relaxed);
        }
        self.context.report(|report| {
            let own = report.queue(queue.index);
            (own.bytes, own.faults) = (own.bytes + len, own.faults + faults);
        });
        match verdict {
            Verdict::Refused | Verdict::Broken => self.count_error(queue, op, record),
            Verdict::Faulted => {}
            _ => queue.queue.health.note_success(),
        }
        outcome
    }

    /// Counts an answer that is an error, and holds it against the device if the fault is its own.
    pub(super) fn count_error(&self, queue: &OpenQueue, op: &Op, record: &Record) {
        queue.queue.counters.errors.fetch_add(1, Relaxed);
        self.context.report(|report| report.device_status = record.code());
        if verdict::blames_device(op, &record.outcome(op.opcode())) {
            queue.queue.health.note_error();
        }
    }

    /// Only an emulator can tell without a system call for each descriptor.
    fn is_remote(&self, queue: &OpenQueue, op: &Op) -> bool {
        let platform = &self.route.platform;
        let own = queue.queue.device.node.filter(|_| platform.options.caller_node.is_some());
        own.is_some_and(|own| {
            op.operands()
                .filter_map(|each| platform.node_at(each.region.address))
                .any(|node| node != own)
        })
    }

    /// Counts bytes that the CPU did by choice.
    pub(super) fn count_cpu(&self, reason: Reason, len: usize) {
        self.route.platform.count_cpu(self.context, reason, len);
    }

    /// Counts bytes that the CPU did because devices would not.
    pub(super) fn count_fallback(&self, reason: Reason, len: usize) {
        self.route.platform.fallback_bytes.fetch_add(len as u64, Relaxed);
        self.count_cpu(reason, len);
    }
}
