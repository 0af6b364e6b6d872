//! Keeping and printing the exchanges between a driver and its devices.

use crate::records::Records;
use crate::{Flight, Queue, Refusal};
use dml_descriptor::{Descriptor, Exchange, Record};
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::{env, io, mem};

/// The variable that `dml emulate` sets for the program that it runs.
const EMULATED_VARIABLE: &str = "DML_EMULATE_FOLDER";

/// Whether `DML_TRACE=1` asks for a line for each exchange.
pub fn is_printing_requested() -> bool {
    static REQUESTED: LazyLock<bool> =
        LazyLock::new(|| env::var_os("DML_TRACE").is_some_and(|value| value == "1"));
    *REQUESTED
}

/// Prints an exchange on stderr, in one write so that threads cannot mix their lines.
pub fn print(exchange: &Exchange) {
    // A closed stderr is no reason to stop the work.
    _ = stderr().write_all(format!("dml: {exchange}\n").as_bytes());
}

/// Without the lock of `io::stderr`, which a fork could leave held for ever in the child.
#[cfg(unix)]
fn stderr() -> &'static std::fs::File {
    use std::os::fd::{AsRawFd, FromRawFd};
    // SAFETY: the standard library too takes stderr to stay open, and a static is never dropped.
    static FILE: LazyLock<std::fs::File> =
        LazyLock::new(|| unsafe { std::fs::File::from_raw_fd(io::stderr().as_raw_fd()) });
    &FILE
}

#[cfg(not(unix))]
use io::stderr;

/// Whether the driver is to print a queue's exchanges. Under `dml emulate` the host's devices
/// print their own.
pub(crate) fn driver_prints(is_emulated: bool) -> bool {
    is_printing_requested() && (is_emulated || env::var_os(EMULATED_VARIABLE).is_none())
}

/// A machine's recent exchanges, kept between [`Trace::start`] and [`Trace::stop`].
#[derive(Default)]
pub struct Trace {
    /// Spares submissions the lock while nothing is kept.
    is_on: AtomicBool,
    log: Mutex<Log>,
}

#[derive(Default)]
struct Log {
    entries: VecDeque<Entry>,
    limit: usize,
    /// The number of the next entry. Numbers run on from one trace to the next.
    next: u64,
}

struct Entry {
    queue: Arc<Queue>,
    descriptor: Descriptor,
    answer: Answer,
}

enum Answer {
    /// The flight's records, and this descriptor's index there.
    Awaited(Arc<Records>, usize),
    Settled(Option<Record>),
}

impl Trace {
    /// How many exchanges to keep, unless the user says.
    pub const DEFAULT_LIMIT: usize = 65_536;

    /// Starts afresh, and keeps the newest `limit` exchanges from now on.
    pub fn start(&self, limit: usize) {
        self.reset(limit);
    }

    /// Every exchange that was kept, in order of submission. One has no record if it is still
    /// unanswered, or if its submitter gave up on it first.
    pub fn stop(&self) -> Vec<Exchange> {
        let exchange = |Entry { queue, descriptor, answer }| Exchange {
            queue: queue.config.name.clone(),
            descriptor,
            record: match answer {
                Answer::Awaited(records, index) => records.slot(index).read(),
                Answer::Settled(record) => record,
            },
        };
        self.reset(0).into_iter().map(exchange).collect()
    }

    fn reset(&self, limit: usize) -> VecDeque<Entry> {
        let mut log = self.log.lock();
        log.limit = limit;
        // Relaxed: the lock guards the log, and the flag only says whether to take it.
        self.is_on.store(limit > 0, Relaxed);
        mem::take(&mut log.entries)
    }

    /// Has `launch` submit a flight, and watches it if it is to be kept or printed.
    #[inline]
    pub(crate) fn follow(
        self: &Arc<Self>,
        queue: &Arc<Queue>,
        prints: bool,
        launch: impl FnOnce() -> Result<Flight, Refusal>,
    ) -> Result<Flight, Refusal> {
        if !prints && !self.is_on.load(Relaxed) {
            return launch();
        }
        // Held across the submission, which never blocks, so that the log has the true order.
        let mut log = self.log.lock();
        let mut flight = launch()?;
        let first = log.next;
        for (descriptor, records, index) in flight.submissions() {
            let answer = Answer::Awaited(Arc::clone(records), index);
            log.entries.push_back(Entry { queue: Arc::clone(queue), descriptor, answer });
            log.next += 1;
            if log.entries.len() > log.limit {
                log.entries.pop_front();
            }
        }
        let (trace, queue) = (Arc::clone(self), Arc::clone(queue));
        flight.traced =
            Some(Box::new(TracedFlight { trace, queue, first, prints, is_done: false.into() }));
        Ok(flight)
    }
}

/// Reports what became of one flight.
pub(crate) struct TracedFlight {
    trace: Arc<Trace>,
    queue: Arc<Queue>,
    /// The number of the flight's first entry.
    first: u64,
    prints: bool,
    is_done: AtomicBool,
}

impl TracedFlight {
    /// Takes the flight's records as they now stand for final. Only the first call counts.
    pub(crate) fn settle(&self, flight: &Flight) {
        if self.is_done.swap(true, Relaxed) {
            return;
        }
        for ((descriptor, records, index), number) in flight.submissions().zip(self.first..) {
            let record = records.slot(index).read();
            if self.prints {
                print(&Exchange { queue: self.queue.config.name.clone(), descriptor, record });
            }
            let mut log = self.trace.log.lock();
            let age = (log.next - number) as usize;
            if let Some(position) = log.entries.len().checked_sub(age) {
                log.entries[position].answer = Answer::Settled(record);
            }
        }
    }
}
