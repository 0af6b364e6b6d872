//! The stock machines that an emulator can stand for.

use dml_descriptor::OpcodeSet;
use dml_device::{Capabilities, Inventory};
use std::time::Duration;

/// A generation of DSA, as a current Linux kernel shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Model {
    /// Sapphire and Emerald Rapids: no batches and no deltas.
    Dsa1,
    /// Sierra Forest and Granite Rapids: no deltas. Its capabilities and speed are unconfirmed.
    Dsa2,
}

impl Model {
    /// The model that users call by this name.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "dsa-1.0" => Some(Self::Dsa1),
            "dsa-2.0" => Some(Self::Dsa2),
            _ => None,
        }
    }

    /// Its devices' `version`.
    pub const fn version(self) -> u32 {
        match self {
            Self::Dsa1 => 0x100,
            Self::Dsa2 => 0x200,
        }
    }

    /// Its devices' `gen_cap`.
    const fn capabilities(self) -> Capabilities {
        Capabilities::from_bits_retain(match self {
            Self::Dsa1 => 0x40_915f_0107,
            Self::Dsa2 => 0x40_915f_1d87,
        })
    }

    /// Its devices' `op_cap`.
    pub const fn operations(self) -> OpcodeSet {
        OpcodeSet(match self {
            Self::Dsa1 => 0x1_003f_027d,
            Self::Dsa2 => 0x1_00bf_067f,
        })
    }

    /// The speed of one device.
    pub(crate) const fn bytes_per_second(self) -> f64 {
        match self {
            Self::Dsa1 => 30e9,
            Self::Dsa2 => 60e9,
        }
    }

    /// The delay of one descriptor.
    pub(crate) const fn latency(self) -> Duration {
        Duration::from_micros(1)
    }

    /// Makes every DSA of a machine one of this model. Its queues keep their settings, and one that
    /// offered less than its device did gains no operation.
    pub(crate) fn apply(self, machine: &mut Inventory, operations: OpcodeSet) {
        for device in machine.devices.iter_mut().filter(|device| device.is_dsa()) {
            for queue in &mut device.queues {
                let is_limited = device.operations.0 & !queue.operations.0 != 0;
                let limit = if is_limited { queue.operations.0 } else { u64::MAX };
                queue.operations = OpcodeSet(operations.0 & limit);
            }
            device.version = self.version();
            device.capabilities = self.capabilities();
            device.operations = operations;
        }
    }
}
