//! One operation on devices: its parts in a window, and threads for what devices leave.

use super::Offload;
use super::allot::{Demand, LEAST_SHARED_LEN};
use super::verdict::{self, Verdict};
use super::window::{Ended, Offer, Purpose, Sent, Window};
use crate::parts::{Ledger, Part, Parts, Pile};
use crate::{Attempt, DeviceStop, Failure, Outputs, Reason};
use dml_cpu::Stores;
use dml_descriptor::{Code, Command, Op, Outcome, Progress, Record};
use dml_device::OpenQueue;
use std::ops::Range;
use std::time::Instant;

/// What the CPU takes after a page fault. It doubles with each fault that follows at once.
const LEAST_STRETCH: usize = 32 << 10;
const MOST_DOUBLINGS: u32 = 10;
/// The most bytes of an operand that are touched in one step.
const MOST_TOUCHED: usize = 2 << 20;
/// Keeps a step short, though each flight may cost a system call.
const FLIGHTS_PER_STEP: usize = 32;

/// Whether the operation's parts must go one at a time, because a later one could spoil the
/// source of an earlier one or write beyond a bad block, or because each depends on those before.
pub(super) const fn keeps_order(op: &Op) -> bool {
    op.overlap_distance().is_some()
        || matches!(op, Op::DeltaCreate { .. } | Op::DeltaApply { .. })
        || verdict::checks_blocks(op) && op.opcode().writes()
}

/// An operation on its way. It is dropped before its run can be quiet, so its unsafe blocks rest
/// on the contract of [`super::start`].
pub(super) struct Operation<'a> {
    offload: &'a Offload<'a>,
    /// The command as devices get it.
    command: Command,
    /// How a delta ends if all the entries that devices get are applied.
    ending: Option<Outcome>,
    parts: Parts,
    window: Window<'a, Part>,
    /// The CPU's expected speed and when it began, if it works along with the devices.
    cpu: Option<(f64, Instant)>,
    /// The faults that have followed one another.
    fault_streak: u32,
    failure: Option<Box<Failure>>,
    /// Few operations have any, and thousands may be waiting.
    setbacks: Option<Box<Setbacks>>,
}

#[derive(Default)]
struct Setbacks {
    /// The bytes that were left to the CPU, by reason, in the order in which each first came up.
    owed: Vec<(Reason, usize)>,
    /// The answer that ended the earliest part to be ended, and where that part starts.
    stop: Option<(usize, DeviceStop)>,
}

impl<'a> Operation<'a> {
    pub(super) fn new(offload: &'a Offload<'a>, command: &Command) -> Self {
        let (mut command, mut ending, cpu) = (*command, None, &offload.context.cpu);
        // Devices may differ on repeated indices, and none checks the order across parts. So the
        // CPU judges the record, and a device gets only the entries that pass.
        if let Op::DeltaApply { record, len, dst_len, .. } = command.op {
            // SAFETY: the type's contract.
            let checked = ending.insert(unsafe { dml_cpu::delta::check(record, len, dst_len) });
            command.op = command.op.part(0, checked.good_len(len));
        }
        let (op, is_ordered) = (command.op, keeps_order(&command.op));
        let mut ledger = Ledger::new(Progress::new(op), if is_ordered { 0 } else { usize::MAX });
        if ending.is_some() && op.size() == 0 {
            // SAFETY: the type's contract.
            unsafe { ledger.hand_in(Part { start: 0, op }, Outcome::SUCCESS) };
            ledger.call_off();
        }
        let along =
            offload.cpu_speed().filter(|_| !is_ordered).map(|speed| (speed, Instant::now()));
        // Between its pieces this thread sees to the devices, which a short job needs more often.
        let short = along.map(|_| (op.size() / 16).next_power_of_two().max(LEAST_SHARED_LEN));
        let piece_len = cpu.tuning.piece_len().min(short.unwrap_or(usize::MAX));
        Self {
            offload,
            command,
            ending,
            // SAFETY: the type's contract.
            parts: unsafe { Parts::new(cpu, ledger, piece_len, along.is_some()) },
            window: Window::new(offload),
            cpu: along,
            fault_streak: 0,
            failure: None,
            setbacks: None,
        }
    }

