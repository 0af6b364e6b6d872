//! Why a job failed, in the words of whoever asks.

use crate::{Status, View};
use dml_descriptor::Opcode;
use std::collections::HashMap;
use std::{fmt, sync::Arc};

/// A value, or the failure that prevents it.
pub type Attempt<T> = Result<T, Box<Failure>>;

/// What a caller calls a job's fields, by the fields' own names. Those left out keep theirs.
#[derive(Default)]
pub struct Names(pub HashMap<String, String>);

impl Names {
    pub(crate) fn of(&self, field: &str, otherwise: &str) -> String {
        self.0.get(field).map_or(otherwise, String::as_str).into()
    }
}

/// Something that a message mentions and a caller may have a name for.
pub trait Term {
    /// What to call it.
    fn named(&self, names: &Names) -> String;
}

impl Term for Opcode {
    fn named(&self, names: &Names) -> String {
        names.of("operation", self.name())
    }
}

impl Term for View {
    fn named(&self, names: &Names) -> String {
        names.of(self.name(), self.name())
    }
}

/// A job that was refused, or did not succeed.
#[derive(Clone)]
pub struct Failure {
    /// Its status.
    pub status: Status,
    message: Arc<dyn Fn(&Names) -> String + Send + Sync>,
}

impl Failure {
    /// Out of line and boxed, so that the checks on a hot path stay small. The message is a closure
    /// so that the values which it shows need no addresses, and can stay in registers.
    #[cold]
    #[inline(never)]
    pub fn new(status: Status, message: impl FnOnce() -> String) -> Box<Self> {
        let message = message();
        Self::naming(status, move |_| message.clone())
    }

    /// Like [`Self::new`], for a message that mentions [`Term`]s.
    #[cold]
    #[inline(never)]
    pub fn naming(
        status: Status,
        message: impl Fn(&Names) -> String + Send + Sync + 'static,
    ) -> Box<Self> {
        Box::new(Self { status, message: Arc::new(message) })
    }

    /// What a caught panic turns into.
    #[cold]
    pub fn panicked() -> Box<Self> {
        Self::new(Status::InternalError, || {
            "dml-node hit a bug of its own and left the job undone; please report it".into()
        })
    }

    /// For work on memory that is not held. It would block its thread, which could then never resume
    /// the emulator.
    #[cold]
    pub fn stopped() -> Box<Self> {
        Self::new(Status::WorkQueueOverflowError, || {
            "the emulator is paused or silent, and this job's memory cannot be held while it waits; resume or mend it, or \
             use buffers that are not resizable (or, away from Node, shared ones)"
                .into()
        })
    }

    /// The same failure, with one more clause in its message.
    #[cold]
    pub fn adding(self, clause: &'static str) -> Box<Self> {
        Self::naming(self.status, move |names| format!("{}; {clause}", self.message(names)))
    }

    /// The cause, with the numbers involved, and the remedy.
    pub fn message(&self, names: &Names) -> String {
        (self.message)(names)
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.status, self.message(&Names::default()))
    }
}

/// Returns early with a [`Failure`] of the named status and a formatted message. Variables listed
/// in brackets are [`Term`]s, and appear under the caller's names.
#[macro_export]
macro_rules! fail {
    ($status:ident, [$($term:ident),+], $($message:tt)+) => {
        return Err($crate::Failure::naming($crate::Status::$status, move |names| {
            $(let $term = $crate::Term::named(&$term, names);)+
            format!($($message)+)
        }))
    };
    ($status:ident, $($message:tt)+) => {
        return Err($crate::Failure::new($crate::Status::$status, move || format!($($message)+)))
    };
}
