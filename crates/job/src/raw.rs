//! Sending a descriptor that was built by hand: once, as it is.

use crate::run::{Context, Place};
use crate::{
    Attempt, Conclusion, Cpu, Failure, FirstExchange, Launch, Outputs, Platform, Run, Scope,
    Status, fail,
};
use dml_descriptor::Descriptor;
use dml_device::{OpenQueue, RawDescriptor, Refusal, View};
use std::time::{Duration, Instant};

/// Makes a run whose conclusion has the exchange with the queue at this position, or refuses a
/// descriptor that could reach outside the views with [`Status::MemoryOverflowError`]. `is_held` says
/// whether they outlast the caller's wait.
///
/// # Safety
///
/// The views stay valid until the run [is quiet](Run::is_quiet).
pub unsafe fn send<'a>(
    cpu: &'a Cpu,
    platform: &Platform,
    index: usize,
    descriptor: Descriptor,
    views: &[View],
    is_held: bool,
) -> Attempt<Launch<'a>> {
    let Some(queues) = platform.machine.open_queues() else {
        fail!(WorkQueuesNotAvailable, "the platform is closed; open a new one");
    };
    let Some(position) = queues.iter().position(|queue| queue.index == index) else {
        fail!(WorkQueuesNotAvailable, "the queue is not usable; its `reason` says why");
    };
    if !is_held && queues[position].is_stopped() {
        return Err(Failure::stopped());
    }
    // SAFETY: the caller's promise.
    let raw = match unsafe { queues[position].check(descriptor, views) } {
        Ok(raw) => raw,
        Err(out_of_reach) => fail!(MemoryOverflowError, "{out_of_reach}"),
    };
    let timeout = platform.options.timeout;
    let run = Run::new(cpu.clone(), |context| {
        // A drain means nothing unless descriptors reach the queue in the order of the calls.
        let place = platform.common.lines[index].join(&context);
        async move {
            // SAFETY: the caller's promise, and this queue has checked the descriptor.
            match unsafe { exchange(&context, &queues[position], place, &raw, timeout).await } {
                Ok(exchange) => Conclusion {
                    exchange: Some(exchange),
                    ..Conclusion::from(Ok(Outputs::bare(Status::Ok)))
                },
                Err(failure) => Conclusion::from(Err(failure)),
            }
        }
    });
    Ok(Launch {
        run,
        caller_helps: true,
        pool: &cpu.pool,
        scope: Scope::of(Some(platform)),
        mostly_waits: true,
        leaves_thread: is_held,
        trial: None,
    })
}

/// # Safety
///
/// As for [`OpenQueue::send`], until the context's run is quiet.
async unsafe fn exchange(
    context: &Context,
    queue: &OpenQueue,
    place: Place,
    raw: &RawDescriptor,
    timeout: Duration,
) -> Attempt<Box<FirstExchange>> {
    let (name, time, started) = (&queue.queue.config.name, timeout.as_millis(), Instant::now());
    let watch = loop {
        // SAFETY: the caller's promise, and the watch keeps the run from being quiet too soon.
        match if place.is_first() { unsafe { queue.send(raw) } } else { Err(Refusal::Full) } {
            Ok(flight) => break context.watch(flight, timeout),
            Err(Refusal::Full)
                if queue.last_answer().map_or(started, |last| last.max(started)).elapsed()
                    < timeout => {}
            Err(Refusal::Full) => fail!(
                WorkQueueOverflowError,
                "{name} had no room within {time} ms, so nothing was sent; check the device with `dml selftest`, \
                 or raise the platform's timeoutMs"
            ),
            Err(Refusal::Unopened(reason)) => {
                fail!(WorkQueuesNotAvailable, "{name} is unusable: {reason}")
            }
            Err(Refusal::Failed(error)) => fail!(
                InitHwNotSupported,
                "the kernel refused the descriptor for {name}: {error}; look for idxd messages in its log"
            ),
        }
        context.rest_in_line(&place).await;
    };
    drop(place);
    watch.ended().await;
    let Some(flight) = watch.into_landed() else {
        fail!(
            IntlHardwareTimeout,
            "{name} did not answer within {time} ms; check the device with `dml selftest`, or raise the \
             platform's timeoutMs"
        );
    };
    let (descriptor, record) = flight.first_exchange();
    Ok(Box::new(FirstExchange { queue: queue.index, descriptor, record }))
}
