//! Jobs: their fields, their checks, and getting them done.
//!
//! [`Job::validate`] turns the public bag of fields into a typed command. A small one runs at once
//! through [`Cpu::run_now`]. Anything else becomes a [`Run`], by way of [`start`]: a future that
//! any thread can step, which yields between pieces of CPU work and while a device is busy.

mod advisor;
mod blocks;
mod cpu;
mod explain;
mod failure;
mod hardware;
mod job;
mod outputs;
mod parts;
mod platform;
mod raw;
mod route;
mod run;
mod software;
mod status;
mod validate;

pub use advisor::Trial;
pub use cpu::{Cpu, Tuning};
pub use explain::{Outline, explain, explain_batch};
pub use failure::{Attempt, Failure, Names, Term};
pub use job::{Flags, Job, View};
pub use outputs::{Conclusion, FirstExchange, Outputs};
pub use platform::{Platform, PlatformOptions};
pub use raw::send;
pub use route::{Path, Request, Route, Work, start};
pub use run::{Barrier, Completions, Pool, Run, Scope, SubmissionId, Wait, WaitMode};
pub use status::Status;
