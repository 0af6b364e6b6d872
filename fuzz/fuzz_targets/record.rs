//! Whatever records a device answers with, the parts that follow stay inside the operation.

#![no_main]

use dml_descriptor::{Descriptor, Progress, Record};

libfuzzer_sys::fuzz_target!(|input: ([u8; 64], Vec<([u8; 32], u32)>)| {
    let Some(command) = Descriptor(input.0).decode() else { return };
    let op = command.op;
    if op.operands().any(|operand| operand.region.address >= 1 << 57) || op.size() % op.grain() != 0
    {
        return;
    }
    let mut progress = Progress::new(op);
    for (bytes, limit) in input.1 {
        let part = progress.next_part(limit as usize);
        for (part, whole) in part.operands().zip(op.operands()) {
            let offset = part.region.address - whole.region.address;
            assert!(offset + part.region.len <= whole.region.len);
        }
        progress.merge(&part, &Record(bytes).outcome(op.opcode()));
        assert!(command.judge(progress.outcome()).completed <= op.size());
        if progress.is_finished() {
            progress.resume();
        }
    }
});
