//! The shortest way to a kernel, for a small job on the CPU over whole views of one length.
//!
//! Most everyday calls are such jobs, and for them the cost is in the call. This one needs no job
//! object and no lengths from JavaScript. It declines whatever else comes its way, changing nothing,
//! and the caller then runs a full job, which also explains any refusal.

use crate::js::Value;
use crate::resources::Resource;
use crate::state::State;
use dml_descriptor::{Opcode, Region};
use dml_job::{Attempt, Fallbacks, Flags, Job, Outputs, Reason, Status, View};
use dml_words as words;
use std::cell::Ref;

/// With `BYTES_ONLY`, JavaScript has seen that every view is one of bytes, which are quicker to find.
#[inline(always)]
pub(super) fn run_direct<const BYTES_ONLY: bool>(state: &State, views: [Value; 3]) -> Attempt<()> {
    macro_rules! for_each {
        ($($opcode:ident),+) => {
            // Each arm is compiled for its own operation, which leaves little of the validation.
            match Opcode::from_number(state.block.get(words::OPERATION)) {
                $(Some(Opcode::$opcode) => attempt::<BYTES_ONLY>(state, Opcode::$opcode, views),)+
                _ => None,
            }
        };
    }
    state.block.answer(for_each!(
        MemMove,
        Crc,
        CopyCrc,
        Fill,
        Compare,
        ComparePattern,
        Dualcast,
        DifCheck
    ));
    Ok(())
}

#[inline(always)]
fn region_of<const BYTES_ONLY: bool>(view: Value) -> Option<Region> {
    if BYTES_ONLY { view.byte_array() } else { Some(view.bytes()?.region) }
}

#[inline(always)]
fn attempt<const BYTES_ONLY: bool>(
    state: &State,
    opcode: Opcode,
    [first, second, third]: [Value; 3],
) -> Option<f64> {
    let block = state.block;
    let whole = region_of::<BYTES_ONLY>(first)?;
    let len = whole.len;
    if len > state.direct_len {
        return None;
    }
    let is_within_limit = len as i64 <= block.direct_limit().into();
    let kept = if is_within_limit { None } else { Some(keep_on_cpu(state, opcode, len)?) };
    let flags =
        Flags::from_bits_retain(block.get(words::FLAGS)) - Flags::CHECK_RESULT - Flags::PER_BLOCK;
    let job = Job {
        operation: opcode as u32,
        flags,
        source_len: len,
        destination_len: len,
        crc: if opcode.checksums() { block.seed(flags) } else { 0 },
        pattern: if matches!(opcode, Opcode::Fill | Opcode::ComparePattern) {
            block.pattern()
        } else {
            0
        },
        // Reading only the words that the operation uses is worth a few nanoseconds.
        ..if opcode == Opcode::DifCheck { block.job() } else { Job::default() }
    };
    let like_first = |view| region_of::<BYTES_ONLY>(view).filter(|region| region.len == len);
    let command = job
        .validate(
            #[inline(always)]
            |view| match view {
                View::SourceFirst => Some(whole),
                View::DestinationFirst if opcode == Opcode::Fill => Some(whole),
                View::SourceSecond | View::DestinationFirst => like_first(second),
                View::DestinationSecond => like_first(third),
            },
        )
        .ok()?;
    // SAFETY: no JavaScript has run since the buffers were looked up, or will before we return.
    let outputs @ Outputs { status, result, offset, crc, .. } =
        unsafe { state.cpu.run_now(&command) };
    // A check changes nothing, so a job can do it again and say what is wrong.
    if opcode == Opcode::DifCheck && status != Status::Ok {
        return None;
    }
    if let Some((fallbacks, reason)) = kept {
        // Only a comparison can stop early here.
        fallbacks.add_alone(reason, if result == 0 { len } else { outputs.completed });
    }
    if opcode.checksums() {
        block.set_crc(crc);
    }
    Some(match (opcode.compares(), result) {
        (true, 0) => -1.0,
        (true, _) => offset as f64,
        (false, _) => (crc as u32).into(),
    })
}

/// Where to count the call and why, if its limit is a platform whose automatic path keeps it on the CPU.
#[inline(always)]
fn keep_on_cpu(state: &State, opcode: Opcode, len: usize) -> Option<(Ref<'_, Fallbacks>, Reason)> {
    let (handle, mut reason) = (!state.block.direct_limit() as u32, None);
    let fallbacks = Ref::filter_map(state.resources()?, |resources| {
        let Resource::Platform(backend, fallbacks) = resources.get(handle)? else {
            return None;
        };
        reason = backend.platform.reason_to_keep(opcode, len, true);
        Some(&**fallbacks)
    });
    fallbacks.ok().zip(reason)
}
