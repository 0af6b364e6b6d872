//! Where memory is: its address, and the alignment and placement that `alloc` gives it.

use crate::js::Value;
use dml_descriptor::Region;
use dml_device::{Directory, Topology, os};
use napi::bindgen_prelude::{BigInt, Unknown};
use napi::{Error, Result};
use napi_derive::napi;
use std::sync::LazyLock;

static HOST: LazyLock<Topology> = LazyLock::new(|| Topology::discover(&Directory("/sys".into())));

#[napi(object, object_from_js = false)]
pub struct HostNode {
    pub numa_id: u32,
    pub cpus: Vec<u32>,
}

/// This machine's NUMA nodes; none if its system knows of none.
#[napi(catch_unwind)]
pub fn host_nodes() -> Vec<HostNode> {
    HOST.0.iter().map(|node| HostNode { numa_id: node.id, cpus: node.cpus.clone() }).collect()
}

/// Applies the placement to a view from its first aligned byte on, and gives that byte's
/// offset.
#[napi(catch_unwind)]
pub fn place(view: Unknown, alignment: u32, node: Option<u16>, huge_pages: bool) -> Result<u32> {
    let bytes = Value::from(view).bytes().ok_or_else(|| Error::from_reason("a view is needed"))?;
    let whole = bytes.region;
    let offset = whole.address.next_multiple_of(alignment.max(1) as usize) - whole.address;
    let region = Region { address: whole.address + offset, len: whole.len.saturating_sub(offset) };
    if huge_pages {
        os::advise_huge_pages(region);
    }
    if let Some(node) = node {
        os::bind_memory(region, node.into()).map_err(|error| {
            Error::from_reason(format!(
                "memory could not be bound to node {node}: {error}; choose a node that has memory, and in a container \
                 allow mbind (CAP_SYS_NICE)"
            ))
        })?;
    }
    // V8 does not count shared memory, so by itself it lets gigabytes of it pile up uncollected.
    if bytes.are_shared() {
        bytes.buffer.add_weight(whole.len)?;
    }
    Ok(offset as u32)
}

/// The address of a view's first byte.
#[napi(catch_unwind)]
pub fn address_of(view: Unknown) -> BigInt {
    (Value::from(view).bytes().map_or(0, |bytes| bytes.region.address) as u64).into()
}
