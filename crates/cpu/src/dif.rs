//! Checking, inserting, stripping, updating and generating data integrity fields.

use crate::checksum::{Checksums, SECTOR_LEN, inverted_seed_term};
use crate::copy;
use crate::lanes::{Lanes, prefetch};
use dml_descriptor::dif::{Action, BlockSize, Config, FIELD_LEN, Flags, Mismatch, Tags};
use dml_descriptor::{Address, Code, Outcome};
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

// A field is handled as one big-endian word, and these are its three parts.
const GUARD: u64 = 0xffff << 48;
const APPLICATION_TAG: u64 = 0xffff << 32;
const REFERENCE_TAG: u64 = 0xffff_ffff;

#[inline(always)]
fn field(guard: u16, tags: Tags) -> u64 {
    u64::from(guard) << 48
        | u64::from(tags.application & !tags.application_mask) << 32
        | u64::from(tags.reference)
}

/// The parts whose flags are set.
#[inline(always)]
fn parts(flags: Flags, guard: Flags, application_tag: Flags, reference_tag: Flags) -> u64 {
    let part = |flag, bits| if flags.intersects(flag) { bits } else { 0 };
    part(guard, GUARD) | part(application_tag, APPLICATION_TAG) | part(reference_tag, REFERENCE_TAG)
}

#[inline(always)]
fn unchecked_bits(config: &Config) -> u64 {
    let (guard, reference_tag) = (Flags::SRC_GUARD_CHECK_DISABLE, Flags::SRC_REF_TAG_CHECK_DISABLE);
    parts(config.flags, guard, Flags::empty(), reference_tag)
        | u64::from(config.source.application_mask) << 32
}

/// The verdict on the field at `index` among `fields`, given the one that a device generated for
/// its block. Only the guard of that counts.
///
/// # Safety
///
/// `fields` is valid for more than `index` fields.
pub unsafe fn judge_field(
    config: &Config,
    index: usize,
    fields: Address,
    generated: &AtomicU64,
) -> Mismatch {
    let stored = ptr::with_exposed_provenance::<[u8; FIELD_LEN]>(fields + index * FIELD_LEN);
    // SAFETY: the caller's promise.
    let stored = u64::from_be_bytes(unsafe { stored.read() });
    // Relaxed: the device's record came after its fields, and that was read with Acquire.
    let guard = (u64::from_be(generated.load(Relaxed)) >> 48) as u16;
    let wrong = (stored ^ field(guard, config.skip(index).source)) & !unchecked_bits(config);
    verdict(config.flags, stored, wrong)
}

/// The verdict on a field that differs in the bits of `wrong`, or is all ones.
#[cold]
fn verdict(flags: Flags, stored: u64, wrong: u64) -> Mismatch {
    let all_ones = |part| stored & part == part;
    if flags.contains(Flags::SRC_F_DETECT_ALL) && all_ones(u64::MAX) {
        return if flags.contains(Flags::SRC_F_ENABLE_ERROR) {
            Mismatch::ALL_ONES
        } else {
            Mismatch::empty()
        };
    }
    if flags.contains(Flags::SRC_F_DETECT_APP_TAG) && all_ones(APPLICATION_TAG)
        || flags.contains(Flags::SRC_F_DETECT_TAGS) && all_ones(APPLICATION_TAG | REFERENCE_TAG)
    {
        return Mismatch::empty();
    }
    [
        (GUARD, Mismatch::GUARD),
        (APPLICATION_TAG, Mismatch::APPLICATION_TAG),
        (REFERENCE_TAG, Mismatch::REFERENCE_TAG),
    ]
    .into_iter()
    .filter_map(|(part, mismatch)| (wrong & part != 0).then_some(mismatch))
    .collect()
}

/// Works through the whole blocks among `len` source bytes, up to the first that fails its check.
///
/// # Safety
///
/// The CPU has the instructions of `V` and `C`. `src` is valid for `len` bytes, and `dst` for the
/// output of that many, or for their fields where those lie apart.
#[inline(always)]
pub(crate) unsafe fn run<V: Lanes, C: Checksums>(
    action: Action,
    src: *const u8,
    dst: *mut u8,
    len: usize,
    config: &Config,
) -> Outcome {
    // SAFETY: the caller's promise. Each arm gets loops of its own, with no test of the action.
    unsafe {
        match action {
            Action::Check => by_size::<V, C>(Action::Check, src, dst, len, *config),
            Action::Insert => by_size::<V, C>(Action::Insert, src, dst, len, *config),
            Action::Strip => by_size::<V, C>(Action::Strip, src, dst, len, *config),
            Action::Generate => by_size::<V, C>(Action::Generate, src, dst, len, *config),
            Action::CheckApart => by_size::<V, C>(Action::CheckApart, src, dst, len, *config),
            Action::Update => by_size::<V, C>(Action::Update, src, dst, len, *config),
        }
    }
}

