//! Away from Linux there is no driver, and one node that holds everything.

use crate::{Access, Device, QueueConfig};
use dml_descriptor::Region;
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
pub fn bind_thread(_cpus: &[u32]) -> io::Result<()> {
    Ok(())
}

/// Does nothing.
pub fn bind_memory(_region: Region, _node: u32) -> io::Result<()> {
    Ok(())
}

/// Does nothing.
pub fn advise_huge_pages(_region: Region) {}
