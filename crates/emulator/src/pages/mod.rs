//! Which pages fault, and how far an operation gets before it meets one.

use dml_descriptor::{Fault, Op, Region};
use fastrand::Rng;
use parking_lot::Mutex;
use std::collections::BTreeSet;
use std::ops::Range;

pub(crate) const PAGE_LEN: usize = 4096;

pub(crate) struct Pages {
    evicted: Mutex<BTreeSet<usize>>,
    fault_rate: f64,
}

/// The first fault on an operation's way.
pub(crate) struct Obstacle {
    /// The bytes of work before it, in whole grains.
    pub(crate) reachable: usize,
    pub(crate) fault: Fault,
}

fn pages_of(region: Region) -> Range<usize> {
    if region.len == 0 {
        0..0
    } else {
        region.address / PAGE_LEN..(region.address + region.len).div_ceil(PAGE_LEN)
    }
}

impl Pages {
    pub(crate) fn new(fault_rate: f64) -> Self {
        Self { evicted: Mutex::default(), fault_rate }
    }

    pub(crate) fn evict(&self, region: Region) {
        self.evicted.lock().extend(pages_of(region));
    }

    pub(crate) fn restore(&self) {
        self.evicted.lock().clear();
    }

    /// What the operating system does for a descriptor that blocks on faults.
    pub(crate) fn bring_in(&self, op: &Op) {
        let mut evicted = self.evicted.lock();
        for operand in op.operands() {
            let missing: Vec<usize> = evicted.range(pages_of(operand.region)).copied().collect();
            for page in missing {
                evicted.remove(&page);
            }
        }
    }

    /// The first page of the region that faults, as the bytes before it and its address. "First"
    /// and "before" count from the end if `backward`.
    pub(crate) fn first_missing(
        &self,
        region: Region,
        backward: bool,
        rng: &mut Rng,
    ) -> Option<(usize, usize)> {
        let evicted = self.evicted.lock();
        if evicted.is_empty() && self.fault_rate == 0.0 {
            return None;
        }
        let faults = |page: &usize| evicted.contains(page) || rng.f64() < self.fault_rate;
        let mut pages = pages_of(region);
        let address = if backward { pages.rfind(faults) } else { pages.find(faults) }? * PAGE_LEN;
        let before = if backward {
            (region.address + region.len).saturating_sub(address + PAGE_LEN)
        } else {
            address.saturating_sub(region.address)
        };
        Some((before, address))
    }

    /// The earliest fault among the operands that are walked from end to end. A delta's
    /// destination is not one of them: what it reaches depends on the data.
    pub(crate) fn first_obstacle(&self, op: &Op, rng: &mut Rng) -> Option<Obstacle> {
        let is_delta = matches!(op, Op::DeltaCreate { .. } | Op::DeltaApply { .. });
        let walked = op.operands().filter(|operand| !(is_delta && operand.written));
        let obstacles = walked.filter_map(|operand| {
            let (before, address) = self.first_missing(operand.region, op.runs_backward(), rng)?;
            let stride = match *op {
                Op::Dif { action, config, .. } if operand.written => {
                    action.destination_stride(config.block)
                }
                _ => op.grain(),
            };
            Some(Obstacle {
                reachable: before / stride * op.grain(),
                fault: Fault { address, write: operand.written },
            })
        });
        obstacles.min_by_key(|obstacle| obstacle.reachable)
    }
}
