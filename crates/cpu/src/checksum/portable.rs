//! Checksums without vectors of our own: lookup tables on x86-64, where the other levels cover
//! faster CPUs, and `crc-fast` elsewhere, which brings ARM's CRC and PMULL instructions.

use super::{Checksums, Sink};
use dml_descriptor::dif::BlockSize;
use std::{mem::MaybeUninit, ptr};

#[cfg(not(target_arch = "x86_64"))]
use library as engine;
#[cfg(target_arch = "x86_64")]
use tables as engine;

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
    unsafe fn crc<S: Sink, const REVERSED: bool>(
        mut register: u32,
        src: *const u8,
        len: usize,
        sink: S,
    ) -> u32 {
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
            register = engine::crc(register, piece);
        }
        register
    }

    unsafe fn guard(src: *const u8, block: BlockSize) -> u16 {
        let mut buffer: Stage = [MaybeUninit::uninit(); _];
        // SAFETY: the trait's contract.
        engine::guard(unsafe { stage(&mut buffer, src, block.len()) })
    }
}

/// Eight bytes a step: table k gives the effect of a byte that has k more bytes after it.
#[cfg(any(test, target_arch = "x86_64"))]
mod tables {
    use crate::checksum::shift_guard;
    use dml_descriptor::crc::POLYNOMIAL;

    static TABLES: ([[u32; 256]; 8], [[u16; 256]; 8]) = {
        let (mut crc, mut guard) = ([[0; 256]; 8], [[0; 256]; 8]);
        let mut byte = 0;
        while byte < 256 {
            let (mut register, mut bit) = (byte as u32, 0);
            while bit < 64 {
                register = (register >> 1) ^ (POLYNOMIAL * (register & 1));
                bit += 1;
                if bit % 8 == 0 {
                    crc[bit / 8 - 1][byte] = register;
                    guard[bit / 8 - 1][byte] = shift_guard(byte as u16, bit + 8);
                }
            }
            byte += 1;
        }
        (crc, guard)
    };

    fn look_up<T: Copy + Default + std::ops::BitXor<Output = T>>(
        tables: &[[T; 256]; 8],
        bytes: [u8; 8],
    ) -> T {
        bytes
            .iter()
            .zip(tables.iter().rev())
            .fold(T::default(), |sum, (&byte, table)| sum ^ table[usize::from(byte)])
    }

    pub(super) fn crc(register: u32, bytes: &[u8]) -> u32 {
        let (words, tail) = bytes.as_chunks();
        let register = words.iter().fold(register, |register, word| {
            look_up(&TABLES.0, (u64::from_le_bytes(*word) ^ u64::from(register)).to_le_bytes())
        });
        tail.iter().fold(register, |register, &byte| {
            (register >> 8) ^ TABLES.0[0][usize::from(register as u8 ^ byte)]
        })
    }

    /// Every block size is a whole number of words.
    pub(super) fn guard(block: &[u8]) -> u16 {
        block.as_chunks().0.iter().fold(0, |guard, word| {
            look_up(&TABLES.1, (u64::from_be_bytes(*word) ^ u64::from(guard) << 48).to_be_bytes())
        })
    }
}

#[cfg(any(test, not(target_arch = "x86_64")))]
mod library {
    use crc_fast::{CrcAlgorithm, Digest};

    pub(super) fn crc(register: u32, bytes: &[u8]) -> u32 {
        let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc32Iscsi, register.into());
        digest.update(bytes);
        !(digest.finalize() as u32)
    }

    pub(super) fn guard(block: &[u8]) -> u16 {
        crc_fast::checksum(CrcAlgorithm::Crc16T10Dif, block) as u16
    }
}

#[test]
fn both_engines_agree() {
    let bytes: Vec<u8> =
        (0..4104_u32).map(|at| (at.wrapping_mul(0x9e37_79b9) >> 24) as u8).collect();
    for len in (0..600).chain([4104]) {
        let register = 0x0123_4567_u32.rotate_left(len as u32);
        assert_eq!(library::crc(register, &bytes[..len]), tables::crc(register, &bytes[..len]));
    }
    for len in BlockSize::LENGTHS {
        assert_eq!(library::guard(&bytes[..len]), tables::guard(&bytes[..len]));
    }
}
