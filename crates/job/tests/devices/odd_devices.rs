//! Devices and kernels that behave as the documents allow, or worse.

use crate::{Memory, emulate, finish, platform_with, single, start_on};
use dml_descriptor::{Code, Descriptor, Op, Opcode, Outcome, Record};
use dml_device::{Portal, RecordSlot};
use dml_emulator::plain_machine;
use dml_job::{Platform, Status};
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// Answers the operations that its function has an answer for, and leaves the rest to the emulator.
pub(crate) struct Meddler<F>(pub(crate) F, pub(crate) Box<dyn Portal>);

impl<F: Fn(Op) -> Option<io::Result<Outcome>> + Send + Sync> Portal for Meddler<F> {
    unsafe fn submit(&self, descriptors: &[Descriptor]) -> io::Result<usize> {
        let (descriptor, mut record) = (descriptors[0], Record::default());
        let op = descriptor.decode().unwrap().op;
        // SAFETY: the caller's promise.
        unsafe {
            let Some(outcome) = self.0(op) else { return self.1.submit(&[descriptor]) };
            record.write(&op, &outcome?, None);
            RecordSlot::answer(descriptor.record(), &record);
        }
        Ok(1)
    }
}

fn meddling(
    answer: impl Fn(Op) -> Option<io::Result<Outcome>> + Send + Sync + 'static,
) -> Arc<Platform> {
    platform_with(plain_machine(), Meddler(answer, emulate(&plain_machine()).1))
}

#[test]
fn a_device_that_pads_its_crc_input_is_not_used_for_crc() {
    const PADDED: Outcome = Outcome { crc: 0xc48f_c8d7, ..Outcome::SUCCESS };
    let memory = Memory::new(99);
    let platform = meddling(|op| op.opcode().checksums().then_some(Ok(PADDED)));
    let failure = finish(&start_on(&platform, single(memory.crc_op()), false)).outputs.unwrap_err();
    assert_eq!(failure.status, Status::NotSupportedByWq);
    assert!(failure.message(&Default::default()).contains("known CRC wrong"));
    assert_eq!(
        finish(&start_on(&platform, single(memory.crc_op()), true)).outputs.unwrap().crc,
        memory.crc()
    );
    assert!(
        finish(&start_on(&platform, memory.fill_each_byte(), false)).exchange.is_some()
            && memory.is_filled()
    );
}

#[test]
fn a_batch_goes_singly_however_it_is_turned_down() {
    let refusals: [fn() -> io::Result<Outcome>; 3] = [
        || Err(io::ErrorKind::InvalidInput.into()),
        || Ok(Outcome::stopped(Code::BadOpcode, 0)),
        || Ok(Outcome::stopped(Code::BatchListFault, 0)),
    ];
    for (refusal, batches_again) in refusals.into_iter().zip([false, false, true]) {
        let (memory, platform) =
            (Memory::new(50), meddling(move |op| (op.opcode() == Opcode::Batch).then(refusal)));
        assert_eq!(
            finish(&start_on(&platform, memory.fill_each_byte(), false)).outputs.unwrap().status,
            Status::Ok
        );
        assert!(memory.is_filled());
        assert_eq!(platform.machine.open_queues().unwrap()[0].takes_batches(), batches_again);
    }
}

#[test]
fn a_kernel_that_refuses_everything_is_an_error_or_a_fallback() {
    let (memory, platform) =
        (Memory::new(99), meddling(|_| Some(Err(io::ErrorKind::PermissionDenied.into()))));
    let failure = finish(&start_on(&platform, single(memory.crc_op()), false)).outputs.unwrap_err();
    assert_eq!(failure.status, Status::InitHwNotSupported);
    assert_eq!(
        finish(&start_on(&platform, single(memory.crc_op()), true)).outputs.unwrap().crc,
        memory.crc()
    );
    assert_eq!(platform.fallback_bytes.load(Relaxed), 99);
}

#[test]
fn a_hardware_error_is_reported_only_where_the_cpu_may_not_or_cannot_step_in() {
    let platform = meddling(|_| Some(Ok(Outcome::stopped(Code::TranslationError, 0))));
    let memory = Memory::new(99);
    let overlapping = Op::Move { src: memory.address, dst: memory.address + 1, len: 98 };
    let statuses =
        [(Op::Nop, false), (Op::Nop, true), (overlapping, true)].map(|(op, automatic)| {
            finish(&start_on(&platform, single(op), automatic)).outputs.unwrap().status
        });
    let error = Status::IntlAddressTranslationError;
    assert_eq!(statuses, [error, Status::Ok, error]);
}

#[test]
fn counts_beyond_the_descriptor_do_not_steer_the_cpu_out_of_bounds() {
    let lie =
        Outcome { result: 1, delta_len: u32::MAX, ..Outcome::stopped(Code::PageFault, 1 << 30) };
    let (memory, platform) = (Memory::new(4000), meddling(move |_| Some(Ok(lie))));
    let start = memory.address.next_multiple_of(8);
    let op = Op::DeltaCreate {
        old: start,
        new: start + 800,
        len: 800,
        record: start + 1600,
        capacity: 80,
    };
    assert!(finish(&start_on(&platform, single(op), true)).outputs.unwrap().delta_len <= 80);
    assert_eq!(memory.bytes[1700..], Memory::new(4000).bytes[1700..]);
}

#[test]
fn a_delta_that_the_device_gives_up_early_is_finished_exactly() {
    let memory = Memory::new(4000);
    let platform =
        meddling(|_| Some(Ok(Outcome { result: Outcome::OVERFLOW, ..Outcome::SUCCESS })));
    let start = memory.address.next_multiple_of(8);
    let op = Op::DeltaCreate {
        old: start,
        new: start + 800,
        len: 80,
        record: start + 1600,
        capacity: 100,
    };
    let outputs = finish(&start_on(&platform, single(op), false)).outputs.unwrap();
    assert_eq!((outputs.result, outputs.delta_len), (Outcome::DIFFERENT, 100));
}
