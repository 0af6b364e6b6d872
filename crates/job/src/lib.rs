//! Jobs: their fields, their checks, and getting them done.
//!
//! [`Job::validate`] turns the public bag of fields into a typed command. Its [`Target`] decides
//! where it runs. A small one runs at once through [`Cpu::run_now`], and anything else becomes a
//! [`Run`]: a future that any thread can step,
//! which yields between pieces of CPU work and while a device is busy.

mod advisor;
mod blocks;
mod cpu;
mod explain;
mod failure;
mod hardware;
mod job;
mod launch;
mod outputs;
mod parts;
mod platform;
mod raw;
mod report;
mod route;
mod run;
mod software;
mod status;
mod validate;
mod work;

pub(crate) use advisor::Trial;
pub use cpu::{Cpu, Tuning};
pub use explain::{Outline, explain, explain_batch};
pub use failure::{Attempt, Failure, Names, Term};
pub use job::{Flags, Job, View};
pub use launch::Launch;
pub use outputs::{Conclusion, DeviceStop, FirstExchange, Outputs};
pub use platform::{Platform, PlatformOptions};
pub use raw::send;
pub use report::{Fallbacks, QueueReport, Reason, Report};
pub use route::{Devices, Path, Request, Route, Target, start};
pub use run::{Barrier, Completions, Pool, Run, Scope, SubmissionId, Wait, WaitMode};
pub use status::Status;
pub use work::Work;
