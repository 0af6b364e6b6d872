//! Recognising five instructions, in every form that a compiler can give them.

use crate::runtime::kernel;
use dml_device::Mode;
use libc::{
    REG_R8, REG_R9, REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15, REG_RAX, REG_RBP,
    REG_RBX, REG_RCX, REG_RDI, REG_RDX, REG_RIP, REG_RSI, REG_RSP,
};
use std::arch::asm;

/// The general registers, as a signal handler gets them.
pub(super) type Registers = [libc::greg_t; 23];

/// Where each is among them, by the number that instructions give it.
const BY_NUMBER: [i32; 16] = [
    REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9,
    REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15,
];
const LONGEST_INSTRUCTION: usize = 15;

pub(super) enum Instruction {
    /// ENQCMD, which is for shared queues, or MOVDIR64B, which is for dedicated ones.
    Submit { mode: Mode, portal: usize, descriptor: usize },
    /// UMONITOR.
    Monitor,
    /// UMWAIT or TPAUSE.
    Wait,
}

/// The instruction that trapped and its length, if it is one of ours.
pub(super) fn at_trap(registers: &Registers) -> Option<(Instruction, usize)> {
    let mut decoder = Decoder { registers, len: 0, rex: 0, narrow: false, segment: 0 };
    Some((decoder.instruction()?, decoder.len))
}

struct Decoder<'a> {
    registers: &'a Registers,
    /// The bytes read so far.
    len: usize,
    rex: u8,
    /// Whether addresses have 32 bits.
    narrow: bool,
    /// The base of the memory operand's segment.
    segment: usize,
}

/// The bit of a REX prefix that extends each of an instruction's register numbers.
#[derive(Clone, Copy)]
enum Field {
    Base = 1,
    Index = 2,
    Register = 4,
}

/// The three parts of a ModR/M or SIB byte, highest first.
const fn parts(byte: u8) -> (u8, u8, u8) {
    (byte >> 6, byte >> 3 & 7, byte & 7)
}

impl Decoder<'_> {
    fn position(&self) -> usize {
        (self.registers[REG_RIP as usize] as usize).wrapping_add(self.len)
    }

    /// The next bytes. The trap may have been a jump to nowhere.
    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let address = self.position();
        // Each check is a system call, so a page gets only one.
        let is_checked = self.len > 0 && (address - 1) % kernel::PAGE_LEN + N < kernel::PAGE_LEN;
        self.len += N;
        if !is_checked {
            return kernel::peek(address);
        }
        // SAFETY: the bytes are in the same page as the last one, which could be read.
        Some(unsafe { (address as *const [u8; N]).read() })
    }

    fn byte(&mut self) -> Option<u8> {
        self.take().map(u8::from_le_bytes)
    }

    fn instruction(&mut self) -> Option<Instruction> {
        let mut selector = 0;
        loop {
            let byte = self.byte().filter(|_| self.len < LONGEST_INSTRUCTION)?;
            match byte {
                0x0f => break,
                0xf2 | 0xf3 => selector = byte,
                0x66 if selector == 0 => selector = byte,
                0x64 => self.segment = thread_pointer(),
                0x67 => self.narrow = true,
                // Segments that are ignored in 64-bit mode, which assemblers use as padding.
                0x26 | 0x2e | 0x36 | 0x3e | 0x40..=0x4f | 0x66 => {}
                _ => return None,
            }
            // REX counts only if it comes last.
            self.rex = if byte >> 4 == 4 { byte } else { 0 };
        }
        match (selector, self.take()?) {
            (0xf2, [0x38, 0xf8]) => self.submission(Mode::Shared),
            (0x66, [0x38, 0xf8]) => self.submission(Mode::Dedicated),
            (0xf3, [0xae, 0xf0..=0xf7]) => Some(Instruction::Monitor),
            (0xf2 | 0x66, [0xae, 0xf0..=0xf7]) => Some(Instruction::Wait),
            _ => None,
        }
    }

    fn submission(&mut self, mode: Mode) -> Option<Instruction> {
        let (form, register, base) = parts(self.byte()?);
        let width = if self.narrow { u32::MAX as usize } else { usize::MAX };
        let portal = self.register(Field::Register, register) & width;
        let descriptor = self.segment.wrapping_add(self.address(form, base)? & width);
        Some(Instruction::Submit { mode, portal, descriptor })
    }

    /// The memory operand's address within its segment.
    fn address(&mut self, form: u8, base: u8) -> Option<usize> {
        const HAS_SIB: u8 = 4;
        const NO_INDEX: u8 = 4;
        const NO_BASE: u8 = 5;
        let has_sib = base == HAS_SIB;
        let (scale, index, base) = if has_sib { parts(self.byte()?) } else { (0, NO_INDEX, base) };
        let has_index = has_sib && self.number(Field::Index, index) != NO_INDEX;
        let has_base = (form, base) != (0, NO_BASE);
        let displacement = match form {
            0 if has_base => 0,
            1 => i8::from_le_bytes(self.take()?) as isize,
            0 | 2 => i32::from_le_bytes(self.take()?) as isize,
            _ => return None,
        };
        let base = match (has_base, has_sib) {
            (true, _) => self.register(Field::Base, base),
            (false, true) => 0,
            (false, false) => self.position(),
        };
        let index = if has_index { self.register(Field::Index, index) << scale } else { 0 };
        Some(base.wrapping_add(index).wrapping_add_signed(displacement))
    }

    const fn number(&self, field: Field, low_bits: u8) -> u8 {
        if self.rex & field as u8 == 0 { low_bits } else { low_bits + 8 }
    }

    const fn register(&self, field: Field, low_bits: u8) -> usize {
        self.registers[BY_NUMBER[self.number(field, low_bits) as usize] as usize] as usize
    }
}

/// The base of FS, by which a program reaches a descriptor that is thread-local.
fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps a copy of the base in the segment's first word.
    unsafe {
        asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, readonly, preserves_flags))
    };
    pointer
}
