//! The shortest way to a kernel, for a small job on the CPU over whole views of one length.
//!
//! Most everyday calls are such jobs, and for them the cost is in the call. This one needs no job
//! object and no lengths from JavaScript. It declines whatever else comes its way, changing nothing,
//! and the caller then runs a full job, which also explains any refusal.

use crate::js::Value;
use crate::state::State;
use dml_descriptor::{Opcode, Region};
use dml_job::{Attempt, Flags, Job, Outputs, View};
use dml_words as words;

#[inline(always)]
pub(super) fn run_direct(state: &State, views: [Value; 3]) -> Attempt<()> {
    // Each arm is compiled for its own operation, which leaves little of the validation.
    let answer = match Opcode::from_number(state.block.get(words::OPERATION)) {
        Some(Opcode::MemMove) => attempt(state, Opcode::MemMove, views),
        Some(Opcode::Crc) => attempt(state, Opcode::Crc, views),
        Some(Opcode::CopyCrc) => attempt(state, Opcode::CopyCrc, views),
        Some(Opcode::Fill) => attempt(state, Opcode::Fill, views),
        Some(Opcode::Compare) => attempt(state, Opcode::Compare, views),
        Some(Opcode::ComparePattern) => attempt(state, Opcode::ComparePattern, views),
        Some(Opcode::Dualcast) => attempt(state, Opcode::Dualcast, views),
        _ => None,
    };
    state.block.answer(answer);
    Ok(())
}

#[inline(always)]
fn attempt(state: &State, opcode: Opcode, [first, second, third]: [Value; 3]) -> Option<f64> {
    let block = state.block;
    let whole = first.byte_array()?;
    let len = whole.len;
    if len > state.direct_len {
        return None;
    }
    let job = Job {
        operation: opcode as u32,
        flags: Flags::from_bits_retain(block.get(words::FLAGS)) - Flags::CHECK_RESULT,
        source_len: len,
        destination_len: len,
        crc: if opcode.checksums() { block.get(words::CRC_SEED) } else { 0 },
        pattern: if matches!(opcode, Opcode::Fill | Opcode::ComparePattern) {
            block.pattern()
        } else {
            0
        },
        ..Job::default()
    };
    let like_first = |value: Value| value.byte_array().filter(|region: &Region| region.len == len);
    let command = job.validate(
        #[inline(always)]
        |view| match view {
            View::SourceFirst => Some(whole),
            View::DestinationFirst if opcode == Opcode::Fill => Some(whole),
            View::SourceSecond | View::DestinationFirst => like_first(second),
            View::DestinationSecond => like_first(third),
        },
    );
    // SAFETY: no JavaScript has run since the buffers were looked up, or will before we return.
    let Outputs { result, offset, crc, .. } = unsafe { state.cpu.run_now(&command.ok()?) };
    Some(match (opcode.compares(), result) {
        (true, 0) => -1.0,
        (true, _) => offset as f64,
        (false, _) => crc.into(),
    })
}
