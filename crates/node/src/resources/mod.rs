//! Native things that JavaScript objects own.

mod handles;

use crate::buffers::Holds;
use crate::platforms::Backend;
use dml_job::{Fallbacks, Pool, Work};
use std::{rc::Rc, sync::Arc};

pub(crate) type Resources = handles::Handles<Resource>;

/// What a handle stands for.
pub(crate) enum Resource {
    /// With this thread's own counts, since other threads may use the same handle.
    Platform(Arc<Backend>, Arc<Fallbacks>),
    Pool(Arc<Pool>),
    /// Tasks whose buffers are held, so that their addresses stay good from run to run.
    PreparedBatch(Work, Rc<Holds>),
}
