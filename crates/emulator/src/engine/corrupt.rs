//! Getting one bit wrong, and saying nothing.

use super::Engine;
use dml_descriptor::{Op, Outcome, Region, delta};
use std::ptr;

impl Engine<'_> {
    /// Flips a bit of what the operation wrote, or else of what it computed. Gives false if it has neither.
    ///
    /// # Safety
    ///
    /// The operation has just succeeded with this outcome, and its memory is still valid.
    pub(super) unsafe fn corrupt(&mut self, op: &Op, outcome: &mut Outcome) -> bool {
        // SAFETY: the caller's promise.
        if let Some(Region { address, len }) = unsafe { written(op, outcome) } {
            let byte = ptr::with_exposed_provenance_mut::<u8>(address + self.rng.usize(..len));
            // SAFETY: the operation has just written this byte.
            unsafe { byte.write_volatile(byte.read_volatile() ^ 1 << self.rng.u8(..8)) };
        } else if op.opcode().checksums() {
            outcome.crc ^= 1 << self.rng.u8(..32);
        } else if op.opcode().compares() {
            outcome.result ^= 1;
        } else {
            return false;
        }
        true
    }
}

/// Bytes of data that the operation wrote, if it wrote any.
///
/// # Safety
///
/// As for [`Engine::corrupt`].
unsafe fn written(op: &Op, outcome: &Outcome) -> Option<Region> {
    let word = |address| Region { address, len: delta::WORD_LEN };
    match *op {
        Op::DeltaCreate { record, .. } => {
            (outcome.delta_len > 0).then(|| word(record + delta::ENTRY_LEN - delta::WORD_LEN))
        }
        Op::DeltaApply { record, len, dst, dst_len } => {
            // SAFETY: the caller's promise, and the record has an entry.
            let index =
                (len >= delta::ENTRY_LEN).then(|| unsafe { dml_cpu::delta::index_at(record) })?;
            // Another thread may have changed the record since.
            let offset = usize::from(index) * delta::WORD_LEN;
            (offset + delta::WORD_LEN <= dst_len).then(|| word(dst + offset))
        }
        _ => {
            let destination = op.operands().find(|each| each.written && op.opcode().writes());
            destination.map(|each| each.region).filter(|region| region.len > 0)
        }
    }
}
