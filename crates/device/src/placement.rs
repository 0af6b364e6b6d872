//! Memory that was asked for on a node. An emulator's nodes exist nowhere else.

use crate::os;
use dml_descriptor::{Address, Region};
use parking_lot::RwLock;
use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

struct Placed {
    region: Region,
    node: u32,
    is_bound: bool,
    number: u64,
}

/// By their addresses.
static PLACED: RwLock<BTreeMap<Address, Placed>> = RwLock::new(BTreeMap::new());

/// Keeps a region on its node until this is dropped, which should be as its memory is freed.
pub struct Placement {
    address: Address,
    number: u64,
}

impl Placement {
    /// With `binds`, the node is a real one, and the system is told.
    pub fn new(region: Region, node: u32, binds: bool) -> io::Result<Self> {
        static NEXT_NUMBER: AtomicU64 = AtomicU64::new(0);
        let (address, number) = (region.address, NEXT_NUMBER.fetch_add(1, Relaxed));
        let mut placed = PLACED.write();
        // Where memory is freed before its placement is dropped, it may have been handed out again.
        let first = placed.range(..=address).next_back().map_or(address, |(&start, _)| start);
        let is_stale = |_: &Address, earlier: &mut Placed| earlier.region.overlaps(region);
        placed
            .extract_if(first..=address + region.len, is_stale)
            .for_each(|(_, stale)| stale.end());
        if binds {
            os::bind_memory(region, node)?;
        }
        placed.insert(address, Placed { region, node, is_bound: binds, number });
        Ok(Self { address, number })
    }

    /// The node that was asked for the memory at this address.
    pub fn node_at(address: Address) -> Option<u32> {
        let placed = PLACED.read();
        let (start, Placed { region, node, .. }) = placed.range(..=address).next_back()?;
        (address - start < region.len).then_some(*node)
    }
}

impl Placed {
    fn end(self) {
        if self.is_bound {
            os::unbind_memory(self.region);
        }
    }
}

impl Drop for Placement {
    fn drop(&mut self) {
        let is_ours = |_: &Address, placed: &mut Placed| placed.number == self.number;
        let mut placed = PLACED.write();
        placed.extract_if(self.address..=self.address, is_ours).for_each(|(_, ours)| ours.end());
    }
}

#[test]
fn a_late_drop_leaves_a_newer_placement_alone() {
    let place = |address, node| Placement::new(Region { address, len: 100 }, node, false).unwrap();
    let (stale, newer) = (place(1000, 1), place(1050, 2));
    assert_eq!([1000, 1050, 1149, 1150].map(Placement::node_at), [None, Some(2), Some(2), None]);
    let newest = place(1050, 3);
    drop((stale, newer));
    assert_eq!(Placement::node_at(1050), Some(3));
    drop(newest);
    assert_eq!(Placement::node_at(1050), None);
}
