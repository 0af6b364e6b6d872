//! Keeping and printing exchanges.

use crate::{ANSWER, Device, bytes, emulate, land};
use dml_descriptor::{Command, Field, Op};
use dml_device::{Flight, OpenQueue};
use dml_emulator::{Options, plain_machine};
use std::{env, process};

/// Descriptors that the device turns down untouched, each known by its address.
fn submit(queue: &OpenQueue, marks: std::ops::Range<usize>) -> Flight {
    let commands =
        Vec::from_iter(marks.map(|dst| Command::new(Op::Fill { pattern: 0, dst, len: 0 })));
    // SAFETY: they have no memory.
    unsafe { queue.submit(&commands, false) }.unwrap()
}

#[test]
fn a_trace_keeps_the_newest_exchanges_in_order_with_their_answers() {
    let emulator = emulate(&plain_machine(), Options::default());
    let machine = emulator.machine();
    let queue = &machine.open_queues().unwrap()[0];
    let stop = || {
        let exchanges = machine
            .trace
            .stop()
            .into_iter()
            .inspect(|exchange| assert_eq!(exchange.queue, "wq0.0"));
        Vec::from_iter(exchanges.map(|exchange| {
            (
                exchange.descriptor.get(Field::DestinationFirst).unwrap(),
                exchange.record.map(|record| record.0[0]),
            )
        }))
    };
    land(submit(queue, 0..1));
    assert_eq!(stop(), []);

    machine.trace.start(5);
    let early = submit(queue, 1..4);
    land(submit(queue, 4..5));
    let held = submit(queue, 5..6);
    land(early);
    held.awaited().map(crate::wait);
    emulator.pause();
    let (recalled, unanswered) = (submit(queue, 6..7), submit(queue, 7..8));
    assert!(recalled.recall());
    land(recalled);
    assert_eq!(stop(), [(3, Some(0x13)), (4, Some(0x13)), (5, Some(0x13)), (6, None), (7, None)]);

    // A flight from one trace leaves the next alone.
    machine.trace.start(5);
    let next = submit(queue, 8..9);
    assert!(unanswered.recall() && next.recall());
    drop((held, unanswered));
    assert_eq!(stop(), [(8, None)]);
}

#[test]
#[ignore = "the next test runs it in a process of its own"]
fn exchange_twice() {
    let emulator = emulate(&plain_machine(), Options::default());
    land(submit(&emulator.machine().open_queues().unwrap()[0], 1..2));
    Device::new(Options { print_exchanges: true, ..Options::default() }).run(bytes(
        0x00,
        ANSWER,
        &[],
    ));
}

#[test]
fn the_driver_prints_on_request_and_so_does_a_device() {
    let stderr = |value| {
        let mut child = process::Command::new(env::current_exe().unwrap());
        let output = child.args(["--ignored", "exchange_twice"]).env("DML_TRACE", value).output();
        String::from_utf8(output.unwrap().stderr).unwrap()
    };
    let by_device = "dml: wq0.0 Nop flags=0xc -> Success (0x01)\n";
    let by_driver = "dml: wq0.0 Fill flags=0xc destinationFirst=0x1 destinationLength=0 pattern=0x0 \
        -> BadTransferSize (0x13)\n";
    assert_eq!([stderr("0"), stderr("1")], [by_device.to_owned(), [by_driver, by_device].concat()]);
}
