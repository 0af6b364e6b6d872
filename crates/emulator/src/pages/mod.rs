//! Which pages fault.

#[cfg(target_os = "linux")]
mod kernel;

#[cfg(not(target_os = "linux"))]
mod kernel {
    use dml_descriptor::Region;

    pub(crate) enum PageTables {}

    impl PageTables {
        pub(crate) fn open() -> Result<Self, String> {
            Err("only Linux shows them".into())
        }

        pub(crate) fn first_missing(&self, _: Region, _: super::Access) -> Option<Region> {
            match *self {}
        }
    }
}

pub(crate) use kernel::PageTables;

use crate::sync::Mutex;
use dml_descriptor::{Address, Op, Record, Region};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::ops::Range;

/// The unit of injected faults, and of a rounded fault address.
pub(crate) const PAGE_LEN: usize = 4096;

pub(crate) struct Pages {
    evicted: Mutex<BTreeSet<usize>>,
    fault_rate: f64,
    /// Set if faults are real too.
    tables: Option<PageTables>,
}

/// How a device uses a region.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    #[cfg_attr(not(target_os = "linux"), expect(dead_code, reason = "only real faults differ"))]
    pub(crate) write: bool,
    /// Whether it waits for missing pages, so that only those which the system refuses stop it.
    pub(crate) blocks: bool,
    /// Whether it starts from the end.
    pub(crate) backward: bool,
}

/// The first page of a region that faults.
#[derive(Clone, Copy)]
pub(crate) struct Gap {
    /// The bytes that the access gets through before it.
    pub(crate) before: usize,
    /// The region's first byte in that page.
    pub(crate) address: Address,
}

impl Gap {
    fn at(page: Region, region: Region, backward: bool) -> Self {
        let end = |Region { address, len }| address.saturating_add(len);
        let address = page.address.max(region.address);
        let before =
            if backward { end(region).saturating_sub(end(page)) } else { address - region.address };
        Self { before, address }
    }
}

fn pages_of(Region { address, len }: Region) -> Range<usize> {
    if len == 0 { 0..0 } else { address / PAGE_LEN..address.saturating_add(len).div_ceil(PAGE_LEN) }
}

impl Pages {
    pub(crate) fn new(fault_rate: f64, tables: Option<PageTables>) -> Self {
        Self { evicted: Mutex::default(), fault_rate, tables }
    }

    pub(crate) fn evict(&self, region: Region) {
        self.evicted.lock().extend(pages_of(region));
    }

    pub(crate) fn restore(&self) {
        self.evicted.lock().clear();
    }

    /// What the operating system does with evicted pages for a descriptor that blocks on faults.
    pub(crate) fn bring_in(&self, op: &Op) {
        op.operands().for_each(|operand| self.bring_in_region(operand.region));
    }

    pub(crate) fn bring_in_region(&self, region: Region) {
        self.evicted.lock().extract_if(pages_of(region), |_| true).for_each(drop);
    }

    /// Where an access to the region first faults, for either cause.
    pub(crate) fn first_gap(&self, region: Region, access: Access, rng: &mut Rng) -> Option<Gap> {
        let injected =
            if access.blocks { None } else { self.first_injected(region, access.backward, rng) };
        let gaps = [injected, self.first_real(region, access)];
        gaps.into_iter().flatten().min_by_key(|gap| gap.before)
    }

    /// Where the system first refuses an access that always blocks, as those to records and lists
    /// do (3.13).
    pub(crate) fn first_refused(&self, region: Region, write: bool) -> Option<Gap> {
        self.first_real(region, Access { write, blocks: true, backward: false })
    }

    /// Whether a record can be written here.
    pub(crate) fn can_answer_at(&self, address: Address) -> bool {
        self.first_refused(Region { address, len: size_of::<Record>() }, true).is_none()
    }

    fn first_real(&self, region: Region, access: Access) -> Option<Gap> {
        let page = self.tables.as_ref()?.first_missing(region, access)?;
        Some(Gap::at(page, region, access.backward))
    }

    fn first_injected(&self, region: Region, backward: bool, rng: &mut Rng) -> Option<Gap> {
        let evicted = self.evicted.lock();
        if evicted.is_empty() && self.fault_rate == 0.0 {
            return None;
        }
        let faults = |page: &usize| evicted.contains(page) || rng.f64() < self.fault_rate;
        let mut pages = pages_of(region);
        let page = if backward { pages.rfind(faults) } else { pages.find(faults) }?;
        Some(Gap::at(Region { address: page * PAGE_LEN, len: PAGE_LEN }, region, backward))
    }
}
