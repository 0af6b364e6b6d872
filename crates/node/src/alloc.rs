//! Where memory is: its address, and the alignment and placement that `alloc` gives it.

use crate::js::{Bytes, Env, Value};
use crate::platforms::NodeInfo;
use dml_descriptor::Region;
use dml_device::{Directory, Placement, Topology, os};
use napi::bindgen_prelude::{BigInt, Unknown};
use napi::{Error, Result};
use napi_derive::napi;
use std::sync::LazyLock;

static HOST: LazyLock<Topology> = LazyLock::new(|| Topology::discover(&Directory("/sys".into())));

/// How to place memory, from its first aligned byte on.
#[napi(object, object_to_js = false)]
pub struct Placing {
    pub alignment: u32,
    pub node: Option<u16>,
    /// Whether the node is a real one.
    pub binds: bool,
    pub huge_pages: bool,
}

impl Placing {
    fn aligned(&self, whole: Region) -> Region {
        let address = whole.address.next_multiple_of(self.alignment.max(1) as usize);
        Region { address, len: whole.len.saturating_sub(address - whole.address) }
    }

    fn apply(&self, whole: Region) -> Result<Option<Placement>> {
        let region = self.aligned(whole);
        if self.huge_pages {
            os::advise_huge_pages(region);
        }
        let place = |node: u16| {
            Placement::new(region, node.into(), self.binds).map_err(|error| {
                Error::from_reason(format!("memory could not be bound to node {node}: {error}"))
            })
        };
        self.node.map(place).transpose()
    }

    /// A buffer whose placement ends exactly with its memory, where one can be made.
    #[cfg(target_os = "linux")]
    pub(crate) fn allocate(&self, env: Env, len: usize, is_shared: bool) -> Result<Option<Value>> {
        let Some(mut mapping) = crate::buffers::Mapping::new(len) else { return Ok(None) };
        mapping.placement = self.apply(mapping.region)?;
        Ok(Some(mapping.into_buffer(env, is_shared)))
    }

    #[cfg(not(target_os = "linux"))]
    pub(crate) fn allocate(&self, _: Env, _: usize, _: bool) -> Result<Option<Value>> {
        Ok(None)
    }
}

/// This machine's NUMA nodes; none if its system knows of none.
#[napi(catch_unwind)]
pub fn host_nodes() -> Vec<NodeInfo> {
    HOST.0.iter().map(|node| NodeInfo::new(node, false)).collect()
}

/// Places a view's buffer until that is collected, and gives the offset of its first aligned byte.
#[napi(catch_unwind)]
pub fn place(view: Unknown, placing: Placing) -> Result<u32> {
    let bytes = Value::from(view).bytes().ok_or_else(|| Error::from_reason("a view is needed"))?;
    let Bytes { region: whole, buffer } = bytes;
    if let Some(placement) = placing.apply(whole)? {
        buffer.on_collected(move || drop(placement))?;
    }
    // V8 does not count shared memory, so by itself it lets gigabytes of it pile up uncollected.
    if bytes.are_shared() {
        buffer.add_weight(whole.len)?;
    }
    Ok((placing.aligned(whole).address - whole.address) as u32)
}

/// The address of a view's first byte.
#[napi(catch_unwind)]
pub fn address_of(view: Unknown) -> BigInt {
    (Value::from(view).bytes().map_or(0, |bytes| bytes.region.address) as u64).into()
}
