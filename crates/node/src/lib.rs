//! The Node-API binding. It converts, holds buffers and calls; the other crates do the work.
//!
//! `src-lowlevel` is its only intended caller, but any JavaScript can load it. So nothing that
//! bears on memory safety is taken on trust from there.

#![allow(
    missing_docs,
    reason = "what is public here is for napi-rs; `src-lowlevel/addon.ts` types it"
)]

mod anchor;
mod batch;
pub mod blueprint;
mod calls;
mod direct;
mod handles;
mod hold;
mod in_flight;
pub mod inspect;
mod launch;
mod mailbox;
pub mod memory;
pub mod platform;
pub mod session;
mod state;
mod tripwire;
mod view;
mod words;
