//! Away from Linux there is no driver, and one node that holds everything.

use crate::{Access, Device, QueueConfig};
use dml_descriptor::{Address, Region};
use std::{io, path::Path};

/// Always fails: only Linux has the driver.
pub fn access_queue(_dev_root: &Path, _: &Device, _: &QueueConfig) -> Result<Access, String> {
    Err("DSA devices need Linux; use the emulator here".into())
}

/// The calling thread's CPU: always the first.
pub fn current_cpu() -> u32 {
    0
}

/// Does nothing.
pub fn keep_thread_on(_cpus: Option<&[u32]>) -> io::Result<bool> {
    Ok(true)
}

/// Does nothing.
pub fn bind_memory(_region: Region, _node: u32) -> io::Result<()> {
    Ok(())
}

/// Does nothing.
pub fn unbind_memory(_region: Region) {}

/// Always the first.
pub fn node_at(_address: Address) -> Option<u32> {
    Some(0)
}

/// Does nothing.
pub fn advise_huge_pages(_region: Region) {}
