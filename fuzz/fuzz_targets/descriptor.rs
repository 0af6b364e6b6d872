//! Any 64 bytes decode without a panic, and a descriptor that a device admits can be cut in parts
//! that it admits too, each inside the whole.

#![no_main]

use dml_descriptor::{Command, Descriptor, Op, Progress};
use dml_emulator::{admit, plain_machine};
use std::sync::LazyLock;

static MACHINE: LazyLock<dml_device::Inventory> = LazyLock::new(plain_machine);

libfuzzer_sys::fuzz_target!(|input: ([u8; 64], bool, u16)| {
    let (descriptor, in_batch, limit) = (Descriptor(input.0), input.1, input.2);
    let Some(decoded) = descriptor.decode() else { return };
    let canonical = decoded.encode(descriptor.record());
    assert_eq!(canonical.decode().unwrap().encode(descriptor.record()), canonical);

    let device = &MACHINE.devices[0];
    let admitted =
        |descriptor| admit(&descriptor, device.capabilities, &device.queues[0], in_batch);
    let Ok(command) = admitted(descriptor).or_else(|_| admitted(canonical)) else { return };
    // A process has no memory near the end of the address space.
    if command.op.operands().any(|operand| operand.region.address >= 1 << 57)
        || matches!(command.op, Op::Batch { .. })
    {
        return;
    }
    let (progress, grain) = (Progress::new(command.op), command.op.grain());
    let start = usize::from(limit).min(command.op.size().saturating_sub(grain)) / grain * grain;
    let op = progress.part_at(start, limit.into());
    assert!(admitted(Command { op, ..command }.encode(0)).is_ok());
    for (part, whole) in op.operands().zip(command.op.operands()) {
        let offset = part.region.address - whole.region.address;
        assert!(offset + part.region.len <= whole.region.len);
    }
});
