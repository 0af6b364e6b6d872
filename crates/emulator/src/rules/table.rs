//! What the specification allows each operation, a row apiece: its flags from tables 5-3 to 5-5, and
//! its fields from its own section. Whatever a row does not name is reserved.

use dml_descriptor::Opcode;
use dml_device::Capabilities;

// The flags of section 8.1.3.
pub(super) const FENCE: u32 = 1 << 0;
pub(super) const BLOCK: u32 = 1 << 1;
pub(super) const RECORD_VALID: u32 = 1 << 2;
pub(super) const RECORD_WANTED: u32 = 1 << 3;
const CHECK: u32 = 1 << 7;
pub(super) const CACHE: u32 = 1 << 8;
const CLASS1: u32 = 1 << 9;
const CLASS2: u32 = 1 << 10;
const CLASS3: u32 = 1 << 11;
pub(super) const RECORD_CLASS: u32 = 1 << 12;
pub(super) const ORDERED: u32 = 1 << 13;
pub(super) const READBACK: u32 = 1 << 14;
pub(super) const CLASSES: u32 = CLASS1 | CLASS2 | CLASS3 | RECORD_CLASS;
/// Legal on every operation. So is a request for an interrupt, but not from a user's process.
pub(super) const COMMON: u32 = FENCE | RECORD_VALID | RECORD_WANTED | RECORD_CLASS;
const RECORD: u32 = RECORD_VALID | RECORD_WANTED;
const READS: u32 = BLOCK | CLASS1;
const WRITES: u32 = BLOCK | CLASS2 | CACHE | ORDERED | READBACK;

/// Some of a descriptor's bytes: bit k stands for byte k.
pub(super) type Bytes = u64;

pub(super) const fn bytes(first: u32, last: u32) -> Bytes {
    (u64::MAX >> (63 - last)) & (u64::MAX << first)
}

const FIRST: Bytes = bytes(16, 23);
const SECOND: Bytes = bytes(24, 31);
const SIZE: Bytes = bytes(32, 35);
const ALL_THREE: Bytes = FIRST | SECOND | SIZE;
const DIF_SOURCE: Bytes = bytes(40, 40) | bytes(42, 42) | bytes(48, 55);
const DIF_DESTINATION: Bytes = bytes(41, 42) | bytes(56, 63);

/// One operation.
pub(super) struct Row {
    /// The flags that it allows, besides the common ones and its options.
    pub(super) flags: u32,
    /// The flags that it needs.
    pub(super) required: u32,
    pub(super) fields: Bytes,
    pub(super) options: &'static [Choice],
}

/// A flag of one operation's own, and what setting it changes.
pub(super) struct Choice {
    pub(super) flag: u32,
    pub(super) needs: Capabilities,
    pub(super) adds_flags: u32,
    pub(super) adds_fields: Bytes,
    pub(super) drops_fields: Bytes,
}

const fn choice(bit: u32, needs: Capabilities, adds_flags: u32, adds_fields: Bytes) -> Choice {
    Choice { flag: 1 << bit, needs, adds_flags, adds_fields, drops_fields: 0 }
}

const ANY: Capabilities = Capabilities::empty();
const BATCH: &[Choice] = &[choice(16, Capabilities::BATCH_CONTINUATION, 0, 0)];
const DRAIN: &[Choice] = &[
    choice(16, Capabilities::DRAIN_READBACK, CLASS1, FIRST),
    choice(17, Capabilities::DRAIN_READBACK, CLASS2, SECOND),
    choice(18, ANY, 0, 0),
    choice(19, ANY, 0, 0),
];
const FILL: &[Choice] = &[choice(18, Capabilities::WIDE_FILL, 0, bytes(40, 47))];
const FETCH: &[Choice] = &[choice(16, Capabilities::FETCH_STRIDE, 0, bytes(48, 51))];
const CRC: &[Choice] = &[
    Choice { drops_fields: bytes(40, 47), ..choice(16, ANY, CLASS3, bytes(48, 55)) },
    choice(17, ANY, 0, 0),
    choice(18, ANY, 0, 0),
    choice(19, Capabilities::CRC_64, 0, bytes(44, 47)),
];

#[rustfmt::skip]
pub(super) const fn row(opcode: Opcode) -> Row {
    use Opcode::*;
    const NONE: &[Choice] = &[];
    const DELTA: Bytes = bytes(40, 51) | bytes(56, 56);
    let (flags, required, fields, options) = match opcode {
        Nop              => (0,                                0,             0,                                        NONE),  // 8.3.1
        Batch            => (CLASS1,                           0,             FIRST | SIZE,                             BATCH), // 8.3.2
        Drain            => (0,                                RECORD_WANTED, 0,                                        DRAIN), // 8.3.3
        MemMove          => (READS | WRITES,                   0,             ALL_THREE,                                NONE),  // 8.3.4
        Fill             => (WRITES,                           0,             ALL_THREE,                                FILL),  // 8.3.5
        Compare          => (READS | CLASS2 | CHECK,           RECORD,        ALL_THREE | bytes(40, 40),                NONE),  // 8.3.6
        ComparePattern   => (READS | CHECK,                    RECORD,        ALL_THREE | bytes(40, 40),                NONE),  // 8.3.7
        DeltaCreate      => (READS | WRITES | CLASS3 | CHECK,  RECORD,        ALL_THREE | DELTA,                        NONE),  // 8.3.8
        DeltaApply       => (READS | WRITES,                   0,             ALL_THREE | bytes(40, 43),                NONE),  // 8.3.9
        Dualcast         => (READS | WRITES | CLASS3,          0,             ALL_THREE | bytes(40, 47),                NONE),  // 8.3.10
        TranslationFetch => (READS,                            0,             FIRST | SIZE,                             FETCH), // 8.3.11
        Crc              => (READS,                            RECORD,        FIRST | SIZE | bytes(40, 43),             CRC),   // 8.3.12
        CopyCrc          => (READS | WRITES,                   RECORD,        ALL_THREE | bytes(40, 43),                CRC),   // 8.3.13
        DifCheck         => (READS,                            RECORD,        FIRST | SIZE | DIF_SOURCE,                NONE),  // 8.3.14
        DifInsert        => (READS | WRITES,                   0,             ALL_THREE | DIF_DESTINATION,              NONE),  // 8.3.15
        DifStrip         => (READS | WRITES,                   0,             ALL_THREE | DIF_SOURCE,                   NONE),  // 8.3.16
        DifUpdate        => (READS | WRITES,                   0,             ALL_THREE | DIF_SOURCE | DIF_DESTINATION, NONE),  // 8.3.17
        DixGenerate      => (READS | WRITES,                   RECORD,        ALL_THREE | DIF_DESTINATION,              NONE),  // 8.3.18
        CacheFlush       => (WRITES,                           0,             SECOND | SIZE,                            NONE),  // 8.3.26
    };
    Row { flags, required, fields, options }
}
