//! Turning a batch's slots into tasks, and keeping those for the next run.

use super::work::{Memory, Seen, finder};
use crate::js::Value;
use crate::resources::Resource;
use crate::state::State;
use dml_job::{Attempt, Failure, Names, Status, Work, fail};
use dml_words::{self as words, Slot};
use std::{borrow::Cow, rc::Rc};

/// The slots in a batch's array of words; none if that is no longer there.
pub(super) fn slots(words: Value) -> impl ExactSizeIterator<Item = Slot> {
    // SAFETY: the callers are done with the slots before JavaScript runs again.
    unsafe { Slot::all_in(words.bytes().map(|bytes| bytes.region).unwrap_or_default()) }
}

/// The arguments of a call on a batch.
#[derive(Clone, Copy)]
pub(super) struct BatchArguments<'a> {
    pub(super) words: Value,
    /// Null, or an array of all the views. If the buffers can be held, the tasks are kept for that,
    /// under a handle that is left in the call block.
    owner: Value,
    /// Four views a slot, or one array of them. Node-API hands over an argument far faster than an
    /// element, but the stack has room for only so many.
    views: &'a [Value],
}

impl<'a> BatchArguments<'a> {
    pub(super) fn new(arguments: &'a [Value]) -> Attempt<Self> {
        match *arguments {
            [words, owner, ref views @ ..] => Ok(Self { words, owner, views }),
            _ => Err(missing()),
        }
    }
}

pub(super) fn missing() -> Box<Failure> {
    Failure::new(Status::NullPointerError, || {
        "Batch needs batch, which is null; give it a Batch".into()
    })
}

/// The tasks of the batch that the call block describes. This can run getters.
pub(super) fn tasks(
    state: &State,
    BatchArguments { words, owner, views }: BatchArguments,
) -> Attempt<(Work, Memory)> {
    let block = state.block;
    let count = block.get(words::BATCH_LENGTH);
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
        return Ok((work.clone(), Memory::Held(Rc::clone(holds), owner)));
    }
    let views = match views {
        [array] => array.elements(4 * count).map(Cow::Owned),
        views => views.get(..4 * count as usize).map(Cow::Borrowed),
    };
    let Some(views) = views else {
        fail!(JobCorrupted, "the batch's buffers could not be read; make a new batch");
    };
    let (mut tasks, mut seen) =
        (Vec::with_capacity(count as usize), Seen::with_capacity(2 * count as usize));
    for (slot, views) in slots(words).zip(views.as_chunks::<4>().0) {
        let job = slot.job();
        let task = job.validate_task(finder(&job, views, &mut seen)).map_err(|failure| {
            let message = failure.message(&Names::default());
            Failure::new(failure.status, || format!("task {}: {message}", tasks.len()))
        })?;
        tasks.push(task);
    }
    let (work, memory, mut live) = (Work::batch(tasks), Memory::Seen(seen), state.live()?);
    if owner.is_object()
        && let Some(holds) = memory.hold(&live.lender).map(Rc::new)
    {
        let prepared = Resource::PreparedBatch(work.clone(), Rc::clone(&holds));
        let handle = state.give(&mut live.resources, owner, prepared);
        block.set(words::NEWLY_PREPARED_BATCH, handle.unwrap_or(words::NONE));
        return Ok((work, Memory::Held(holds, owner)));
    }
    Ok((work, memory))
}
