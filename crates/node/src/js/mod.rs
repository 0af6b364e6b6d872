//! Thin wrappers of Node-API, where napi-rs's own would cost too much or do too little.

mod env;
mod reference;
mod value;

pub(crate) use env::{Callback, CleanupHook, Env};
pub(crate) use reference::Reference;
pub(crate) use value::{Bytes, Value};
