//! Submitting a descriptor that was built by hand.

use super::started::{Kind, Started, acknowledge};
use crate::completions::{Reply, Summary};
use crate::js::{Bytes, Value};
use crate::resources::Resource;
use crate::state::{Live, State};
use dml_descriptor::Opcode;
use dml_device::View;
use dml_job::{Attempt, Failure, Job, Outline, Scope, SubmissionId, fail};
use dml_words as words;

/// The descriptor, the platform and the queue are in the call block.
pub(super) fn send(state: &State, views: [Value; 2]) -> Attempt<()> {
    let ticket = state.block.get(words::TICKET);
    acknowledge(state, ticket, launch(state, views, ticket)?)
}

fn launch(state: &State, lists: [Value; 2], ticket: SubmissionId) -> Attempt<Option<Reply>> {
    // All elements come first, since reading them can run getters.
    let [Some(writable), Some(read_only)] = lists.map(Value::all_elements) else {
        fail!(JobCorrupted, "the views could not be read; pass an array");
    };
    let (mut seen, mut views) = (Vec::new(), Vec::new());
    for (list, writable) in [(writable, true), (read_only, false)] {
        for view in list {
            if let Some(Bytes { region, .. }) = view.bytes().filter(|bytes| bytes.region.len > 0) {
                seen.push(view);
                views.push(View { region, writable });
            }
        }
    }
    let (block, Live { lender, tickets, resources, .. }) = (state.block, &mut *state.live()?);
    let Some(Resource::Platform(backend)) = resources.get(block.get(words::PLATFORM)) else {
        fail!(JobCorrupted, "there is no such platform");
    };
    let (holds, queue) = (lender.hold(&seen), block.get(words::ONLY_QUEUE) as usize);
    let queues = backend.platform.machine.open_queues().unwrap_or_default();
    if holds.is_none() && queues.iter().any(|open| open.index == queue && open.is_stopped()) {
        return Err(Failure::stopped());
    }
    // SAFETY: `see_through` lends the views to the run, or has it quiet before JavaScript runs again.
    let run = unsafe {
        dml_job::send(state.cpu.clone(), &backend.platform, queue, block.descriptor(), &views)
    }?;
    let started = Started {
        run,
        kind: Kind::Devices,
        scope: Scope::of(Some(&backend.platform)),
        holds,
        views: &seen,
        pool: None,
        // The record is the whole outcome, so there are no outputs to name.
        summary: Summary { job: Outline::new(&Job::default(), Opcode::Nop), task_count: 0 },
        batch_words: None,
    };
    started.see_through(state, lender, tickets, Some(ticket))
}
