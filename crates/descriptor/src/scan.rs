//! Testing each block of some memory by itself, with an entry for each.

use crate::{Address, Op, Opcode, crc, dif};

/// What is done with each block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are those of the like cases of `Op`")]
pub enum Test {
    /// The entry is the block's CRC, from the same seed for all.
    Crc { block_len: usize, seed: u64, variant: crc::Variant },
    /// The entry is 1 if the block differs from its twin.
    Compare { block_len: usize, second: Address },
    /// The entry is 1 if the block differs from the pattern, which starts afresh in each.
    Pattern { block_len: usize, pattern: u64 },
    /// The entry has the block's [`dif::Mismatch`] bits. `fields` is 0 if they follow their blocks.
    Dif { fields: Address, block: dif::BlockSize, flags: dif::Flags, tags: dif::Tags },
}

/// A test of each block. No device has a descriptor for it, but each block is an [`Op`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scan {
    /// The first block.
    pub src: Address,
    /// The bytes in all blocks, the last of which may be short.
    pub len: usize,
    /// Where the entries go.
    pub entries: Address,
    /// The test.
    pub test: Test,
}

impl Scan {
    /// The scan that runs `op` on each block, if there is one. DIF has block sizes of its own.
    pub fn of(op: Op, block_len: usize, entries: Address) -> Option<Self> {
        let (src, len, test) = match op {
            Op::Crc { src, dst: None, len, seed, variant } => {
                (src, len, Test::Crc { block_len, seed, variant })
            }
            Op::Compare { first, second, len } => (first, len, Test::Compare { block_len, second }),
            Op::ComparePattern { src, pattern, len } => {
                (src, len, Test::Pattern { block_len, pattern })
            }
            Op::Dif { action, src, dst, len, config } if !action.writes() => {
                let dif::Config { block, flags, source: tags, .. } = config;
                (src, len, Test::Dif { fields: dst, block, flags, tags })
            }
            _ => return None,
        };
        Some(Self { src, len, entries, test })
    }

    /// The bytes in a block, which must not be 0.
    #[inline]
    pub const fn block_len(&self) -> usize {
        match self.test {
            Test::Crc { block_len, .. }
            | Test::Compare { block_len, .. }
            | Test::Pattern { block_len, .. } => block_len,
            Test::Dif { .. } => self.as_one().grain(),
        }
    }

    /// The operation that each block runs as.
    pub const fn opcode(&self) -> Opcode {
        match self.test {
            Test::Crc { .. } => Opcode::Crc,
            Test::Compare { .. } => Opcode::Compare,
            Test::Pattern { .. } => Opcode::ComparePattern,
            Test::Dif { fields: 0, .. } => Opcode::DifCheck,
            Test::Dif { .. } => Opcode::DixGenerate,
        }
    }

    /// The bytes in an entry.
    #[inline]
    pub const fn entry_len(&self) -> usize {
        if let Test::Crc { variant, .. } = self.test { variant.value_len() } else { 1 }
    }

    /// The number of blocks.
    #[inline]
    pub const fn count(&self) -> usize {
        self.len.div_ceil(self.block_len())
    }

    /// The same over at most `len` bytes, from the block with this index.
    #[inline]
    #[must_use]
    pub fn skip(&self, index: usize, len: usize) -> Self {
        let start = index * self.block_len();
        let test = match self.test {
            Test::Compare { block_len, second } => {
                Test::Compare { block_len, second: second + start }
            }
            Test::Dif { fields, block, flags, tags } => Test::Dif {
                fields: if fields == 0 { 0 } else { fields + index * dif::FIELD_LEN },
                tags: dif::Config::checking(block, flags, tags).skip(index).source,
                block,
                flags,
            },
            other => other,
        };
        let entries = self.entries + index * self.entry_len();
        Self { src: self.src + start, len: len.min(self.len - start), entries, test }
    }

    /// The test as one operation over all the blocks.
    #[inline]
    pub const fn as_one(&self) -> Op {
        let Self { src, len, .. } = *self;
        match self.test {
            Test::Crc { seed, variant, .. } => Op::Crc { src, dst: None, len, seed, variant },
            Test::Compare { second, .. } => Op::Compare { first: src, second, len },
            Test::Pattern { pattern, .. } => Op::ComparePattern { src, pattern, len },
            Test::Dif { fields, block, flags, tags } => Op::Dif {
                action: if fields == 0 { dif::Action::Check } else { dif::Action::CheckApart },
                src,
                dst: fields,
                len,
                config: dif::Config::checking(block, flags, tags),
            },
        }
    }

    /// The operation on one block.
    #[inline]
    pub fn block(&self, index: usize) -> Op {
        self.skip(index, self.block_len()).as_one()
    }
}
