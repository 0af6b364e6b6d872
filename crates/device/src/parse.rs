//! The text formats of sysfs attributes. Text that does not fit its format gives `None`.

use dml_descriptor::OpcodeSet;

/// Linux's own ceiling on CPU numbers, which bounds what a range can expand to.
const MAX_CPUS: u32 = 8192;

/// A hexadecimal number, with or without `0x`.
pub fn hex(text: &str) -> Option<u64> {
    let text = text.trim();
    u64::from_str_radix(text.strip_prefix("0x").unwrap_or(text), 16).ok()
}

/// The operations of `op_cap` or `op_config`, in any of the kernel's three formats.
pub fn operations(text: &str) -> Option<OpcodeSet> {
    if text.contains(',') {
        // 32-bit words, highest first.
        text.split(',').try_fold(0, |bits: u64, word| {
            Some(bits << 32 | u64::from(u32::try_from(hex(word)?).ok()?))
        })
    } else {
        // 64-bit words, lowest first, of which old kernels show only one.
        hex(text.split_whitespace().next()?)
    }
    .map(OpcodeSet)
}

/// The members of a list such as `0-27,112-139`, `0,4` or `3`, in rising order.
pub(crate) fn number_list(text: &str) -> Option<Vec<u32>> {
    let mut numbers = Vec::new();
    for item in text.trim().split_terminator(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let (first, last): (u32, u32) = (first.parse().ok()?, last.parse().ok()?);
        if last >= MAX_CPUS || numbers.last().is_some_and(|&previous| first <= previous) {
            return None;
        }
        numbers.extend(first..=last);
    }
    Some(numbers)
}

/// The number in a name such as `dsa12`. Nothing but digits may follow the prefix.
pub fn numbered(name: &str, prefix: &str) -> Option<u32> {
    name.strip_prefix(prefix)
        .filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))?
        .parse()
        .ok()
}

/// The device's and the child's numbers in a name such as `wq2.7`.
pub(crate) fn child(name: &str, prefix: &str) -> Option<(u32, u32)> {
    let (parent, index) = name.split_once('.')?;
    Some((numbered(parent, prefix)?, numbered(index, "")?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_three_capability_formats_give_the_same_set() {
        let wide = "00000000,00000000,00000000,00000000,00000000,0000000f,00000001,003f03ff\n";
        for text in ["0x1003f03ff\n", "0x1003f03ff 0xf 0 0x0\n", wide, "1,003f03ff"] {
            assert_eq!(operations(text), Some(OpcodeSet(0x1_003f_03ff)), "{text}");
        }
        for text in ["", "\n", "many", "1,,2", "100000000,0"] {
            assert_eq!(operations(text), None, "{text}");
        }
    }

    #[test]
    fn lists_need_no_dash() {
        assert_eq!(number_list("0-2,8-9\n"), Some(vec![0, 1, 2, 8, 9]));
        assert_eq!(number_list("0,4\n"), Some(vec![0, 4]));
        assert_eq!(number_list("3\n"), Some(vec![3]));
        assert_eq!(number_list("\n"), Some(vec![]));
        for text in ["0-4294967295", "0-9,0-9", "a", "1-"] {
            assert_eq!(number_list(text), None, "{text}");
        }
    }

    #[test]
    fn character_devices_are_neither_devices_nor_queues() {
        assert_eq!((numbered("dsa10", "dsa"), child("wq10.2", "wq")), (Some(10), Some((10, 2))));
        assert_eq!((numbered("dsa!wq0.0", "dsa"), child("dsa!wq0.0", "wq")), (None, None));
        assert_eq!(numbered("dsa+1", "dsa"), None);
    }
}
