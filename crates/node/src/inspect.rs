//! Descriptors, records and constants in a form that JavaScript can read.

use crate::words;
use dml_descriptor::{Code, Descriptor, Op, Opcode, OpcodeSet, Record, crc, dif};
use dml_job::{Flags, Path, Status, WaitMode};
use napi::bindgen_prelude::{BigInt, Object};
use napi::{Env, Error, Result};
use napi_derive::napi;
use std::collections::HashMap;

fn exactly<const N: usize>(bytes: Vec<u8>) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| Error::from_reason(format!("exactly {N} bytes are needed")))
}

fn address(address: usize) -> BigInt {
    (address as u64).into()
}

fn set_tags(object: &mut Object, side: &str, tags: dif::Tags) -> Result<()> {
    object.set(format!("{side}ReferenceTagSeed"), tags.reference)?;
    object.set(format!("{side}ApplicationTagSeed"), tags.application)?;
    object.set(format!("{side}ApplicationTagMask"), tags.application_mask)
}

/// A descriptor's fields, under the names that a job gives them.
#[napi(catch_unwind)]
pub fn decode_descriptor(env: &Env, bytes: Vec<u8>) -> Result<Object<'_>> {
    let descriptor = Descriptor(exactly(bytes)?);
    let mut fields = Object::new(env)?;
    fields.set("operation", descriptor.opcode())?;
    fields
        .set("operationName", Opcode::from_number(descriptor.opcode().into()).map(Opcode::name))?;
    fields.set("flags", descriptor.flags().bits())?;
    fields.set(
        "flagNames",
        descriptor
            .flags()
            .named(descriptor.opcode())
            .map(|(name, _)| pascal_case(name))
            .collect::<Vec<_>>(),
    )?;
    fields.set("completionRecord", address(descriptor.record()))?;
    let Some(command) = descriptor.decode() else { return Ok(fields) };
    for (written, side) in [(false, "source"), (true, "destination")] {
        let operands = command.op.operands().filter(|operand| operand.written == written);
        for (operand, ordinal) in operands.zip(["First", "Second"]) {
            fields.set(format!("{side}{ordinal}"), address(operand.region.address))?;
            fields.set(format!("{side}Length"), operand.region.len as f64)?;
        }
    }
    if command.op.opcode().compares() {
        fields.set("expectedResult", command.expected)?;
    }
    match command.op {
        Op::Batch { list, count } => {
            fields.set("list", address(list)).and(fields.set("count", count as u32))?
        }
        Op::Fill { pattern, .. } | Op::ComparePattern { pattern, .. } => {
            fields.set("pattern", BigInt::from(pattern))?
        }
        Op::Crc { seed, .. } => fields.set("crc", seed as u32)?,
        Op::Dif { config, .. } => {
            let mut dif = Object::new(env)?;
            dif.set("flags", config.flags.bits())?;
            dif.set("blockSize", config.block.len() as u32)?;
            set_tags(&mut dif, "source", config.source)?;
            set_tags(&mut dif, "destination", config.destination)?;
            fields.set("difConfig", dif)?;
        }
        _ => {}
    }
    Ok(fields)
}

/// The fields of a completion record that are defined for this operation and status.
#[napi(catch_unwind)]
pub fn decode_completion(env: &Env, bytes: Vec<u8>, operation: u32) -> Result<Object<'_>> {
    let record = Record(exactly(bytes)?);
    let opcode = Opcode::from_number(operation)
        .ok_or_else(|| Error::from_reason("there is no such operation"))?;
    let outcome = record.outcome(opcode);
    let status = if record.code() == 0 { Status::BeingProcessed } else { outcome.code.into() };
    let mut fields = Object::new(env)?;
    fields.set("deviceStatus", record.code())?;
    fields.set("deviceStatusName", Code::from_number(record.code().into()).map(Code::name))?;
    fields.set("status", status as u32)?;
    fields.set("statusName", status.name())?;
    fields.set("result", outcome.result)?;
    fields.set("bytesCompleted", outcome.completed as u32)?;
    if let Some(fault) = record.fault() {
        fields.set("faultAddress", address(fault.address))?;
        fields.set("faultOnWrite", fault.write)?;
    }
    if opcode.checksums() {
        fields.set("crc", outcome.crc as u32)?;
    }
    if opcode == Opcode::DeltaCreate {
        fields.set("deltaRecordSize", outcome.delta_len)?;
    }
    let tags = dif::Action::of(opcode).map(|action| record.tags(action)).unwrap_or_default();
    for (side, tags) in ["source", "destination"].into_iter().zip(tags) {
        tags.map_or(Ok(()), |tags| set_tags(&mut fields, side, tags))?;
    }
    Ok(fields)
}

/// The CRC-32C of two pieces end to end, from the CRC of each.
#[napi(catch_unwind)]
pub fn combine_crcs(first: u32, second: u32, second_len: BigInt) -> u32 {
    crc::Variant::default().combine(first.into(), second.into(), second_len.get_u64().1) as u32
}

/// Every number that TypeScript has a copy of, for the test that holds the two together.
#[napi(catch_unwind)]
pub fn constants() -> HashMap<&'static str, HashMap<String, u32>> {
    macro_rules! cases {
        ($enum:ty) => {
            <$enum>::ALL.iter().map(|&case| (case.name().into(), case as u32)).collect()
        };
    }
    macro_rules! flags {
        ($flags:ty) => {
            <$flags as bitflags::Flags>::FLAGS
                .iter()
                .map(|flag| (pascal_case(flag.name()), flag.value().bits()))
                .collect()
        };
    }
    HashMap::from([
        (
            "Operation",
            OpcodeSet::JOBS.iter().map(|case| (case.name().into(), case as u32)).collect(),
        ),
        ("Status", cases!(Status)),
        ("Path", cases!(Path)),
        ("WaitMode", cases!(WaitMode)),
        ("Flag", flags!(Flags)),
        ("DifFlag", flags!(dif::Flags)),
        (
            "words",
            words::OFFSETS.iter().map(|&(name, value)| (name.into(), value as u32)).collect(),
        ),
    ])
}

fn pascal_case(name: &str) -> String {
    name.split('_').map(|word| word[..1].to_owned() + &word[1..].to_lowercase()).collect()
}
