//! Speed, latency, broken devices and recalls. Load can only make things late, so what is timed is
//! "no sooner than", or has seconds to spare.

use crate::{ANSWER, Device, address, address_mut, aimed, bytes, number, slots, wait};
use dml_cpu::{Isa, Kernels};
use dml_descriptor::Descriptor;
use dml_device::RecordSlot;
use dml_emulator::{Emulator, Error, Failure, Options, plain_machine};
use std::num::NonZeroU8;
use std::thread;
use std::time::{Duration, Instant};

const HOUR: Duration = Duration::from_secs(3600);

fn timed(bytes_per_second: f64, latency: Duration) -> Options {
    Options {
        bytes_per_second: Some(bytes_per_second),
        latency: Some(latency),
        ..Options::default()
    }
}

fn fill(flags: u32, dst: &mut [u8], slot: &RecordSlot) -> Descriptor {
    aimed(
        bytes(0x04, ANSWER | flags, &[(16, usize::MAX), (24, address_mut(dst)), (32, dst.len())]),
        slot,
    )
}

/// Long enough for an engine to do what it should not.
fn linger() {
    thread::sleep(Duration::from_millis(20));
}

#[test]
fn a_devices_queues_share_its_speed() {
    let mut machine = plain_machine();
    let mut second = machine.devices[0].queues[0].clone();
    second.name = "wq0.1".into();
    machine.devices[0].queues.push(second);
    machine.devices[0].engine_groups = vec![0; 4];
    let device = Device::of(&machine, timed(1e6, Duration::from_millis(5)));
    let portals = ["wq0.0", "wq0.1"].map(|queue| device.emulator.portal("dsa0", queue).unwrap());
    let (mut memory, slots, start) = (vec![0; 40_000], slots(8), Instant::now());
    for ((dst, slot), portal) in memory.chunks_mut(5000).zip(&slots).zip(portals.iter().cycle()) {
        // SAFETY: the memory outlives the last record.
        assert_eq!(unsafe { portal.submit(&[fill(0, dst, slot)]) }.unwrap(), 1);
    }
    crate::until(|| {
        let answered = slots.iter().filter(|slot| slot.is_answered()).count();
        assert!(answered == 0 || start.elapsed() >= Duration::from_millis(5 + 5 * answered as u64));
        answered == slots.len()
    });
}

#[test]
fn delays_overlap_and_hold_no_queue_entry() {
    let mut machine = plain_machine();
    machine.devices[0].queues[0].threshold = 2;
    // One after another, these would take longer than any wait here allows.
    let (device, slots) =
        (Device::of(&machine, timed(f64::INFINITY, Duration::from_millis(200))), slots(1000));
    let start = Instant::now();
    for slot in &slots {
        crate::until(|| device.offer(aimed(bytes(0x00, ANSWER, &[]), slot)));
    }
    device.drain();
    assert!(slots.iter().all(RecordSlot::is_answered));
    assert!(start.elapsed() >= Duration::from_millis(200));
}

#[test]
fn a_queue_stays_full_while_the_device_is_busy_and_closing_finishes_the_work() {
    let mut machine = plain_machine();
    machine.devices[0].queues[0].threshold = 2;
    let (device, slots, mut memory) =
        (Device::of(&machine, timed(1e-3, HOUR)), slots(4), [[0; 8]; 4]);
    let descriptors =
        Vec::from_iter(memory.iter_mut().zip(&slots).map(|(dst, slot)| fill(0, dst, slot)));
    for &descriptor in &descriptors[..3] {
        crate::until(|| device.offer(descriptor));
    }
    linger();
    assert!(!device.offer(descriptors[3]) && !slots.iter().any(RecordSlot::is_answered));
    device.emulator.close();
    assert!(slots[..3].iter().all(|slot| wait(slot).0[0] == 1));
}

#[test]
fn a_descriptor_is_charged_only_for_the_bytes_that_it_reached() {
    let (device, src) = (Device::new(timed(1.0, Duration::ZERO)), [1_u8; 4096]);
    assert_eq!(device.run(bytes(0x06, ANSWER, &[(16, address(&src)), (32, 4096)])).0[..2], [1, 1]);
}

#[test]
fn a_fence_waits_for_the_records_before_it() {
    let (device, slots) = (Device::new(timed(1e9, Duration::from_millis(10))), slots(2));
    let mut seen = [0_u8];
    let peek = bytes(
        0x03,
        ANSWER | 0x1,
        &[(16, slots[0].address()), (24, address_mut(&mut seen)), (32, 1)],
    );
    let (list, start) =
        ([aimed(bytes(0x00, ANSWER, &[]), &slots[0]), aimed(peek, &slots[1])], Instant::now());
    assert_eq!(device.status(bytes(0x01, ANSWER, &[(16, address(&list)), (32, 2)])), 1);
    assert!(seen == [1] && start.elapsed() >= Duration::from_millis(20));
}

