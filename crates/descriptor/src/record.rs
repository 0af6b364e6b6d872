//! The 32-byte completion record (DSA architecture specification, sections 8.2 and 8.3).

use crate::bytes::Wire;
use crate::descriptor::FLAG_BITS;
use crate::{Address, Code, Flags, Op, Opcode, Outcome, dif};

const STATUS: usize = 0;
const RESULT: usize = 1;
const FAULT_INFO: usize = 2;
const COMPLETED: usize = 4;
const FAULT_ADDRESS: usize = 8;
/// Where each operation's own fields begin: a CRC, a delta's size or the source tags.
const SPECIFIC: usize = 16;
const DIF_DESTINATION_TAGS: usize = 24;

const CODE_MASK: u8 = 0x3f;
const WRITE_FAULT: u8 = 0x80;

/// The access at which a device stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// An address in the missing page.
    pub address: Address,
    /// Whether it was a write.
    pub write: bool,
}

/// Which of a descriptor's addresses faulted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultOperand {
    /// Also a batch's list, a delta being applied, and a drain's first readback.
    SourceFirst = 1,
    /// Also a CRC's seed, and a drain's second readback.
    SourceSecond = 2,
    /// Also a delta being created.
    DestinationFirst = 3,
    /// Only a dualcast has one.
    DestinationSecond = 4,
}

/// A completion record. A device may leave anything in the fields that do not apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct Record(pub [u8; 32]);

impl Record {
    /// Writes the fields that are defined for this outcome of `op`, and leaves the others.
    pub fn write(&mut self, op: &Op, outcome: &Outcome, fault: Option<Fault>) {
        let bytes = &mut self.0;
        let opcode = op.opcode();
        bytes[STATUS] = outcome.code as u8;
        if let Some(Fault { address, write }) = fault {
            bytes[STATUS] |= if write { WRITE_FAULT } else { 0 };
            address.put(bytes, FAULT_ADDRESS);
        }
        (outcome.completed as u32).put(bytes, COMPLETED);
        if defines_result(opcode, outcome.code) {
            bytes[RESULT] = outcome.result;
        }
        if !defines_outputs(outcome.code) {
            return;
        }
        let covered = outcome.covered_len(op);
        match *op {
            Op::Crc { .. } if covered != 0 => outcome.crc.put(bytes, SPECIFIC),
            Op::DeltaCreate { .. } => outcome.delta_len.put(bytes, SPECIFIC),
            Op::Dif { action, config, .. } => {
                let next = config.skip(covered / op.grain());
                if action.reads_fields() {
                    next.source.put(bytes, SPECIFIC);
                }
                if action.writes_fields() {
                    next.destination.put(bytes, DIF_DESTINATION_TAGS);
                }
            }
            _ => {}
        }
    }

    /// The status code without the write bit; 0 until the device has answered.
    pub const fn code(&self) -> u8 {
        self.0[STATUS] & CODE_MASK
    }

    /// The defined fields, for an operation of this kind. An unknown code is a hardware error.
    ///
    /// A CRC is read as 64 bits, of which a CRC-32C leaves the upper half reserved.
    pub fn outcome(&self, opcode: Opcode) -> Outcome {
        let code = Code::of_status(self.code());
        let specific = |applies| {
            if applies && defines_outputs(code) { u64::get(&self.0, SPECIFIC) } else { 0 }
        };
        let mut outcome = Outcome {
            code,
            result: if defines_result(opcode, code) { self.0[RESULT] } else { 0 },
            completed: 0,
            crc: specific(opcode.checksums()),
            delta_len: specific(opcode == Opcode::DeltaCreate) as u32,
        };
        if (outcome.stopped_early(opcode) || opcode == Opcode::Batch) && defines_count(code) {
            outcome.completed = u32::get(&self.0, COMPLETED) as usize;
        }
        outcome
    }

    /// The access that faulted, if the status is a fault's.
    pub fn fault(&self) -> Option<Fault> {
        let code = Code::from_number(self.code().into())?;
        matches!(
            code,
            Code::PageFault | Code::PageRefused | Code::BatchListFault | Code::ReadbackFault
        )
        .then(|| Fault {
            address: Wire::get(&self.0, FAULT_ADDRESS),
            write: self.0[STATUS] & WRITE_FAULT != 0,
        })
    }

    /// Writes the fault info, as a device that has the capability does.
    pub const fn set_fault_operand(&mut self, operand: FaultOperand) {
        self.0[FAULT_INFO] = (operand as u8) << 1;
    }

    /// At least one of the offending flags, if the descriptor was turned down for its flags.
    pub fn invalid_flags(&self) -> Option<Flags> {
        (self.code() == Code::BadFlags as u8)
            .then(|| Flags::from_bits_retain(u32::get(&self.0, SPECIFIC) & FLAG_BITS))
    }

    /// Writes the offending flags.
    pub fn set_invalid_flags(&mut self, flags: Flags) {
        flags.bits().put(&mut self.0, SPECIFIC);
    }

    /// The source and destination tags for the next block, where this action and status have them.
    pub fn tags(&self, action: dif::Action) -> [Option<dif::Tags>; 2] {
        let defined = Code::from_number(self.code().into()).is_some_and(defines_outputs);
        [(action.reads_fields(), SPECIFIC), (action.writes_fields(), DIF_DESTINATION_TAGS)]
            .map(|(used, at)| (defined && used).then(|| Wire::get(&self.0, at)))
    }
}

fn defines_outputs(code: Code) -> bool {
    matches!(code, Code::Success | Code::FalsePredicate | Code::PageFault | Code::PageRefused)
}

/// Codes from `BadOpcode` on report a refusal or a broken device, with no progress to rely on.
fn defines_count(code: Code) -> bool {
    (code as u8) < Code::BadOpcode as u8
}

fn defines_result(opcode: Opcode, code: Code) -> bool {
    match code {
        Code::Success | Code::FalsePredicate => opcode.compares(),
        Code::PageFault | Code::PageRefused => {
            matches!(opcode, Opcode::MemMove | Opcode::DeltaCreate)
        }
        Code::DifError => true,
        _ => false,
    }
}
