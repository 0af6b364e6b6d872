//! Submitting a descriptor that was built by hand.

use super::launch::{Launched, acknowledge};
use crate::js::{Bytes, Value};
use crate::resources::Resource;
use crate::state::{Live, State};
use crate::submissions::{Reply, Summary};
use dml_descriptor::Opcode;
use dml_device::View;
use dml_job::{Attempt, Job, Outline, fail};
use dml_words as words;

/// The descriptor, the platform and the queue are in the call block.
pub(super) fn send(state: &State, views: [Value; 2]) -> Attempt<()> {
    acknowledge(state, launch(state, views)?)
}

fn launch(state: &State, lists: [Value; 2]) -> Attempt<Option<Reply>> {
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
    let (block, Live { lender, submissions, resources, .. }) = (state.block, &mut *state.live()?);
    let Some(Resource::Platform(backend, _)) = resources.get(block.get(words::PLATFORM)) else {
        fail!(JobCorrupted, "there is no such platform");
    };
    let (holds, queue) = (lender.hold(&seen), block.get(words::ONLY_QUEUE) as usize);
    let (platform, descriptor) = (&backend.platform, block.descriptor());
    // SAFETY: `see_through` lends the views to the run, or has it quiet before JavaScript runs again.
    let launch =
        unsafe { dml_job::send(&state.cpu, platform, queue, descriptor, &views, holds.is_some()) }?;
    // The record is the whole outcome, so there are no outputs to name.
    let summary =
        Summary { job: Outline::new(&Job::default(), Opcode::Nop), task_count: 0, len: 0 };
    Launched { launch, holds, views: &seen, summary, batch_words: None }.see_through(
        state,
        lender,
        submissions,
    )
}