/// With its size known, a 512-byte block stays in registers from its guard to its copy.
#[inline(always)]
unsafe fn by_size<V: Lanes, C: Checksums>(
    action: Action,
    src: *const u8,
    dst: *mut u8,
    len: usize,
    config: Config,
) -> Outcome {
    const SECTOR: BlockSize = BlockSize::from_code(0);
    let has = |flag| config.flags.contains(flag);
    let checks_guard = action.reads_fields() && !has(Flags::SRC_GUARD_CHECK_DISABLE);
    let writes_guard =
        !action.reads_fields() || action == Action::Update && !has(Flags::DST_PASS_GUARD);
    let needs_guard = checks_guard || writes_guard;
    // SAFETY: as for `run`.
    unsafe {
        if config.block == SECTOR && needs_guard {
            blocks::<V, C>(action, src, dst, len, Config { block: SECTOR, ..config }, true)
        } else {
            blocks::<V, C>(action, src, dst, len, config, needs_guard)
        }
    }
}

#[inline(always)]
unsafe fn blocks<V: Lanes, C: Checksums>(
    action: Action,
    src: *const u8,
    dst: *mut u8,
    len: usize,
    config: Config,
    needs_guard: bool,
) -> Outcome {
    let Config { block, flags, .. } = config;
    let unchecked = unchecked_bits(&config);
    let passed = match action {
        Action::Update => {
            parts(flags, Flags::DST_PASS_GUARD, Flags::DST_PASS_APP_TAG, Flags::DST_PASS_REF_TAG)
        }
        _ => 0,
    };
    let inversions =
        if flags.contains(Flags::INVERT_CRC_SEED) { inverted_seed_term(block) } else { 0 }
            ^ if flags.contains(Flags::INVERT_CRC_RESULT) { u16::MAX } else { 0 };

    let stride = action.source_stride(block);
    for index in 0..len / stride {
        let tags = config.skip(index);
        // SAFETY: block `index` lies within `len`, so its output lies within the destination.
        unsafe {
            let src = src.add(index * stride);
            let guard = if needs_guard { C::guard(src, block) ^ inversions } else { 0 };
            let mut stored = 0;
            if action.reads_fields() {
                let place = match action {
                    Action::CheckApart => dst.add(index * FIELD_LEN).cast_const(),
                    _ => src.add(block.len()),
                };
                stored = u64::from_be_bytes(place.cast::<[u8; FIELD_LEN]>().read());
                let wrong = (stored ^ field(guard, tags.source)) & !unchecked;
                if wrong != 0 || stored == u64::MAX {
                    let result = verdict(flags, stored, wrong).bits();
                    if result != 0 {
                        return Outcome {
                            result,
                            ..Outcome::stopped(Code::DifError, index * stride)
                        };
                    }
                }
            }
            if action == Action::Generate {
                let new = field(guard, tags.destination).to_be_bytes();
                dst.add(index * FIELD_LEN).cast::<[u8; FIELD_LEN]>().write(new);
            } else if action.writes() {
                // The guard has just brought the block into the first-level cache.
                let dst = dst.add(index * action.destination_stride(block));
                // Stores that straddle two lines wait for both, unless those are fetched ahead.
                prefetch(dst.wrapping_add(2 * SECTOR_LEN), SECTOR_LEN);
                copy_block::<V>(src, dst, block.len());
                if action.writes_fields() {
                    let new = field(guard, tags.destination) & !passed | stored & passed;
                    dst.add(block.len()).cast::<[u8; FIELD_LEN]>().write(new.to_be_bytes());
                }
            }
        }
    }
    Outcome::SUCCESS
}

/// Copies a block: whole sectors of 512 bytes, and a word more for the odd sizes.
#[inline(always)]
unsafe fn copy_block<V: Lanes>(src: *const u8, dst: *mut u8, len: usize) {
    // SAFETY: both pointers are valid for `len` bytes, which no access passes.
    unsafe {
        for sector in 0..len / SECTOR_LEN {
            // All loads come before any store, or the compiler could not reuse the guard's.
            for at in
                (0..SECTOR_LEN / (8 * V::LEN)).map(|run| sector * SECTOR_LEN + run * 8 * V::LEN)
            {
                copy::step::<V, 1, 8, false>(src, [dst], at);
            }
        }
        if !len.is_multiple_of(SECTOR_LEN) {
            dst.add(len - 8).cast::<[u8; 8]>().write(src.add(len - 8).cast::<[u8; 8]>().read());
        }
    }
}
