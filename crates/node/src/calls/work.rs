//! From a call's arguments to validated work, and the buffers behind it.

use crate::buffers::{Holds, Lender};
use crate::js::Value;
use dml_descriptor::{Command, Region};
use dml_job::{Attempt, Job, View};
use smallvec::SmallVec;
use std::rc::Rc;

/// A job's four views.
pub(super) type Views = [Value; 4];

/// The views that validation has looked up.
pub(super) type Seen = SmallVec<[Value; 3]>;

/// The buffers behind some work.
pub(super) enum Memory {
    /// Good until JavaScript next runs.
    Seen(Seen),
    /// Those of a prepared batch, with the array of their views.
    Held(Rc<Holds>, Value),
}

impl Memory {
    pub(super) fn hold(&self, lender: &Lender) -> Option<Holds> {
        match self {
            Self::Seen(views) => lender.hold(views),
            Self::Held(holds, _) => Some(holds.share()),
        }
    }

    /// The views, or an array of them.
    pub(super) fn views(&self) -> &[Value] {
        match self {
            Self::Seen(views) => views,
            Self::Held(_, array) => std::slice::from_ref(array),
        }
    }
}

/// Finds a job's views for its validation, and notes each in `seen`.
#[inline(always)]
pub(super) fn finder(
    job: &Job,
    views: &Views,
    seen: &mut Seen,
) -> impl FnMut(View) -> Option<Region> {
    let most_needed = job.most_needed_len();
    #[inline(always)]
    move |view| {
        let view = views[view as usize];
        // A view that is long enough even if its elements are bytes need not be asked what they are.
        let enough = view.byte_array().filter(|region| region.len >= most_needed);
        let region = enough.or_else(|| Some(view.bytes()?.region))?;
        seen.push(view);
        Some(region)
    }
}

/// For work that is only looked at.
pub(super) fn command(job: &Job, views: &Views) -> Attempt<Command> {
    job.validate(finder(job, views, &mut Seen::new()))
}
