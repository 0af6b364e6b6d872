//! A descriptor's flags (DSA architecture specification, section 8.1.3).

use crate::{Opcode, crc};

bitflags::bitflags! {
    /// A descriptor's 24 flag bits. From 0x10000 up their meaning depends on the operation, which
    /// the first word of each name gives.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// In a batch, wait for the earlier members, and run only if they all succeeded.
        const FENCE = 0x1;
        /// Wait for the operating system to supply missing pages.
        const BLOCK_ON_FAULT = 0x2;
        /// The completion record's address is valid.
        const RECORD_ADDRESS_VALID = 0x4;
        /// Write the record after success too.
        const REQUEST_RECORD = 0x8;
        /// Interrupt when done.
        const REQUEST_INTERRUPT = 0x10;
        /// Test the result against the expected one.
        const CHECK_RESULT = 0x80;
        /// Write to the cache; on a flush, keep the lines.
        const CACHE_CONTROL = 0x100;
        /// Traffic class B for the first address.
        const ADDRESS1_TCB = 0x200;
        /// Traffic class B for the second address.
        const ADDRESS2_TCB = 0x400;
        /// Traffic class B for the third address.
        const ADDRESS3_TCB = 0x800;
        /// Traffic class B for the record.
        const RECORD_TCB = 0x1000;
        /// Writes become visible in order.
        const STRICT_ORDERING = 0x2000;
        /// Read the destination back before answering.
        const DESTINATION_READBACK = 0x4000;
        /// A member of an earlier part of this batch failed.
        const BATCH_EARLIER_FAILURE = 0x1_0000;
        /// Read from the first address before answering.
        const DRAIN_READBACK1 = 0x1_0000;
        /// Read from the second address before answering.
        const DRAIN_READBACK2 = 0x2_0000;
        /// Leave out the device's own readback on traffic class A.
        const DRAIN_SKIP_CLASS_A = 0x4_0000;
        /// Leave out the device's own readback on traffic class B.
        const DRAIN_SKIP_CLASS_B = 0x8_0000;
        /// The pattern has 16 bytes.
        const FILL_WIDE_PATTERN = 0x4_0000;
        /// Fetch one translation a stride, instead of one a page.
        const FETCH_USE_STRIDE = 0x1_0000;
        /// The seed is at the seed address.
        const CRC_SEED_IN_MEMORY = 0x1_0000;
        /// See [`crc::Variant::bypass_reflection`].
        const CRC_BYPASS_REFLECTION = 0x2_0000;
        /// See [`crc::Variant::bypass_data_reflection`].
        const CRC_BYPASS_DATA_REFLECTION = 0x4_0000;
        /// See [`crc::Variant::wide`].
        const CRC_64 = 0x8_0000;
    }
}

impl Flags {
    /// The three traffic class hints.
    pub const TRAFFIC_CLASSES: Self =
        Self::ADDRESS1_TCB.union(Self::ADDRESS2_TCB).union(Self::ADDRESS3_TCB);

    /// The two flags that ask for a record whatever the outcome.
    pub const ALWAYS_ANSWER: Self = Self::RECORD_ADDRESS_VALID.union(Self::REQUEST_RECORD);

    /// The flags that are set and have a meaning beside this opcode, known or not, by name.
    pub fn named(self, opcode: u8) -> impl Iterator<Item = (&'static str, Self)> {
        let prefix = match Opcode::from_number(opcode.into()) {
            Some(Opcode::Batch) => Some("BATCH_"),
            Some(Opcode::Drain) => Some("DRAIN_"),
            Some(Opcode::Fill) => Some("FILL_"),
            Some(Opcode::TranslationFetch) => Some("FETCH_"),
            Some(Opcode::Crc | Opcode::CopyCrc) => Some("CRC_"),
            _ => None,
        };
        let all = <Self as bitflags::Flags>::FLAGS.iter().map(|flag| (flag.name(), *flag.value()));
        all.filter(move |&(name, flag)| {
            let is_common = flag.bits() < 0x1_0000;
            self.contains(flag) && (is_common || prefix.is_some_and(|own| name.starts_with(own)))
        })
    }

    /// The variant that a CRC's flags select.
    pub const fn crc_variant(self) -> crc::Variant {
        crc::Variant {
            wide: self.contains(Self::CRC_64),
            bypass_reflection: self.contains(Self::CRC_BYPASS_REFLECTION),
            bypass_data_reflection: self.contains(Self::CRC_BYPASS_DATA_REFLECTION),
        }
    }

    /// The flags that a job may pass on as they are with this operation (specification, tables 5-3
    /// to 5-5). Those for a record come with encoding, and a CRC's own with its [`Op`](crate::Op).
    pub const fn legal_for(opcode: Opcode) -> Self {
        use Opcode::*;
        const fn when(condition: bool, flag: Flags) -> u32 {
            if condition { flag.bits() } else { 0 }
        }
        Self::from_bits_retain(
            Self::FENCE.bits()
                | when(!matches!(opcode, Nop | Batch | Drain), Self::BLOCK_ON_FAULT)
                | when(opcode.compares(), Self::CHECK_RESULT)
                | when(opcode.writes() || matches!(opcode, CacheFlush), Self::CACHE_CONTROL)
                | when(!matches!(opcode, Nop | Drain | Fill | CacheFlush), Self::ADDRESS1_TCB)
                | when(
                    opcode.writes() || matches!(opcode, Compare | CacheFlush),
                    Self::ADDRESS2_TCB,
                )
                | when(matches!(opcode, DeltaCreate | Dualcast), Self::ADDRESS3_TCB),
        )
    }
}
