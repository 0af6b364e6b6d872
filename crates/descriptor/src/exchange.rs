//! A descriptor and its answer, as one line for people to read.

use crate::{Code, Descriptor, Field, Flags, Opcode, Record};
use std::fmt;

/// What a queue was sent, and what came back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exchange {
    /// The queue's name, such as `wq0.0`.
    pub queue: String,
    /// What was sent.
    pub descriptor: Descriptor,
    /// What came back, if anything did.
    pub record: Option<Record>,
}

impl fmt::Display for Exchange {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { queue, descriptor, record } = self;
        write!(out, "{} ", queue.escape_debug())?;
        let opcode = Opcode::from_number(descriptor.opcode().into());
        match opcode {
            Some(opcode) => write!(out, "{opcode}")?,
            None => write!(out, "opcode {:#04x}", descriptor.opcode())?,
        }
        write!(out, " flags={:#x}", descriptor.flags().bits())?;
        for (field, value) in descriptor.fields() {
            match field {
                _ if field.is_dif() && value == 0 => {}
                _ if field.is_wide() || matches!(field, Field::Crc | Field::DifFlags) => {
                    write!(out, " {}={value:#x}", field.name())?
                }
                _ => write!(out, " {}={value}", field.name())?,
            }
        }
        match record {
            Some(record) => {
                describe(out, record, opcode.unwrap_or(Opcode::Nop), descriptor.flags())
            }
            None => out.write_str(" -> no answer"),
        }
    }
}

/// The status, and those of the other fields that it defines.
fn describe(
    out: &mut fmt::Formatter<'_>,
    record: &Record,
    opcode: Opcode,
    flags: Flags,
) -> fmt::Result {
    let name = Code::from_number(record.code().into()).map_or("unknown status", Code::name);
    write!(out, " -> {name} ({:#04x})", record.0[0])?;
    let (outcome, fault) = (record.outcome(opcode), record.fault());
    let succeeded = matches!(outcome.code, Code::Success | Code::FalsePredicate);
    if outcome.result != 0 || succeeded && opcode.compares() {
        write!(out, " result={}", outcome.result)?;
    }
    if outcome.completed != 0 || outcome.result != 0 && !succeeded || fault.is_some() {
        write!(out, " completed={}", outcome.completed)?;
    }
    if let Some(fault) = fault {
        let access = if fault.write { "write" } else { "read" };
        write!(out, " {access}Fault={:#x}", fault.address)?;
    }
    if opcode.checksums() && (succeeded || outcome.completed != 0) {
        write!(out, " crc={:#x}", flags.crc_variant().truncate(outcome.crc))?;
    }
    if outcome.delta_len != 0 {
        write!(out, " deltaRecordSize={}", outcome.delta_len)?;
    }
    match record.invalid_flags() {
        Some(flags) => write!(out, " invalidFlags={:#x}", flags.bits()),
        None => Ok(()),
    }
}
