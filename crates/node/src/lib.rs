//! The Node-API binding. It converts, holds buffers and calls; the other crates do the work.
//!
//! `src-lowlevel` is its only intended caller, but any JavaScript can load it. So nothing that
//! bears on memory safety is taken on trust from there.
//!
//! Each module uses only those listed after it:
//!
//! | Module | Subject |
//! |---|---|
//! | `session`, `alloc`, `descriptors` | What napi-rs exports |
//! | `calls` | The bare functions that run jobs |
//! | `state` | All that one loaded copy of the package has on the native side |
//! | `submissions` | Submitted jobs, from their ids to their replies |
//! | `resources` | Native things that JavaScript objects own |
//! | `platforms` | Real and emulated devices |
//! | `buffers` | Keeping bytes valid while work is under way |
//! | `js` | Values, references and hooks of Node-API |

#![allow(
    missing_docs,
    reason = "what is public here is for napi-rs; `src-lowlevel/native/addon.ts` types it"
)]

pub mod alloc;
mod buffers;
mod calls;
pub mod descriptors;
mod js;
pub mod platforms;
mod resources;
pub mod session;
mod state;
mod submissions;
