//! `write`, `mmap` and `close` on an open node, with the driver's results.

use super::Machine;
use super::machine::Queue;
use super::node::{self, Label};
use crate::runtime::interpose::{errno, fail, set_errno};
use crate::runtime::kernel::{self, Errno, PAGE_LEN};
use crate::runtime::{Undisturbed, say};
use dml_descriptor::{Descriptor, Opcode, Record};
use std::ffi::{c_int, c_void};
use std::slice;

const DESCRIPTOR_LEN: usize = size_of::<Descriptor>();

interpose! {
    fn [write](file: c_int, bytes: *mut c_void, len: usize) -> isize, hiding next {
        let piece = libc::iovec { iov_base: bytes, iov_len: len };
        or_to_queue(file, || next(file, bytes, len), || slice::from_ref(&piece))
    }
    fn [writev](file: c_int, pieces: *const libc::iovec, count: c_int) -> isize, hiding next {
        let listed = || match usize::try_from(count) {
            Ok(count @ 1..) => slice::from_raw_parts(pieces, count),
            _ => &[],
        };
        or_to_queue(file, || next(file, pieces, count), listed)
    }
    fn [mmap or SYS_mmap, mmap64 or SYS_mmap](
        start: usize, len: usize, access: c_int, flags: c_int, file: c_int, offset: usize,
    ) -> usize, hiding next {
        let map = |access, offset| next(start, len, access, flags, file, offset);
        or_portal(file, len, map(access, offset), || map(libc::PROT_READ, 0))
    }
    fn [close](file: c_int) -> c_int, hiding next {
        if let Some(machine) = Machine::current()
            && node::is_ours(file)
            && let Some(label) = Label::of_file(file)
        {
            machine.drain(label.queue());
        }
        next(file)
    }
}

/// Tries the ordinary call, and submits the pieces if it failed because the file is a node.
fn or_to_queue<'a>(
    file: c_int,
    ordinary: impl FnOnce() -> isize,
    pieces: impl FnOnce() -> &'a [libc::iovec],
) -> isize {
    let errno_before = errno();
    let result = ordinary();
    let failed = result < 0 && errno() == libc::EBADF;
    let Some(label) = failed.then(|| Label::of_file(file)).flatten() else { return result };
    let undisturbed = Undisturbed::begin();
    let written = own_queue(&undisturbed, file, &label)
        .and_then(|queue| submit_all(&undisturbed, queue, pieces()));
    set_errno(errno_before);
    written.map_or_else(fail, |len| len as isize)
}

fn own_queue(
    undisturbed: &Undisturbed,
    file: c_int,
    label: &Label,
) -> Result<&'static Queue, Errno> {
    let name = label.queue();
    Machine::queue(name).filter(|_| node::is_ours(file)).ok_or_else(|| {
        let remedy = "as on a real device, each process must open a queue for itself";
        say(undisturbed, format_args!("this process did not open {name} for writing; {remedy}"));
        libc::EPERM
    })
}

/// Gives the bytes taken. An error is reported only if it stops the first descriptor, and a piece
/// that ends in a fragment is the last.
fn submit_all(
    undisturbed: &Undisturbed,
    queue: &Queue,
    pieces: &[libc::iovec],
) -> Result<usize, Errno> {
    let mut taken = 0;
    for piece in pieces {
        for index in 0..piece.iov_len / DESCRIPTOR_LEN {
            match submit(undisturbed, queue, piece.iov_base as usize + index * DESCRIPTOR_LEN) {
                Ok(()) => taken += DESCRIPTOR_LEN,
                Err(errno) => return if taken == 0 { Err(errno) } else { Ok(taken) },
            }
        }
        if piece.iov_len % DESCRIPTOR_LEN != 0 {
            break;
        }
    }
    Ok(taken)
}

fn submit(undisturbed: &Undisturbed, queue: &Queue, address: usize) -> Result<(), Errno> {
    let descriptor = Descriptor(kernel::peek(address).ok_or(libc::EFAULT)?);
    let is_barred_batch =
        descriptor.opcode() == Opcode::Batch as u8 && !queue.takes_written_batches;
    if is_barred_batch || !descriptor.record().is_multiple_of(size_of::<Record>()) {
        return Err(libc::EINVAL);
    }
    queue.submit(undisturbed, descriptor).then_some(()).ok_or(libc::EAGAIN)
}

/// Gives the ordinary mapping, or a portal if that failed because the file is a node.
fn or_portal(file: c_int, len: usize, ordinary: usize, read_only: impl FnOnce() -> usize) -> usize {
    let failed = ordinary == libc::MAP_FAILED as usize && errno() == libc::EACCES;
    let Some(label) = failed.then(|| Label::of_file(file)).flatten() else { return ordinary };
    if let Err(errno) = own_queue(&Undisturbed::begin(), file, &label) {
        return fail(errno);
    }
    if len > PAGE_LEN {
        return fail(libc::EINVAL);
    }
    let portal = read_only();
    // SAFETY: the advice only keeps the page from children, as the driver does.
    let _ = unsafe { kernel::call(libc::SYS_madvise, [portal, len, libc::MADV_DONTFORK as _]) };
    portal
}

/// Whether ENQCMD and MOVDIR64B will work on a mapping of this file, whatever CPUID says.
/// `crates/device/src/os/mapped.rs` looks this up by name.
#[unsafe(no_mangle)]
extern "C" fn dml_emulate_traps_portal(file: c_int) -> bool {
    Label::of_file(file).is_some() && node::is_ours(file)
}
