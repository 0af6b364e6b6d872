//! Turning a batch's slots into tasks, and keeping those for the next run.

use super::work::{Arguments, Memory, Seen, finder};
use crate::js::Value;
use crate::resources::Resource;
use crate::state::State;
use dml_job::{Attempt, Failure, Names, Work, fail};
use dml_words::{self as words, Slot};
use std::rc::Rc;

/// The slots in a batch's array of words; none if that is no longer there.
pub(super) fn slots(words: Value) -> impl ExactSizeIterator<Item = Slot> {
    // SAFETY: the callers are done with the slots before JavaScript runs again.
    unsafe { Slot::all_in(words.bytes().map(|bytes| bytes.region).unwrap_or_default()) }
}

/// The tasks of the batch that the call block describes. This can run getters.
///
/// `views` has four elements a slot. If `owner` is an object and the buffers can be held, the tasks
/// are kept for it, under a handle that is left in the call block.
pub(super) fn tasks(state: &State, [words, views, owner, _]: Arguments) -> Attempt<(Work, Memory)> {
    let block = state.block;
    let Some(count) = block.optional(words::BATCH_LENGTH) else {
        fail!(NullPointerError, "Batch needs batch, which is null; give it a Batch");
    };
    if count == 0 {
        fail!(BatchSizeError, "the batch has no tasks; give it at least one");
    }
    if count > words::MAX_BATCH_SLOTS || slots(words).len() < count as usize {
        fail!(
            JobCorrupted,
            "the memory that the allocator gave this batch is gone; do not transfer or shrink it"
        );
    }
    if let Some(Resource::PreparedBatch(work, holds)) =
        state.live()?.resources.get(block.get(words::PREPARED_BATCH))
    {
        return Ok((work.clone(), Memory::Held(Rc::clone(holds))));
    }
    let Some(views) = views.elements(4 * count) else {
        fail!(JobCorrupted, "the batch's buffers could not be read; make a new batch");
    };
    let (mut tasks, mut seen) = (Vec::with_capacity(count as usize), Seen::new());
    for (slot, views) in slots(words).zip(views.as_chunks::<4>().0) {
        let task = slot.job().validate_task(finder(views, &mut seen)).map_err(|failure| {
            let message = failure.message(&Names::default());
            Failure::new(failure.status, || format!("task {}: {message}", tasks.len()))
        })?;
        tasks.push(task);
    }
    let (work, memory, mut live) = (Work::batch(tasks), Memory::Seen(seen), state.live()?);
    if owner.is_object()
        && let Some(holds) = memory.hold(&live.keeper).map(Rc::new)
    {
        let prepared = Resource::PreparedBatch(work.clone(), Rc::clone(&holds));
        let handle = live.resources.insert(owner, prepared);
        block.set(words::NEWLY_PREPARED_BATCH, handle.unwrap_or(words::NONE));
        return Ok((work, Memory::Held(holds)));
    }
    Ok((work, memory))
}
