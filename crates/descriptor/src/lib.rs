//! What work is, in the words that the CPU, a device and the emulator share.
//!
//! An [`Op`] describes work and an [`Outcome`] reports it. [`Descriptor`] and [`Record`] are their
//! forms on the wire. [`Progress`] cuts an operation into parts and merges what comes back.
//!
//! Describing work is harmless, so nothing here touches the memory that an address names.

#![forbid(unsafe_code)]

mod bytes;
pub mod crc;
mod descriptor;
pub mod dif;
mod exchange;
mod field;
mod flags;
mod op;
mod opcode;
mod outcome;
mod progress;
mod record;
mod scan;
mod tables;

pub use descriptor::{Command, Descriptor};
pub use exchange::Exchange;
pub use field::{Field, FieldError};
pub use flags::Flags;
pub use op::{Address, Op, Operand, Region, delta};
pub use opcode::{Opcode, OpcodeSet};
pub use outcome::{Code, Outcome};
pub use progress::Progress;
pub use record::{Fault, FaultOperand, Record};
pub use scan::{Scan, Test};
pub use tables::Member;
