//! What came of an operation.

use crate::{Op, Opcode};

crate::numbered_enum! {
    /// A device's status codes. The CPU reports in the same terms.
    pub enum Code: u8 {
        Success = 0x01,
        FalsePredicate = 0x02,
        PageFault = 0x03,
        PageRefused = 0x04,
        BatchMemberFailed = 0x05,
        BatchListFault = 0x06,
        DeltaNotRising = 0x07,
        DeltaOutOfRange = 0x08,
        DifError = 0x09,
        BadOpcode = 0x10,
        BadFlags = 0x11,
        ReservedFieldSet = 0x12,
        BadTransferSize = 0x13,
        BadBatchCount = 0x14,
        BadDeltaSize = 0x15,
        BuffersOverlap = 0x16,
        DualcastMisaligned = 0x17,
        ListMisaligned = 0x18,
        BadInterruptHandle = 0x19,
        RecordFault = 0x1a,
        RecordMisaligned = 0x1b,
        AddressMisaligned = 0x1c,
        PrivilegeError = 0x1d,
        TrafficClassError = 0x1e,
        ReadbackFault = 0x1f,
        HardwareError = 0x20,
        HardwareWriteError = 0x21,
        TranslationError = 0x22,
    }
}

impl Code {
    /// The code in a record's status. An unknown one is a hardware error.
    pub fn of_status(status: u8) -> Self {
        Self::from_number(status.into()).unwrap_or(Self::HardwareError)
    }
}

/// The report on an operation, or on a part of one. Fields that do not apply are 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    /// How it ended.
    pub code: Code,
    /// A comparison's verdict, the bits of a DIF mismatch, or the direction of a faulted move.
    pub result: u8,
    /// Where it stopped, if it stopped early: at a fault, a difference, a bad block or a full
    /// record. A batch counts members here.
    pub completed: usize,
    /// The CRC of the bytes that were reached.
    pub crc: u64,
    /// The bytes written to a delta record.
    pub delta_len: u32,
}

impl Outcome {
    /// `result` when the inputs differ.
    pub const DIFFERENT: u8 = 1;
    /// `result` when a delta did not fit its record.
    pub const OVERFLOW: u8 = 2;
    /// `result` when a faulted move was running from its end.
    pub const BACKWARD: u8 = 1;

    /// Done, with nothing to report.
    pub const SUCCESS: Self = Self::stopped(Code::Success, 0);

    /// Ended with `code` after `completed` bytes.
    #[inline]
    pub const fn stopped(code: Code, completed: usize) -> Self {
        Self { code, result: 0, completed, crc: 0, delta_len: 0 }
    }

    /// Whether an operation of this kind ended before its last byte.
    #[inline]
    pub fn stopped_early(&self, opcode: Opcode) -> bool {
        match (self.code, opcode) {
            (Code::Success | Code::FalsePredicate, Opcode::Compare | Opcode::ComparePattern) => {
                self.result != 0
            }
            (Code::Success | Code::FalsePredicate, Opcode::DeltaCreate) => {
                self.result == Self::OVERFLOW
            }
            (Code::Success | Code::FalsePredicate, _) => false,
            _ => true,
        }
    }

    /// The bytes of `op` that were worked through. A count beyond its size is not believed.
    #[inline]
    pub fn covered_len(&self, op: &Op) -> usize {
        if self.stopped_early(op.opcode()) { self.completed.min(op.size()) } else { op.size() }
    }

    /// How many of `len` checked bytes come before the first bad one.
    pub fn good_len(&self, len: usize) -> usize {
        if self.code == Code::Success { len } else { self.completed }
    }
}
