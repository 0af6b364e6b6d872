//! How an emulator behaves, apart from the shape of its machine.

use crate::Model;
use dml_descriptor::Descriptor;
use dml_descriptor::OpcodeSet;
use dml_device::Probe;
use std::num::NonZeroU8;
use std::time::Duration;
use std::{error, fmt};

/// Which pages fault.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PageFaults {
    /// Only those that are evicted, or that [`Options::fault_rate`] picks.
    Injected,
    /// Also every page that the kernel has not mapped for the access. Linux only.
    Real,
}

impl PageFaults {
    /// The kind that users call by this name.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "injected" => Some(Self::Injected),
            "real" => Some(Self::Real),
            _ => None,
        }
    }
}

/// An emulator's behaviour. What is `None` comes from the model. With no model either, devices are
/// as the blueprint has them, take no time of their own, and meet only injected faults.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The stock machine to stand for.
    pub model: Option<Model>,
    /// What each device offers, in place of the model's operations. Unused without a model.
    pub operations: Option<OpcodeSet>,
    /// Which pages fault. A model's are real wherever the system can show them.
    pub page_faults: Option<PageFaults>,
    /// Each device's speed, which its queues share. Above 0, and infinite for no limit.
    pub bytes_per_second: Option<f64>,
    /// The delay of each descriptor.
    pub latency: Option<Duration>,
    /// The chance, from 0 to 1, that a page faults each time a descriptor reaches it.
    pub fault_rate: f64,
    /// Seeds the faults, the order of batch members and the junk in records.
    pub seed: u64,
    /// Whether the devices print a line on stderr for each exchange, for a driver that does not.
    pub print_exchanges: bool,
}

/// How a device is broken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// It takes descriptors and answers none.
    Silent,
    /// It answers each descriptor with this status, having done nothing.
    Status(NonZeroU8),
    /// It reports success, and one bit of what it wrote or computed is wrong.
    Corrupt,
}

/// Which of a device's coming descriptors fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FailurePlan {
    /// How they fail.
    pub failure: Failure,
    /// How many pass first.
    pub after: u64,
    /// How many fail before the device works again; all, if `None`.
    pub times: Option<u64>,
}

impl From<Failure> for FailurePlan {
    fn from(failure: Failure) -> Self {
        Self { failure, after: 0, times: None }
    }
}

impl FailurePlan {
    /// Counts one more descriptor, and says how that fails.
    pub(crate) fn failure_of(&mut self, descriptor: &Descriptor) -> Option<Failure> {
        // The plan's maker cannot see probes, so they do not count, and meet only a lasting status.
        if Probe::is_in(descriptor) {
            let is_lasting = *self == self.failure.into();
            return matches!(self.failure, Failure::Status(_) if is_lasting)
                .then_some(self.failure);
        }
        if let Some(fewer) = self.after.checked_sub(1) {
            self.after = fewer;
            return None;
        }
        if let Some(times) = &mut self.times {
            *times = times.checked_sub(1)?;
        }
        Some(self.failure)
    }
}

/// Why an emulator cannot do as asked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// This system cannot show which pages are mapped, for the reason given.
    NoRealPageFaults(String),
    /// The speed is not above 0.
    BadSpeed,
    /// The machine has no device of this name.
    NoSuchDevice(String),
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoRealPageFaults(reason) => write!(
                formatter,
                "the emulator cannot see real page faults here, as {reason}; ask for injected ones"
            ),
            Self::BadSpeed => {
                formatter.write_str("a device's speed must be above 0 bytes a second")
            }
            Self::NoSuchDevice(name) => {
                write!(
                    formatter,
                    "the emulator has no device {name:?}; use a name such as \"dsa0\""
                )
            }
        }
    }
}

impl error::Error for Error {}
