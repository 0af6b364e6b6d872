//! The queues, as the idxd driver offers them through their device nodes.

mod calls;
mod machine;
pub(crate) mod node;

pub(crate) use machine::{Machine, watch_main_thread};
