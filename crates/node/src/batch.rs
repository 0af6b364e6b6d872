//! Turning a batch's slots into tasks, and keeping those for the next run.

use crate::hold::Holds;
use crate::state::{Resource, State};
use crate::view::{Arguments, Bytes, Value};
use crate::words::{self, Slot};
use dml_job::{Attempt, Failure, Work, fail};

/// Tasks whose buffers are held, so that their addresses stay good from run to run.
pub(crate) struct Prepared {
    work: Work,
    holds: Holds,
}

/// The buffers behind some work.
pub(crate) enum Memory {
    /// Good until JavaScript next runs.
    Seen(Vec<Bytes>),
    Held(Holds),
}

impl Memory {
    pub(crate) fn hold(&self, state: &State) -> Option<Holds> {
        match self {
            Self::Seen(views) if views.is_empty() => Some(Holds::default()),
            Self::Seen(views) => state.holder?.hold(views),
            Self::Held(holds) => Some(Holds::clone(holds)),
        }
    }
}

/// The slots in a batch's array of words; none if that is no longer there.
pub(crate) fn slots(words: Value) -> impl ExactSizeIterator<Item = Slot> {
    // SAFETY: the callers are done with the slots before JavaScript runs again.
    unsafe { Slot::all_in(words.bytes().map(|bytes| bytes.region).unwrap_or_default()) }
}

/// The tasks of the batch that the call block describes.
///
/// `views` has four elements a slot. If `owner` is an object and the buffers can be held, the tasks
/// are kept for it, under a handle that is left in the call block.
pub(crate) fn tasks(state: &State, [words, views, owner, _]: Arguments) -> Attempt<(Work, Memory)> {
    let block = state.block;
    let Some(count) = block.optional(words::BATCH_LENGTH) else {
        fail!(NullPointerError, "Batch needs batch, which is null; give it a Batch");
    };
    if count == 0 {
        fail!(BatchSizeError, "the batch has no tasks; give it at least one");
    }
    if slots(words).len().min(words::MAX_BATCH_SLOTS) < count as usize {
        fail!(
            JobCorrupted,
            "the memory that the allocator gave this batch is gone; do not transfer or shrink it"
        );
    }
    if let Some(handle) = block.optional(words::PREPARED_BATCH)
        && let Some(Resource::Batch(Prepared { work, holds })) = state.handles.borrow().get(handle)
    {
        return Ok((work.clone(), Memory::Held(Holds::clone(holds))));
    }
    let Some(views) = views.elements(4 * count) else {
        fail!(JobCorrupted, "the batch's buffers could not be read; make a new batch");
    };
    let (mut tasks, mut seen) = (Vec::with_capacity(count as usize), Vec::new());
    for (slot, views) in slots(words).zip(views.as_chunks::<4>().0) {
        let look_up = |view| {
            views[view as usize]
                .bytes()
                .inspect(|&bytes| seen.push(bytes))
                .map(|bytes| bytes.region)
        };
        match slot.job().validate_task(look_up) {
            Ok(task) => tasks.push(task),
            Err(failure) => {
                return Err(Failure::new(failure.status, || {
                    format!("task {}: {}", tasks.len(), failure.message)
                }));
            }
        }
    }
    let (work, memory) = (Work::batch(tasks), Memory::Seen(seen));
    if owner.is_object()
        && let Some(holds) = memory.hold(state)
    {
        let prepared =
            Resource::Batch(Prepared { work: work.clone(), holds: Holds::clone(&holds) });
        let handle = state.handles.borrow_mut().insert(owner, prepared);
        block.set(words::PREPARED_BATCH, handle.unwrap_or(words::NONE as u32));
        return Ok((work, Memory::Held(holds)));
    }
    Ok((work, memory))
}
