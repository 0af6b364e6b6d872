//! Finding DSA devices, choosing among their queues, and handing descriptors to them.
//!
//! [`Inventory::discover`] reads a [`Sysfs`] tree. [`Machine`] opens a [`Portal`] to each usable
//! queue, and [`OpenQueue::submit`] returns a [`Flight`] to watch. The tree and the portals are
//! traits, so the emulator runs under this same code.
//!
//! None of this has run on a real device.

mod activity;
mod fit;
mod flight;
mod health;
mod inventory;
mod load;
mod machine;
pub mod os;
pub mod parse;
mod placement;
mod portal;
mod probe;
mod queue;
mod raw;
mod recheck;
mod records;
mod sysfs;
mod topology;
pub mod trace;

pub use activity::Activity;
pub use flight::Flight;
pub use health::Health;
pub use inventory::{Capabilities, Device, Inventory, Mode, QueueConfig};
pub use load::{Forecast, Load};
pub use machine::{Access, Machine, Place};
pub use placement::Placement;
pub use portal::{Port, Portal, Refusal};
pub use probe::Probe;
pub use queue::{Counters, OpenQueue, Queue};
pub use raw::{OutOfReach, RawDescriptor, View};
pub use records::RecordSlot;
pub use sysfs::{Directory, Sysfs};
pub use topology::{Node, Topology};
