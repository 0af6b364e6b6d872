//! Checksums by lookup tables, for any CPU.

use super::{Checksums, Sink};
use dml_descriptor::dif::BlockSize;
use std::{mem::MaybeUninit, ptr};

pub(crate) struct Portable;

/// Holds the largest DIF block, and fits any first-level cache.
type Stage = [MaybeUninit<u8>; BlockSize::LENGTHS[3]];

/// A private copy of the bytes, which unlike the original can be a slice.
///
/// # Safety
///
/// `src` is valid for `len` bytes.
unsafe fn stage(buffer: &mut Stage, src: *const u8, len: usize) -> &mut [u8] {
    let buffer = buffer[..len].as_mut_ptr().cast();
    // SAFETY: the slicing above checked the buffer's room, and the copy initialises all of it.
    unsafe {
        ptr::copy_nonoverlapping(src, buffer, len);
        std::slice::from_raw_parts_mut(buffer, len)
    }
}

impl Checksums for Portable {
    unsafe fn crc<S: Sink, const WIDE: bool, const REVERSED: bool>(
        mut register: u64,
        src: *const u8,
        len: usize,
        sink: S,
    ) -> u64 {
        let mut buffer: Stage = [MaybeUninit::uninit(); _];
        for at in (0..len).step_by(buffer.len()) {
            // SAFETY: the piece ends at or before `len`, in the source and in the sink.
            let piece = unsafe {
                let piece = stage(&mut buffer, src.add(at), size_of::<Stage>().min(len - at));
                sink.bytes(at, piece.as_ptr(), piece.len());
                piece
            };
            if REVERSED {
                piece.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
            }
            register = tables::crc::<WIDE>(register, piece);
        }
        register
    }

    unsafe fn guard(src: *const u8, block: BlockSize) -> u16 {
        let mut buffer: Stage = [MaybeUninit::uninit(); _];
        // SAFETY: the trait's contract.
        tables::guard(unsafe { stage(&mut buffer, src, block.len()) })
    }
}

/// Eight bytes a step: table k gives the effect of a byte that has k more bytes after it.
mod tables {
    use crate::checksum::shift_guard;
    use dml_descriptor::crc::Polynomial;
    use std::ops::BitXor;

    /// The tables whose entries start as `$first` and take a `$step` for each bit.
    macro_rules! tables {
        ($type:ty, |$byte:ident| $first:expr, |$value:ident| $step:expr) => {{
            let (mut tables, mut $byte) = ([[0; 256]; 8], 0);
            while $byte < 256 {
                let (mut $value, mut bit) = ($first, 0);
                while bit < 64 {
                    $value = $step;
                    tables[bit / 8][$byte] = $value as $type;
                    bit += 1;
                }
                $byte += 1;
            }
            tables
        }};
    }

    static CRC32C: [[u32; 256]; 8] =
        tables!(u32, |byte| byte as u64, |value| Polynomial::of(false).times_x(value));
    static CRC64: [[u64; 256]; 8] =
        tables!(u64, |byte| byte as u64, |value| Polynomial::of(true).times_x(value));
    static GUARD: [[u16; 256]; 8] =
        tables!(u16, |byte| (byte as u16) << 8, |value| shift_guard(value, 1));

    fn look_up<T: Copy + Default + BitXor<Output = T>>(
        tables: &[[T; 256]; 8],
        bytes: [u8; 8],
    ) -> T {
        bytes
            .iter()
            .zip(tables.iter().rev())
            .fold(T::default(), |sum, (&byte, table)| sum ^ table[usize::from(byte)])
    }

    pub(super) fn crc<const WIDE: bool>(register: u64, bytes: &[u8]) -> u64 {
        if WIDE { feed(&CRC64, register, bytes) } else { feed(&CRC32C, register, bytes) }
    }

    fn feed<T>(tables: &[[T; 256]; 8], register: u64, bytes: &[u8]) -> u64
    where
        T: Copy + Default + BitXor<Output = T> + Into<u64>,
    {
        let (words, tail) = bytes.as_chunks();
        let register = words.iter().fold(register, |register, word| {
            look_up(tables, (u64::from_le_bytes(*word) ^ register).to_le_bytes()).into()
        });
        tail.iter().fold(register, |register, &byte| {
            (register >> 8) ^ tables[0][usize::from(register as u8 ^ byte)].into()
        })
    }

    /// Every block size is a whole number of words.
    pub(super) fn guard(block: &[u8]) -> u16 {
        block.as_chunks().0.iter().fold(0, |guard, word| {
            look_up(&GUARD, (u64::from_be_bytes(*word) ^ u64::from(guard) << 48).to_be_bytes())
        })
    }
}
