//! The instructions that submit and wait, carried out by the signals that they raise.
//!
//! A CPU that lacks one raises SIGILL. One that has it raises SIGSEGV, because a portal cannot be
//! written. The program must not notice that we need those two signals: see [`signals`].

mod decode;
mod masks;
mod signals;

pub(crate) use signals::install;

use crate::queues::{Machine, node::Label};
use crate::runtime::{Undisturbed, kernel, say};
use decode::{Instruction, Registers};
use dml_descriptor::Descriptor;
use dml_device::Mode;
use libc::{REG_EFL, REG_RIP};

/// Carry, parity, adjust, zero, sign and overflow.
const STATUS_FLAGS: i64 = 0x8d5;
const ZERO_FLAG: i64 = 0x40;

/// Why a trap is the program's to deal with.
enum Declined {
    /// It has nothing to do with a device.
    NotOurs,
    /// The instruction names memory that cannot be read.
    BadAddress(usize),
}

/// Does what the trapped instruction would have, and steps over it.
fn carry_out(registers: &mut Registers) -> Result<(), Declined> {
    let (instruction, len) = decode::at_trap(registers).ok_or(Declined::NotOurs)?;
    let status = match instruction {
        Instruction::Submit { mode, portal, descriptor } => {
            let taken = submit(mode, portal, descriptor)?;
            (mode == Mode::Shared).then_some(if taken { 0 } else { ZERO_FLAG })
        }
        Instruction::Monitor => None,
        // A wait may always end early, and the engine may need this CPU.
        Instruction::Wait => {
            kernel::yield_cpu();
            Some(0)
        }
    };
    if let Some(status) = status {
        registers[REG_EFL as usize] = registers[REG_EFL as usize] & !STATUS_FLAGS | status;
    }
    registers[REG_RIP as usize] += len as i64;
    Ok(())
}

fn submit(mode: Mode, portal: usize, descriptor: usize) -> Result<bool, Declined> {
    let undisturbed = Undisturbed::begin();
    if !portal.is_multiple_of(size_of::<Descriptor>()) || !kernel::can_read(portal, 1) {
        if Machine::is_inherited() {
            say(
                &undisturbed,
                "as on a real device, a forked child has no portal until it opens a queue",
            );
        }
        return Err(Declined::BadAddress(portal));
    }
    let queue = Label::of_page(portal).and_then(|label| Machine::queue(label.queue()));
    let queue = queue.ok_or(Declined::NotOurs)?;
    let bytes = kernel::peek(descriptor).ok_or(Declined::BadAddress(descriptor))?;
    // 9.3: a portal takes only the instruction that suits its queue's mode.
    Ok(queue.mode == mode && queue.submit(&undisturbed, Descriptor(bytes)))
}