    /// Carries on from a flight with the whole operation, or with its probe.
    pub(super) fn adopt(&mut self, Sent { queue, watch, purpose }: Sent<'a, ()>) {
        let purpose = match purpose {
            Purpose::Work(()) => Purpose::Work(self.claim_whole()),
            Purpose::Probe(probe) => Purpose::Probe(probe),
        };
        self.window.adopt(Sent { queue, watch, purpose });
    }

    /// Carries on from a device's answer to the whole operation.
    pub(super) fn resume_from(&mut self, queue: &OpenQueue, record: &Record) {
        let part = self.claim_whole();
        self.absorb(queue, part, record);
    }

    fn claim_whole(&self) -> Part {
        self.parts.ledger().take(Pile::Open, self.command.op.size());
        Part { start: 0, op: self.command.op }
    }

    /// Its only flight, if all that there is to know is that the whole operation or a probe is in
    /// it. The rest can then be dropped, and made again by [`Self::adopt`] if need be.
    pub(super) fn take_single(&mut self) -> Option<Sent<'a, ()>> {
        let is_untouched = self.parts.ledger().unclaimed(Pile::Owed) == 0 && self.ending.is_none();
        let Sent { queue, watch, purpose } = self.window.take_only(|purpose| match purpose {
            _ if !is_untouched || self.cpu.is_some() || self.failure.is_some() => false,
            Purpose::Work(part) => part.op == self.command.op,
            Purpose::Probe(_) => true,
        })?;
        let purpose = match purpose {
            Purpose::Work(_) => Purpose::Work(()),
            Purpose::Probe(probe) => Purpose::Probe(probe),
        };
        Some(Sent { queue, watch, purpose })
    }

    /// Sees it through, and waits for every flight that is not overdue, however it ends.
    pub(super) async fn finish(&mut self) -> Attempt<Outputs> {
        let context = self.offload.context;
        let mut has_advanced = true;
        while !self.is_over() {
            if has_advanced {
                context.take_turns().await;
            } else {
                self.window.pause().await;
            }
            has_advanced = (self.offload.may_collect(has_advanced) && self.collect())
                | self.launch()
                | self.work();
        }
        let Setbacks { owed, stop } =
            self.setbacks.take().map_or_else(Setbacks::default, |all| *all);
        self.count_cpu(&owed);
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        let outcome = self.parts.ledger().progress().outcome();
        let outcome = self.ending.filter(|_| outcome.code == Code::Success).unwrap_or(outcome);
        // SAFETY: the type's contract.
        let outputs = unsafe { Outputs::of(&self.command, outcome) };
        let stop = stop.filter(|_| Verdict::of(&self.command.op, &outcome).is_stop());
        Ok(Outputs { stop: stop.map_or(DeviceStop::NONE, |(_, stop)| stop), ..outputs })
    }

    /// An operation that ended early has not done all that was left to the CPU.
    fn count_cpu(&self, owed: &[(Reason, usize)]) {
        let tally = self.parts.tally();
        let mut left = tally.owed;
        for &(reason, len) in owed {
            let done = len.min(left);
            left -= done;
            if done > 0 || len == 0 {
                self.offload.count_fallback(reason, done);
            }
        }
        if tally.done > tally.owed {
            self.offload.count_cpu(Reason::CpuFaster, tally.done - tally.owed);
        }
    }

    fn note_owed(&mut self, reason: Reason, len: usize) {
        let owed = &mut self.setbacks.get_or_insert_default().owed;
        match owed.iter_mut().find(|(earlier, _)| *earlier == reason) {
            Some((_, sum)) => *sum += len,
            None => owed.push((reason, len)),
        }
    }

    /// Leaves a span that a device was given to the CPU.
    fn owe(&mut self, reason: Reason, span: Range<usize>) {
        self.note_owed(reason, span.len());
        self.parts.ledger().give_back(Pile::Owed, span);
    }

    /// Leaves about `limit` bytes of the open work to the CPU.
    fn owe_next(&mut self, reason: Reason, limit: usize) {
        let claimed = self.parts.ledger().claim(Pile::Open, limit);
        claimed.into_iter().for_each(|part| self.owe(reason, part.span()));
    }

    /// Takes a device's answer as the end of the operation, unless an earlier part ends it.
    fn end_at(&mut self, part: Part, outcome: Outcome, stop: DeviceStop) {
        let earliest = &mut self.setbacks.get_or_insert_default().stop;
        if earliest.is_none_or(|(start, _)| part.start < start) {
            *earliest = Some((part.start, stop));
        }
        // SAFETY: the type's contract.
        unsafe { self.parts.ledger().hand_in(part, verdict::as_failure(outcome)) };
    }

    fn is_over(&self) -> bool {
        // In this order, since no piece can begin once the operation has ended.
        let has_ended = self.failure.is_some() || self.parts.ledger().progress().is_finished();
        has_ended && self.window.is_empty() && self.parts.tally().running == 0
    }

    fn fail(&mut self, failure: Box<Failure>) {
        self.parts.ledger().call_off();
        self.failure.get_or_insert(failure);
    }

    /// Has the CPU do a piece, if it has any to do.
    fn work(&self) -> bool {
        let context = self.offload.context;
        let owed = self.parts.ledger().unclaimed(Pile::Owed);
        let waiting = if self.cpu.is_some() { self.command.op.size() } else { owed };
        if waiting >= context.cpu.tuning.parallel_len {
            self.parts.recruit(context);
        }
        self.parts.do_piece(&context.cpu).is_ok()
    }

    /// Sends what the queues should have now, and says whether anything came of that.
    pub(super) fn launch(&mut self) -> bool {
        let tuning = &self.offload.context.cpu.tuning;
        for sent in 0..FLIGHTS_PER_STEP {
            let Some(demand) = self.demand() else { return sent > 0 };
            match self.offer(demand) {
                Ok(Offer::Taken) => continue,
                Ok(Offer::Later) => return sent > 0,
                Ok(Offer::Overflows) => self.owe_next(Reason::QueueFull, tuning.parallel_len),
                Ok(Offer::Unfit(reason)) => self.owe_next(reason, usize::MAX),
                Ok(Offer::Stopped(stop)) => {
                    let claimed = self.parts.ledger().claim(Pile::Open, 1);
                    let outcome = Outcome::stopped(Code::of_status(stop.status), 0);
                    claimed.into_iter().for_each(|part| self.end_at(part, outcome, stop));
                }
                Err(failure) => {
                    self.fail(failure);
                    break;
                }
            }
            self.offload.begin();
            break;
        }
        true
    }

    /// What there is for devices to claim now.
    fn demand(&self) -> Option<Demand> {
        let (op, done) = (&self.command.op, self.parts.tally().done);
        let ledger = self.parts.ledger();
        ledger.next(Pile::Open, 1).ok()?;
        // Devices that only find more for the CPU to do can wait until that has caught up.
        if ledger.unclaimed(Pile::Owed) / 2 >= self.offload.context.cpu.tuning.parallel_len {
            return None;
        }
        // The first pieces are cold and may have had no helpers.
        let cpu_speed = self.cpu.map(|(expected, began)| match done >= op.size() / 8 {
            true => done as f64 / began.elapsed().as_secs_f64().max(1e-9),
            false => expected,
        });
        Some(Demand {
            len: ledger.unclaimed(Pile::Open),
            job_len: op.size(),
            is_divisible: !keeps_order(op),
            cpu_speed,
        })
    }

    fn offer(&mut self, demand: Demand) -> Attempt<Offer> {
        let (command, parts) = (&self.command, &self.parts);
        // Such a move's part may have to be done again whole after each fault, so it shrinks.
        let shrinks = command.op.runs_backward() && self.fault_streak > 0;
        let most = if shrinks { MOST_TOUCHED >> self.fault_streak } else { usize::MAX };
        self.window.offer(command, demand, |queue, limit| {
            // Held while submitting, so that no thread claims the same bytes.
            let mut ledger = parts.ledger();
            let Ok(span) = ledger.next(Pile::Open, 1) else { return Ok(None) };
            let limit = ledger.limit_within(&span, limit.min(most));
            let Some(fitted) = queue.fit(command, ledger.progress(), span.start, limit) else {
                return Ok(None);
            };
            // SAFETY: the type's contract, and the window watches the flight until it has landed.
            let flight = unsafe { queue.submit(&[fitted], false) }?;
            ledger.take(Pile::Open, fitted.op.size());
            Ok(Some((flight, Part { start: span.start, op: fitted.op })))
        })
    }

    fn collect(&mut self) -> bool {
        let mut ends = Vec::new();
        let collected = self.window.collect(&mut ends);
        for Ended { queue, work: part, flight } in ends {
            match flight {
                Some(mut flight) => {
                    let record = flight.first_exchange().1;
                    let outcome = self.offload.count_answer(queue, &part.op, &record);
                    if !outcome.stopped_early(part.op.opcode()) {
                        flight.note_worked();
                    }
                    drop(flight);
                    self.absorb(queue, part, &record);
                }
                None if self.offload.outlives_silence(&part.op) => {
                    self.parts.ledger().give_back(Pile::Open, part.span());
                }
                None => self.fail(self.offload.silence(queue)),
            }
        }
        collected.unwrap_or_else(|failure| {
            self.fail(failure);
            true
        })
    }

    /// Takes a device's outcome, and passes on whatever that leaves of the part.
    fn absorb(&mut self, queue: &OpenQueue, part: Part, record: &Record) {
        let outcome = &record.outcome(part.op.opcode());
        let (route, verdict) = (self.offload.route, Verdict::of(&part.op, outcome));
        let is_final = match verdict {
            Verdict::Exact => true,
            Verdict::Near | Verdict::Cramped => false,
            Verdict::Faulted if route.automatic => false,
            Verdict::Faulted => !(self.offload.may_retry() && self.touch(queue, &part.op, outcome)),
            Verdict::Refused => !route.automatic,
            // A move that may have overwritten its own source cannot be done again.
            Verdict::Broken => !route.automatic || part.op.overlap_distance().is_some(),
        };
        if is_final {
            self.fault_streak = self.fault_streak.saturating_sub(1);
            if verdict.is_stop() {
                return self.end_at(part, *outcome, self.offload.stop(queue, record));
            }
            self.offload.note_progress();
            // SAFETY: the type's contract.
            return unsafe { self.parts.ledger().hand_in(part, *outcome) };
        }
        if matches!(verdict, Verdict::Refused | Verdict::Broken) {
            self.window.give_up_on(queue);
            return self.owe(Reason::DeviceError, part.span());
        }
        // SAFETY: the type's contract.
        let rest = unsafe { self.parts.ledger().hand_in_head(part, outcome) };
        let head_len = rest.start - part.start;
        if verdict == Verdict::Faulted && head_len >= LEAST_STRETCH << self.fault_streak {
            self.fault_streak = 0;
        }
        let (stretch, beyond) = split(&part.op, rest.clone(), LEAST_STRETCH << self.fault_streak);
        match verdict {
            Verdict::Faulted if route.automatic => {
                self.owe(Reason::PageFault, stretch);
                self.parts.ledger().give_back(Pile::Open, beyond);
            }
            Verdict::Near if !stretch.is_empty() => {
                let mut ledger = self.parts.ledger();
                let op = ledger.progress().op().part(stretch.start, stretch.len());
                // SAFETY: the type's contract.
                unsafe {
                    let exact = self.offload.context.cpu.kernels.run(&op, Stores::Cached);
                    if let len @ 1.. = exact.covered_len(&op) {
                        self.offload.count_cpu(Reason::Unsupported, len);
                    }
                    ledger.hand_in(Part { start: stretch.start, op }, exact);
                }
                ledger.give_back(Pile::Open, beyond);
            }
            // Only the CPU can tell a true overflow.
            Verdict::Cramped if head_len == 0 => self.owe(Reason::Unsupported, rest),
            _ => self.parts.ledger().give_back(Pile::Open, rest),
        }
        if verdict == Verdict::Faulted {
            self.fault_streak = (self.fault_streak + 1).min(MOST_DOUBLINGS);
        }
        if head_len > 0 {
            self.offload.note_progress();
        }
    }

    /// Brings in the pages that follow a fault, and says whether it is worth sending the rest again.
    fn touch(&self, queue: &OpenQueue, op: &Op, outcome: &Outcome) -> bool {
        let done = outcome.completed.min(op.size());
        let start = done - done % op.grain();
        let touch = |len| {
            let ahead = op.part(start, split(op, start..op.size(), len).0.len());
            // SAFETY: the type's contract; a part lies inside its operation.
            ahead.operands().all(|operand| unsafe { queue.touch(operand) })
        };
        // A page further on that cannot be touched must not end the job before it is reached.
        touch(MOST_TOUCHED) || touch(1)
    }
}

/// Cuts a span where a part can end, after about `len` bytes.
fn split(op: &Op, span: Range<usize>, len: usize) -> (Range<usize>, Range<usize>) {
    let cut = span.end.min(span.start + len.next_multiple_of(op.grain()));
    (span.start..cut, cut..span.end)
}
