//! ENQCMD, MOVDIR64B and UMWAIT, caught by the signal that they raise here.
//!
//! A CPU without the instruction raises SIGILL, and one with it SIGSEGV, as the portal page cannot
//! be written. Either way the handler checks the bytes and registers, acts as the device would, and
//! steps over the instruction.

use crate::{Memory, emulate, finish, platform_with, single, start_on};
use dml_descriptor::{Descriptor, Op};
use dml_device::{Mode, Portal, RecordSlot, os};
use dml_emulator::plain_machine;
use dml_job::Status;
use libc::{REG_EFL, REG_RAX, REG_RCX, REG_RDX, REG_RIP};
use std::arch::x86_64::{__cpuid_count, _rdtsc};
use std::{cell::RefCell, mem, ptr};

const ENQCMD: &[u8] = &[0xf2, 0x0f, 0x38, 0xf8, 0x02];
const MOVDIR64B: &[u8] = &[0x66, 0x0f, 0x38, 0xf8, 0x02];
const UMONITOR: &[u8] = &[0xf3, 0x0f, 0xae, 0xf0];
const UMWAIT: &[u8] = &[0xf2, 0x0f, 0xae, 0xf1];
const ZERO_FLAG: i64 = 0x40;

struct Trap {
    instruction: &'static [u8],
    rax: u64,
    rcx: u64,
    rdx: u64,
}

thread_local! {
    static TRAPS: RefCell<Vec<Trap>> = const { RefCell::new(Vec::new()) };
    static DEVICE: RefCell<Option<Box<dyn Portal>>> = const { RefCell::new(None) };
}

/// The signal is raised at a known point with no lock held, so ordinary code is safe in here.
extern "C" fn on_trap(_: i32, _: *mut libc::siginfo_t, context: *mut libc::c_void) {
    // SAFETY: the kernel passes this thread's context. RIP points at code, and for the two portal
    // instructions RDX points at a descriptor whose memory the library keeps.
    unsafe {
        let registers = &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs;
        let [rip, rax, rcx, rdx] =
            [REG_RIP, REG_RAX, REG_RCX, REG_RDX].map(|name| registers[name as usize] as u64);
        let code = ptr::with_exposed_provenance::<[u8; 5]>(rip as usize).read();
        let known =
            [ENQCMD, MOVDIR64B, UMONITOR, UMWAIT].into_iter().find(|bytes| code.starts_with(bytes));
        let instruction = known.unwrap_or_else(|| panic!("a trap at {code:02x?}"));
        if [ENQCMD, MOVDIR64B].contains(&instruction) {
            let descriptor = ptr::with_exposed_provenance::<Descriptor>(rdx as usize).read();
            let taken = DEVICE
                .with_borrow(|device| device.as_ref().unwrap().submit(&[descriptor]).unwrap());
            if instruction == ENQCMD {
                registers[REG_EFL as usize] &= !ZERO_FLAG;
                registers[REG_EFL as usize] |= if taken == 0 { ZERO_FLAG } else { 0 };
            }
        }
        TRAPS.with_borrow_mut(|traps| traps.push(Trap { instruction, rax, rcx, rdx }));
        registers[REG_RIP as usize] += instruction.len() as i64;
    }
}

fn catch_traps() {
    for signal in [libc::SIGILL, libc::SIGSEGV] {
        // SAFETY: the action is fully set up, and its handler has the three-argument form.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            (action.sa_sigaction, action.sa_flags) =
                (on_trap as *const () as usize, libc::SA_SIGINFO);
            assert_eq!(libc::sigaction(signal, &action, ptr::null_mut()), 0);
        }
    }
}

#[test]
fn each_kind_of_queue_gets_its_instruction() {
    catch_traps();
    for (mode, instruction, tries_when_full) in
        [(Mode::Shared, ENQCMD, 2), (Mode::Dedicated, MOVDIR64B, 1)]
    {
        let mut machine = plain_machine();
        let queue = &mut machine.devices[0].queues[0];
        (queue.mode, queue.size, queue.threshold) = (mode, 1, 1);
        let (emulator, device) = emulate(&machine);
        DEVICE.set(Some(device));
        // SAFETY: a fresh mapping of our own, whose traps `on_trap` handles.
        let (page, portal) = unsafe {
            let page = libc::mmap(
                ptr::null_mut(),
                4096,
                libc::PROT_NONE,
                libc::MAP_PRIVATE | libc::MAP_ANON,
                -1,
                0,
            );
            (page.addr() as u64, os::MappedPortal::new(page.expose_provenance(), mode))
        };
        let (platform, memory) = (platform_with(machine, portal), Memory::new(999));
        assert_eq!(
            finish(&start_on(&platform, single(memory.crc_op()), false)).outputs.unwrap().crc,
            memory.crc()
        );

        emulator.pause();
        let accepted = start_on(&platform, single(Op::Nop), false);
        accepted.poll();
        let refused = finish(&start_on(&platform, single(Op::Nop), false));
        assert_eq!(refused.outputs.unwrap_err().status, Status::WorkQueueOverflowError);
        emulator.resume();
        assert_eq!(finish(&accepted).outputs.unwrap().status, Status::Ok);

        // The first two are the CRC probe and the CRC.
        let traps = TRAPS.take();
        assert_eq!(traps.len(), 2 + tries_when_full);
        assert!(
            traps.iter().all(|trap| trap.instruction == instruction
                && trap.rax == page
                && trap.rdx % 64 == 0)
        );
    }
}

#[test]
fn umwait_watches_the_record_until_a_near_deadline() {
    catch_traps();
    let slot = RecordSlot::default();
    // SAFETY: the CPU either has the instructions or traps into `on_trap`.
    let (before, (), after) = unsafe { (_rdtsc(), os::umwait(&slot), _rdtsc()) };
    let has_waitpkg = __cpuid_count(7, 0).ecx & 1 << 5 != 0;
    match &TRAPS.take()[..] {
        [] => assert!(has_waitpkg),
        [monitor, wait] => {
            assert_eq!((monitor.instruction, monitor.rax), (UMONITOR, slot.address() as u64));
            assert_eq!((wait.instruction, wait.rcx as u32), (UMWAIT, 0));
            assert!(
                (before..after + 1_000_000).contains(&(wait.rdx << 32 | wait.rax & 0xffff_ffff))
            );
        }
        traps => panic!("{} traps", traps.len()),
    }
}
