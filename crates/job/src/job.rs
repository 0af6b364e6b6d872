//! The job structure: one bag of fields for every operation, as in Intel's C API.

use dml_descriptor::{self as descriptor, Opcode, dif};

descriptor::flag_set! {
    /// A job's flags. Two bits mean different things to different operations.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Flags: u32 {
        /// In a batch, run only after all earlier tasks have succeeded.
        const FENCE = descriptor::Flags::FENCE.bits();
        /// Have the device wait out page faults.
        const BLOCK_ON_FAULT = descriptor::Flags::BLOCK_ON_FAULT.bits();
        /// Refuse a move whose source and destination overlap.
        const COPY_ONLY = 0x20;
        /// Test the result against the expected one. DixGenerate tests stored fields, and writes none.
        const CHECK_RESULT = descriptor::Flags::CHECK_RESULT.bits();
        /// Hint: leave the output in the cache.
        const PREFETCH_CACHE = descriptor::Flags::CACHE_CONTROL.bits();
        /// Have a flush keep the lines that it writes back.
        const DONT_INVALIDATE_CACHE = descriptor::Flags::CACHE_CONTROL.bits();
        /// Hint: traffic class B for the first address.
        const ADDRESS1_TCB = descriptor::Flags::ADDRESS1_TCB.bits();
        /// Hint: traffic class B for the second address.
        const ADDRESS2_TCB = descriptor::Flags::ADDRESS2_TCB.bits();
        /// Hint: traffic class B for the third address.
        const ADDRESS3_TCB = descriptor::Flags::ADDRESS3_TCB.bits();
        /// Hint: the first destination is persistent memory.
        const DST1_DURABLE = 0x8000;
        /// Hint: the second destination is persistent memory.
        const DUALCAST_DST2_DURABLE = 0x1_0000;
        /// Seed the CRC from the job's `crc`.
        const CRC_READ_SEED = 0x1_0000;
        /// Neither invert nor reflect the CRC's seed and result.
        const CRC_BYPASS_REFLECTION = descriptor::Flags::CRC_BYPASS_REFLECTION.bits();
        /// Feed each byte to the CRC most significant bit first.
        const CRC_BYPASS_DATA_REFLECTION = descriptor::Flags::CRC_BYPASS_DATA_REFLECTION.bits();
        /// Compute CRC-64/NVME in place of CRC-32C, with `crc64` in place of `crc`.
        const CRC64 = descriptor::Flags::CRC_64.bits();
        /// Test each block by itself, and store an entry for each in the first destination.
        const PER_BLOCK = 0x2000_0000;
        /// Take a DIF strip whose source starts just above its destination. Not one of Intel's.
        const DIF_STRIP_ALLOW_ADJACENT = 0x4000_0000;
    }
}

/// For each opcode: the job flags that it takes, and those of them that go into its descriptor.
static FLAG_RULES: [(u16, u16); Opcode::CacheFlush as usize + 1] = {
    const fn when(condition: bool, flag: Flags) -> u16 {
        if condition { flag.bits() as u16 } else { 0 }
    }
    let mut rules = [(0, 0); _];
    let mut index = 0;
    while index < Opcode::ALL.len() {
        let opcode = Opcode::ALL[index];
        let flushes = matches!(opcode, Opcode::CacheFlush);
        let forwarded = (descriptor::Flags::legal_for(opcode).bits() & Flags::all().bits()) as u16;
        let taken = forwarded
            | when(matches!(opcode, Opcode::MemMove), Flags::COPY_ONLY)
            | when(matches!(opcode, Opcode::DixGenerate), Flags::CHECK_RESULT)
            | when(opcode.checksums(), Flags::ADDRESS3_TCB)
            | when(opcode.writes() || flushes, Flags::DST1_DURABLE);
        // A flush's own flag travels in its `Op`.
        rules[opcode as usize] = (taken, forwarded & !when(flushes, Flags::DONT_INVALIDATE_CACHE));
        index += 1;
    }
    rules
};

impl Flags {
    /// The bits that this operation does not take. Those from 0x10000 up are never an error.
    #[inline]
    pub(crate) fn foreign_to(self, opcode: Opcode) -> u16 {
        self.bits() as u16 & !FLAG_RULES[opcode as usize].0
    }

    /// The bits that belong in this operation's descriptor.
    #[inline]
    pub(crate) fn for_descriptor(self, opcode: Opcode) -> descriptor::Flags {
        let forwarded = self.bits() as u16 & FLAG_RULES[opcode as usize].1;
        let mut flags = descriptor::Flags::from_bits_retain(forwarded.into());
        let is_durable = self.contains(Self::DST1_DURABLE)
            || opcode == Opcode::Dualcast && self.contains(Self::DUALCAST_DST2_DURABLE);
        // Specification, 3.11: a write is durable once it has been read back from memory.
        if is_durable {
            flags = (flags | descriptor::Flags::DESTINATION_READBACK)
                - descriptor::Flags::CACHE_CONTROL;
        }
        flags
    }
}

/// One of a job's four buffers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is the job field of its name")]
pub enum View {
    SourceFirst,
    SourceSecond,
    DestinationFirst,
    DestinationSecond,
}

impl View {
    pub(crate) const fn name(self) -> &'static str {
        ["sourceFirst", "sourceSecond", "destinationFirst", "destinationSecond"][self as usize]
    }
}

/// A job's numbers, unchecked. Its buffers are looked up as [`Job::validate`] needs them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Job {
    /// An [`Opcode`]'s number.
    pub operation: u32,
    /// Its flags.
    pub flags: Flags,
    /// The bytes to read.
    pub source_len: usize,
    /// The bytes to write, or the room for them.
    pub destination_len: usize,
    /// The CRC's seed, of either width.
    pub crc: u64,
    /// The bytes in a block, with [`Flags::PER_BLOCK`].
    pub block_len: usize,
    /// What [`Flags::CHECK_RESULT`] tests.
    pub expected_result: u8,
    /// Eight bytes to fill or compare with.
    pub pattern: u64,
    /// The DIF options.
    pub dif_flags: dif::Flags,
    /// The bytes of data in a DIF block.
    pub dif_block_len: u32,
    /// The tags that DIF checks expect.
    pub dif_source: dif::Tags,
    /// The tags that DIF writers store.
    pub dif_destination: dif::Tags,
}
