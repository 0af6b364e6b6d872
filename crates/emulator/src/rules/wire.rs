//! A descriptor's bytes as the device reads them (sections 8.1 and 8.3). This shares no offset with
//! the driver's encoder, so a slip in either shows as a disagreement.

use super::Request;
use dml_descriptor::{Address, Command, Descriptor, Flags, Op, Opcode, crc, dif};

#[derive(Clone, Copy)]
pub(crate) struct Wire<'a>(pub(crate) &'a Descriptor);

impl Wire<'_> {
    /// The little-endian number in the bytes from `first` to `last`.
    fn number(self, first: usize, last: usize) -> usize {
        self.0.0[first..=last].iter().rfold(0, |number, &byte| number << 8 | usize::from(byte))
    }

    pub(crate) fn opcode(self) -> Option<Opcode> {
        Opcode::from_number(self.number(7, 7) as u32)
    }

    pub(crate) fn flags(self) -> u32 {
        self.number(4, 6) as u32
    }

    pub(crate) fn record(self) -> Address {
        self.number(8, 15)
    }

    /// The three bytes of DIF flags, with the block size.
    pub(super) fn dif_flags(self) -> u32 {
        self.number(40, 42) as u32
    }

    fn tags(self, at: usize) -> dif::Tags {
        dif::Tags {
            reference: self.number(at, at + 3) as u32,
            application_mask: self.number(at + 4, at + 5) as u16,
            application: self.number(at + 6, at + 7) as u16,
        }
    }

    /// What it asks for, given that its reserved bytes are 0.
    pub(super) fn request(self, opcode: Opcode) -> Request {
        let has = |bit: u32| self.flags() >> bit & 1 == 1;
        let [first, second, third] = [16, 24, 40].map(|at| self.number(at, at + 7));
        let len = self.number(32, 35);
        let dif = |action| {
            let config = dif::Config {
                block: dif::BlockSize::from_code(self.number(42, 42) as u8),
                flags: dif::Flags::from_bits_truncate(self.dif_flags()),
                source: self.tags(48),
                destination: self.tags(56),
            };
            Op::Dif { action, src: first, dst: second, len, config }
        };
        let op = match opcode {
            Opcode::Nop => Op::Nop,
            Opcode::Batch => Op::Batch { list: first, count: len },
            Opcode::Drain => Op::Drain,
            Opcode::MemMove => Op::Move { src: first, dst: second, len },
            Opcode::Fill if has(18) => {
                Op::WideFill { pattern: [first as u64, third as u64], dst: second, len }
            }
            Opcode::Fill => Op::Fill { pattern: first as u64, dst: second, len },
            Opcode::Compare => Op::Compare { first, second, len },
            Opcode::ComparePattern => {
                Op::ComparePattern { src: first, pattern: second as u64, len }
            }
            Opcode::DeltaCreate => {
                let capacity = self.number(48, 51);
                Op::DeltaCreate { old: first, new: second, len, record: third, capacity }
            }
            Opcode::DeltaApply => {
                Op::DeltaApply { record: first, len: third, dst: second, dst_len: len }
            }
            Opcode::Dualcast => Op::Dualcast { src: first, dst: [second, third], len },
            Opcode::TranslationFetch => {
                let stride = has(16).then(|| self.number(48, 51) as u32);
                Op::TranslationFetch { src: first, len, stride }
            }
            Opcode::Crc | Opcode::CopyCrc => Op::Crc {
                src: first,
                dst: (opcode == Opcode::CopyCrc).then_some(second),
                len,
                seed: third as u64,
                variant: crc::Variant {
                    wide: has(19),
                    bypass_reflection: has(17),
                    bypass_data_reflection: has(18),
                },
            },
            Opcode::DifCheck => dif(dif::Action::Check),
            Opcode::DifInsert => dif(dif::Action::Insert),
            Opcode::DifStrip => dif(dif::Action::Strip),
            Opcode::DifUpdate => dif(dif::Action::Update),
            Opcode::DixGenerate => dif(dif::Action::Generate),
            Opcode::CacheFlush => Op::CacheFlush { dst: second, len, keep_lines: has(8) },
        };
        let expected = match opcode {
            Opcode::Compare | Opcode::ComparePattern => self.number(40, 40),
            Opcode::DeltaCreate => self.number(56, 56),
            _ => 0,
        } as u8;
        let is_drain = opcode == Opcode::Drain;
        Request {
            command: Command { op, flags: Flags::from_bits_retain(self.flags()), expected },
            seed_address: (opcode.checksums() && has(16)).then(|| self.number(48, 55)),
            readbacks: [(16, first), (17, second)]
                .map(|(bit, address)| (is_drain && has(bit)).then_some(address)),
        }
    }
}