#[test]
fn a_silent_device_holds_its_work_until_it_is_mended_or_dropped() {
    for is_dropped in [false, true] {
        let (device, slots, mut dst) = (Device::new(Options::default()), slots(1), [0]);
        device.emulator.fail("dsa0", Some(Failure::Silent)).unwrap();
        assert!(device.offer(fill(0, &mut dst, &slots[0])));
        linger();
        assert!(!slots[0].is_answered() && device.portal.is_stopped());
        if is_dropped {
            drop(device)
        } else {
            device.emulator.fail("dsa0", None).unwrap()
        }
        assert_eq!((wait(&slots[0]).0[0], dst), (1, [0xff]));
    }
}

#[test]
fn a_failing_device_answers_with_its_status_and_does_nothing() {
    let (device, slots, mut dst) = (Device::new(Options::default()), slots(1), [0]);
    device.emulator.fail("dsa0", NonZeroU8::new(0x20).map(Failure::Status)).unwrap();
    device.offer(fill(0, &mut dst, &slots[0]));
    let record = wait(&slots[0]);
    assert_eq!((record.0[0], number(&record, 4..8), dst), (0x20, 0, [0]));
    device.emulator.fail("dsa0", None).unwrap();
    device.drain();
    assert_eq!(device.emulator.fail("dsa1", None), Err(Error::NoSuchDevice("dsa1".into())));
}

#[test]
fn a_speed_must_be_above_zero() {
    for speed in [0.0, -1.0, f64::NAN] {
        let made =
            Emulator::new(&plain_machine(), timed(speed, HOUR), Kernels::best_up_to(Isa::Portable));
        assert_eq!(made.err(), Some(Error::BadSpeed));
    }
}

#[test]
fn a_recall_is_answered_in_every_state_and_nothing_is_touched_afterwards() {
    let stops: [fn(&Emulator); 3] =
        [|_| {}, Emulator::pause, |emulator| emulator.fail("dsa0", Some(Failure::Silent)).unwrap()];
    for (stop, lets_it_begin) in stops.into_iter().flat_map(|stop| [(stop, false), (stop, true)]) {
        let (device, slots, mut memory) = (Device::new(timed(1e9, HOUR)), slots(5), [[0_u8; 8]; 3]);
        let [single, first, fenced] = &mut memory;
        let list = [fill(0, first, &slots[0]), fill(0x1, fenced, &slots[1])];
        let batch = aimed(bytes(0x01, ANSWER, &[(16, address(&list)), (32, 2)]), &slots[2]);
        let drain = aimed(bytes(0x02, ANSWER, &[]), &slots[4]);
        let sent = [batch, fill(0, single, &slots[3]), drain];
        if !lets_it_begin {
            stop(&device.emulator);
        }
        sent.iter().for_each(|&descriptor| assert!(device.offer(descriptor)));
        if lets_it_begin {
            linger();
            stop(&device.emulator);
        }
        assert!(device.portal.recall(&sent));
        assert_eq!([wait(&slots[2]).0[0], wait(&slots[4]).0[0]], [0x20; 2]);
        wait(&slots[3]);

        let answered = || Vec::from_iter(slots.iter().map(RecordSlot::is_answered));
        let before = answered();
        memory = [[0; 8]; 3];
        device.emulator.close();
        device.drain();
        assert_eq!((std::hint::black_box(memory), answered()), ([[0; 8]; 3], before));
        assert!(!slots[1].is_answered());
    }
}

#[test]
fn a_batch_is_recalled_while_it_waits_to_pass_a_fence() {
    // The fill after the batch keeps the device busy for hours, well before the fence falls due.
    let (device, slots) = (Device::new(timed(1e-3, Duration::from_secs(1))), slots(3));
    let [mut fenced, mut slow] = [[0_u8; 8]; 2];
    let list = [aimed(bytes(0x00, ANSWER, &[]), &slots[0]), fill(0x1, &mut fenced, &slots[0])];
    let batch = aimed(bytes(0x01, ANSWER, &[(16, address(&list)), (32, 2)]), &slots[1]);
    let sent = [batch, fill(0, &mut slow, &slots[2])];
    // SAFETY: the memory outlives the last record.
    assert_eq!(unsafe { device.portal.submit(&sent) }.unwrap(), 2);
    wait(&slots[0]);
    assert!(device.portal.recall(&[batch]));
    assert_eq!(wait(&slots[1]).0[0], 0x20);
    device.emulator.close();
    device.drain();
    assert_eq!(std::hint::black_box([fenced, slow]), [[0; 8], [0xff; 8]]);
}

#[test]
fn a_long_backlog_is_recalled_without_a_search_of_all_of_it_for_each() {
    const COUNT: usize = 200_000;
    let mut machine = plain_machine();
    machine.devices[0].queues[0].threshold = COUNT;
    for has_begun in [false, true] {
        let (device, slots) = (Device::of(&machine, timed(f64::INFINITY, HOUR)), slots(COUNT));
        let sent = Vec::from_iter(slots.iter().map(|slot| aimed(bytes(0x00, ANSWER, &[]), slot)));
        if !has_begun {
            device.emulator.pause();
        }
        assert!(sent.iter().all(|&descriptor| device.offer(descriptor)));
        let start = Instant::now();
        let recall =
            |&one| device.portal.recall(&[one]) && start.elapsed() < Duration::from_secs(20);
        let is_quick = sent.iter().all(recall);
        device.emulator.close();
        slots.iter().for_each(|slot| _ = wait(slot));
        assert!(is_quick);
    }
}
