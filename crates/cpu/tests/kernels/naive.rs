//! The contract's definitions, a bit or a byte at a time, sharing no code with the kernels.

use dml_descriptor::dif::{Action, Config, Flags};
use dml_descriptor::{Code, Outcome, crc::Variant};

/// Keeps the register in the top bits of a word, whatever its width.
pub fn crc(bytes: &[u8], seed: u64, variant: Variant) -> u64 {
    let (spare, polynomial) =
        if variant.wide { (0, 0xAD93_D235_94C9_3659) } else { (32, 0x1EDC_6F41 << 32) };
    let mut register = if variant.bypass_reflection {
        seed << spare
    } else {
        (!seed).reverse_bits() >> spare << spare
    };
    for &byte in bytes {
        register ^=
            u64::from(if variant.bypass_data_reflection { byte } else { byte.reverse_bits() })
                << 56;
        for _ in 0..8 {
            register = (register << 1) ^ if register >> 63 == 1 { polynomial } else { 0 };
        }
    }
    if variant.bypass_reflection {
        register >> spare
    } else {
        !register.reverse_bits() << spare >> spare
    }
}

pub fn guard(bytes: &[u8], flags: Flags) -> u16 {
    let mut register: u16 = if flags.contains(Flags::INVERT_CRC_SEED) { 0xffff } else { 0 };
    for &byte in bytes {
        register ^= u16::from(byte) << 8;
        for _ in 0..8 {
            register = (register << 1) ^ if register >> 15 == 1 { 0x8BB7 } else { 0 };
        }
    }
    if flags.contains(Flags::INVERT_CRC_RESULT) { !register } else { register }
}

pub fn fill(pattern: &[u64], len: usize) -> Vec<u8> {
    pattern.iter().flat_map(|word| word.to_le_bytes()).cycle().take(len).collect()
}

pub fn compare(first: &[u8], second: &[u8]) -> Outcome {
    match first.iter().zip(second).position(|(a, b)| a != b) {
        Some(completed) => Outcome { result: 1, completed, ..Outcome::SUCCESS },
        None => Outcome::SUCCESS,
    }
}

pub fn create_delta(old: &[u8], new: &[u8], capacity: usize) -> (Outcome, Vec<u8>) {
    let (mut outcome, mut record) = (Outcome::SUCCESS, Vec::new());
    for (index, (old, new)) in
        old.chunks(8).zip(new.chunks(8)).enumerate().filter(|(_, (old, new))| old != new)
    {
        assert_eq!(old.len(), 8);
        if record.len() + 10 > capacity {
            (outcome.result, outcome.completed) = (2, index * 8);
            break;
        }
        record.extend((index as u16).to_le_bytes());
        record.extend(new);
        (outcome.result, outcome.delta_len) = (1, record.len() as u32);
    }
    (outcome, record)
}

pub fn apply_delta(record: &[u8], dst: &mut [u8]) -> Outcome {
    let mut previous = None;
    for (number, entry) in record.chunks(10).enumerate() {
        let index = usize::from(u16::from_le_bytes([entry[0], entry[1]]));
        if previous.replace(index).is_some_and(|previous| index <= previous) {
            return Outcome::stopped(Code::DeltaNotRising, number * 10);
        }
        match dst.get_mut(index * 8..index * 8 + 8) {
            Some(word) => word.copy_from_slice(&entry[2..]),
            None => return Outcome::stopped(Code::DeltaOutOfRange, number * 10),
        }
    }
    Outcome::SUCCESS
}

fn check(data: &[u8], field: &[u8], index: usize, config: &Config) -> u8 {
    let has = |flag| config.flags.contains(flag);
    if has(Flags::SRC_F_DETECT_ALL) && field == [0xff; 8] {
        return if has(Flags::SRC_F_ENABLE_ERROR) { 8 } else { 0 };
    }
    if has(Flags::SRC_F_DETECT_APP_TAG) && field[2..4] == [0xff; 2]
        || has(Flags::SRC_F_DETECT_TAGS) && field[2..] == [0xff; 6]
    {
        return 0;
    }
    let tags = config.source;
    let application =
        tags.application.wrapping_add(if has(Flags::SRC_INC_APP_TAG) { index as u16 } else { 0 });
    let reference =
        tags.reference.wrapping_add(if has(Flags::SRC_FIX_REF_TAG) { 0 } else { index as u32 });
    let bad_guard = !has(Flags::SRC_GUARD_CHECK_DISABLE)
        && field[..2] != guard(data, config.flags).to_be_bytes();
    let bad_application =
        (u16::from_be_bytes([field[2], field[3]]) ^ application) & !tags.application_mask != 0;
    let bad_reference =
        !has(Flags::SRC_REF_TAG_CHECK_DISABLE) && field[4..] != reference.to_be_bytes();
    u8::from(bad_guard) + 2 * u8::from(bad_application) + 4 * u8::from(bad_reference)
}

fn new_field(data: &[u8], old: &[u8], index: usize, config: &Config) -> Vec<u8> {
    let has = |flag| config.flags.contains(flag);
    let tags = config.destination;
    let application =
        tags.application.wrapping_add(if has(Flags::DST_INC_APP_TAG) { index as u16 } else { 0 });
    let reference =
        tags.reference.wrapping_add(if has(Flags::DST_FIX_REF_TAG) { 0 } else { index as u32 });
    let mut field = guard(data, config.flags).to_be_bytes().to_vec();
    field.extend((application & !tags.application_mask).to_be_bytes());
    field.extend(reference.to_be_bytes());
    for (flag, part) in [
        (Flags::DST_PASS_GUARD, 0..2),
        (Flags::DST_PASS_APP_TAG, 2..4),
        (Flags::DST_PASS_REF_TAG, 4..8),
    ] {
        if has(flag) && !old.is_empty() {
            field[part.clone()].copy_from_slice(&old[part]);
        }
    }
    field
}

pub fn dif(action: Action, src: &[u8], config: &Config) -> (Outcome, Vec<u8>) {
    let is_bare = matches!(action, Action::Insert | Action::Generate);
    let stride = config.block.len() + if is_bare { 0 } else { 8 };
    let mut output = Vec::new();
    for (index, block) in src.chunks(stride).enumerate() {
        let (data, field) = block.split_at(config.block.len());
        let result = if is_bare { 0 } else { check(data, field, index, config) };
        if result != 0 {
            return (
                Outcome { result, ..Outcome::stopped(Code::DifError, index * stride) },
                output,
            );
        }
        if !matches!(action, Action::Check | Action::Generate) {
            output.extend(data);
        }
        if matches!(action, Action::Insert | Action::Update | Action::Generate) {
            output.extend(new_field(data, field, index, config));
        }
    }
    (Outcome::SUCCESS, output)
}
