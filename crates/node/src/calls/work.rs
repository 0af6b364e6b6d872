//! From a call's arguments to validated work, and the buffers behind it.

use crate::buffers::{Holds, Keeper};
use crate::js::{Bytes, Value};
use dml_descriptor::{Command, Region};
use dml_job::{Attempt, Job, View};
use smallvec::SmallVec;
use std::rc::Rc;

/// A job's four views, or a batch's words, views and owner.
pub(super) type Arguments = [Value; 4];

/// The views that validation has looked up.
pub(super) type Seen = SmallVec<[Bytes; 3]>;

/// The buffers behind some work.
pub(super) enum Memory {
    /// Good until JavaScript next runs.
    Seen(Seen),
    Held(Rc<Holds>),
}

impl Memory {
    pub(super) fn hold(&self, keeper: &Keeper) -> Option<Holds> {
        match self {
            Self::Seen(views) => keeper.hold(views),
            Self::Held(holds) => Some(holds.share()),
        }
    }
}

/// Finds a job's views for its validation, and notes each in `seen`.
#[inline(always)]
pub(super) fn finder(views: &Arguments, seen: &mut Seen) -> impl FnMut(View) -> Option<Region> {
    #[inline(always)]
    |view| {
        let bytes = views[view as usize].bytes()?;
        seen.push(bytes);
        Some(bytes.region)
    }
}

/// For work that is only looked at.
pub(super) fn command(job: &Job, views: &Arguments) -> Attempt<Command> {
    job.validate(finder(views, &mut Seen::new()))
}
