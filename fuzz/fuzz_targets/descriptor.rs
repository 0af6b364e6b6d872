//! Any 64 bytes decode and print without a panic. A descriptor that a device admits means the same
//! to the driver, and can be cut in parts that the device admits too, each inside the whole.

#![no_main]

use dml_descriptor::{Command, Descriptor, Exchange, Op, Opcode, Progress, Record};
use dml_device::{Capabilities, QueueConfig};
use dml_emulator::{Rules, plain_machine};
use std::sync::LazyLock;

static QUEUE: LazyLock<QueueConfig> = LazyLock::new(|| QueueConfig {
    operations: Opcode::ALL.iter().copied().collect(),
    ..plain_machine().devices.remove(0).queues.remove(0)
});

libfuzzer_sys::fuzz_target!(|input: ([u8; 64], bool, u16, Option<[u8; 32]>)| {
    let (descriptor, in_batch, limit) = (Descriptor(input.0), input.1, input.2);
    let exchange = Exchange { queue: "wq0.0".into(), descriptor, record: input.3.map(Record) };
    assert!(!exchange.to_string().contains('\n'));
    let Some(decoded) = descriptor.decode() else { return };
    let canonical = decoded.encode(0);
    assert_eq!(canonical.decode().unwrap().encode(0), canonical);

    let rules = Rules { capabilities: Capabilities::all(), queue: &QUEUE, takes_liberties: true };
    let admitted = |descriptor: Descriptor| {
        let request = rules.admit(&descriptor, in_batch)?;
        assert_eq!(Some(request.command), descriptor.decode());
        Ok::<_, dml_emulator::Rejection>(request.command)
    };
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
