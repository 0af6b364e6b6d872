//! The `write()` portal, with a FIFO for the device node and the emulator reading from it.

use crate::{Memory, emulate, finish, single, start_on};
use dml_descriptor::{Descriptor, Op, Opcode};
use dml_device::{Mode, Portal};
use dml_emulator::plain_machine;
use dml_job::{Platform, PlatformOptions, Run, Status};
use std::io::{ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{fs, process};

/// The least that a pipe holds with 4 KiB pages, in descriptors.
const PIPE_ENTRIES: usize = 64;

struct Driver {
    root: tempfile::TempDir,
    fifo: fs::File,
    device: Box<dyn Portal>,
}

impl Driver {
    /// Like the kernel's `write()` on DSA 1.0, it takes no batches.
    fn new(mode: Mode, size: usize) -> Self {
        let mut machine = plain_machine();
        let queue = &mut machine.devices[0].queues[0];
        (queue.mode, queue.size, queue.max_transfer) = (mode, size, 4096);
        queue.operations =
            queue.operations.iter().filter(|&opcode| opcode != Opcode::Batch).collect();
        let ((emulator, device), root) = (emulate(&machine), tempfile::tempdir().unwrap());
        emulator.tree().export(&root.path().join("sys")).unwrap();
        let node = root.path().join("dev/dsa/wq0.0");
        fs::create_dir_all(node.parent().unwrap()).unwrap();
        assert!(process::Command::new("mkfifo").arg(&node).status().unwrap().success());
        let fifo = fs::File::options()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(node)
            .unwrap();
        // SAFETY: the descriptor is open, and the call takes a plain number.
        assert_eq!(unsafe { libc::fcntl(fifo.as_raw_fd(), libc::F_SETPIPE_SZ, 4096) }, 4096);
        Self { root, fifo, device }
    }

    fn open(&self) -> Arc<Platform> {
        Arc::new(Platform::open(
            &self.root.path().join("sys"),
            &self.root.path().join("dev"),
            None,
            PlatformOptions::default(),
        ))
    }

    /// Hands the emulator all that has been written, and says how many descriptors that was.
    fn serve(&self) -> usize {
        let mut descriptor = Descriptor([0; 64]);
        for served in 0.. {
            match (&self.fifo).read_exact(&mut descriptor.0) {
                // SAFETY: only the library writes to the FIFO, and it keeps the memory.
                Ok(()) => assert_eq!(unsafe { self.device.submit(&[descriptor]) }.unwrap(), 1),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return served,
                Err(error) => panic!("{error}"),
            }
        }
        unreachable!()
    }

    fn see_through(&self, run: &Run) -> Status {
        crate::poll_until(run, || {
            self.serve();
            run.is_finished()
        });
        finish(run).outputs.map_or_else(|failure| failure.status, |outputs| outputs.status)
    }
}

#[test]
fn a_split_job_goes_through_the_device_node() {
    let (driver, memory) = (Driver::new(Mode::Shared, 128), Memory::new(10_001));
    let platform = driver.open();
    let run = start_on(&platform, single(memory.crc_op()), false);
    crate::poll_until(&run, || {
        driver.serve();
        run.is_finished()
    });
    assert_eq!(finish(&run).outputs.unwrap().crc, memory.crc());
    assert_eq!(platform.machine.queues[0].counters.descriptors.load(Relaxed), 3);
}

#[test]
fn eagain_is_a_full_queue_and_a_short_count_loses_nothing() {
    let (driver, memory) = (Driver::new(Mode::Shared, 128), Memory::new(100));
    let platform = driver.open();
    let batch = start_on(&platform, memory.fill_each_byte(), false);
    batch.poll();
    let refused = finish(&start_on(&platform, single(Op::Nop), false));
    assert_eq!(refused.outputs.unwrap_err().status, Status::WorkQueueOverflowError);
    assert_eq!(driver.serve(), PIPE_ENTRIES);
    assert_eq!(driver.see_through(&batch), Status::Ok);
    assert!(memory.is_filled());
    assert_eq!(platform.machine.queues[0].counters.descriptors.load(Relaxed), 100);
}

#[test]
fn a_dedicated_queue_is_counted_across_platforms() {
    let driver = Driver::new(Mode::Dedicated, 2);
    let platforms = [driver.open(), driver.open()];
    let runs = [0, 1, 0].map(|index| start_on(&platforms[index], single(Op::Nop), false));
    runs.iter().for_each(|run| run.poll());
    assert_eq!(driver.serve(), 2);
    assert_eq!(
        runs.map(|run| driver.see_through(&run)),
        [Status::Ok, Status::Ok, Status::WorkQueueOverflowError]
    );
    assert_eq!(driver.see_through(&start_on(&platforms[1], single(Op::Nop), false)), Status::Ok);
}
