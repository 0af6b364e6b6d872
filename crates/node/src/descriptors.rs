//! Descriptors and records in a form that JavaScript can read.

use dml_descriptor::{Code, Descriptor, Field, FieldError, Flags, Opcode, Record, crc, dif};
use dml_job::Status;
use napi::bindgen_prelude::{BigInt, Either, Object};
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
    let mut dif = None;
    for (field, value) in descriptor.fields() {
        let owner = match &mut dif {
            _ if !field.is_dif() => &mut fields,
            Some(dif) => dif,
            None => dif.insert(Object::new(env)?),
        };
        if field.is_wide() {
            owner.set(field.name(), BigInt::from(value))?;
        } else {
            owner.set(field.name(), value as u32)?;
        }
    }
    if let Some(len) = destination_len(&descriptor) {
        fields.set(Field::DestinationLength.name(), len as f64)?;
    }
    dif.map_or(Ok(()), |dif| fields.set("difConfig", dif))?;
    Ok(fields)
}

/// The bytes of its destination, whether a field states them or they follow from the source's.
fn destination_len(descriptor: &Descriptor) -> Option<u64> {
    let written = descriptor.decode()?.op.operands().find(|operand| operand.written)?;
    Some(written.region.len as u64)
}

/// A descriptor's bytes, or why these fields make none.
#[napi(catch_unwind)]
pub fn encode_descriptor(
    operation: u8,
    flags: u32,
    record: BigInt,
    fields: HashMap<String, BigInt>,
) -> Either<Vec<u8>, String> {
    let mut descriptor =
        Descriptor::new(operation, Flags::from_bits_retain(flags), record.get_u64().1 as usize);
    let given =
        Field::ALL.iter().filter_map(|&field| Some((field, fields.get(field.name())?.get_u64().1)));
    let errors = Vec::from_iter(
        given.filter_map(|(field, value)| Some((descriptor.set(field, value).err()?, value))),
    );
    // A field that the operation lacks is harmless if it says nothing new.
    let is_harmless = |&(error, value): &(FieldError, u64)| match error {
        FieldError::Absent(Field::DestinationLength)
            if destination_len(&descriptor) == Some(value) =>
        {
            true
        }
        FieldError::Absent(_) => value == 0,
        FieldError::Unfit(..) => false,
    };
    match errors.iter().find(|error| !is_harmless(error)) {
        Some((error, _)) => Either::B(error.to_string()),
        None => Either::A(descriptor.0.into()),
    }
}

/// The fields of a completion record that are defined for its descriptor's operation and flags, and
/// for its status. `None` if there is no such operation.
#[napi(catch_unwind)]
pub fn decode_completion(
    env: &Env,
    bytes: Vec<u8>,
    operation: u32,
    flags: u32,
) -> Result<Option<Object<'_>>> {
    let record = Record(exactly(bytes)?);
    let Some(opcode) = Opcode::from_number(operation) else { return Ok(None) };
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
    if opcode.checksums() && Flags::from_bits_retain(flags).contains(Flags::CRC_64) {
        fields.set("crc64", BigInt::from(outcome.crc))?;
    } else if opcode.checksums() {
        fields.set("crc", outcome.crc as u32)?;
    }
    if opcode == Opcode::DeltaCreate {
        fields.set("deltaRecordSize", outcome.delta_len)?;
    }
    let tags = dif::Action::of(opcode).map(|action| record.tags(action)).unwrap_or_default();
    for (side, tags) in ["source", "destination"].into_iter().zip(tags) {
        tags.map_or(Ok(()), |tags| set_tags(&mut fields, side, tags))?;
    }
    Ok(Some(fields))
}

/// The CRC-32C of two pieces end to end, from the CRC of each.
#[napi(catch_unwind)]
pub fn combine_crcs(first: u32, second: u32, second_len: BigInt) -> u32 {
    crc::Variant::default().combine(first.into(), second.into(), second_len.get_u64().1) as u32
}

/// The same for CRC-64/NVME.
#[napi(catch_unwind)]
pub fn combine_wide_crcs(first: BigInt, second: BigInt, second_len: BigInt) -> u64 {
    crc::Variant::NVME.combine(first.get_u64().1, second.get_u64().1, second_len.get_u64().1)
}

fn pascal_case(name: &str) -> String {
    name.split('_').map(|word| word[..1].to_owned() + &word[1..].to_lowercase()).collect()
}
