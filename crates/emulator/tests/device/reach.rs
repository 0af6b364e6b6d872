//! Sends descriptors that crowd the edges of their views to an emulator that does not look at
//! pages, so that any stray access meets a guard. The fuzzer shares this file.

use crate::mapping::{Mapping, page_len};
use dml_cpu::{Isa, Kernels};
use dml_descriptor::{Descriptor, Field, Flags, Opcode, Region};
use dml_device::{Capabilities, OpenQueue, View};
use dml_emulator::{Emulator, Model, Options, PageFaults, plain_machine};
use std::sync::Arc;

/// Even pages are guards. Odd ones are views, and this one cannot be written.
const READ_ONLY_PAGE: usize = 5;
/// This one's view leaves out a margin at each end, which must not change.
const INSET_PAGE: usize = 7;
const MARGIN: usize = 100;
const PAGES: usize = 9;
const FILLER: u8 = 0xa5;

pub struct Range {
    memory: Mapping,
    views: Vec<View>,
    devices: [(Emulator, Arc<[OpenQueue]>); 2],
}

impl Range {
    pub fn new() -> Self {
        let mut memory = Mapping::new(PAGES);
        memory.pages(INSET_PAGE..INSET_PAGE + 1).fill(FILLER);
        (0..PAGES).step_by(2).for_each(|page| memory.protect(page, libc::PROT_NONE));
        memory.protect(READ_ONLY_PAGE, libc::PROT_READ);
        let views = (1..PAGES).step_by(2).map(|page| {
            let margin = if page == INSET_PAGE { MARGIN } else { 0 };
            let region = Region { address: memory.at(page) + margin, len: page_len() - 2 * margin };
            View { region, writable: page != READ_ONLY_PAGE }
        });
        let mut machine = plain_machine();
        let (device, operations) = (&mut machine.devices[0], Opcode::ALL.iter().copied().collect());
        device.capabilities = Capabilities::all() - Capabilities::NO_STRICT_ORDERING;
        (device.operations, device.queues[0].operations) = (operations, operations);
        let devices = [None, Some(Model::Dsa2)].map(|model| {
            let (operations, page_faults) = (Some(operations), Some(PageFaults::Injected));
            let options =
                Options { model, operations, page_faults, fault_rate: 0.05, ..Options::default() };
            let emulator =
                Emulator::new(&machine, options, Kernels::best_up_to(Isa::Avx512)).unwrap();
            let queues = emulator.machine().open_queues().unwrap();
            (emulator, queues)
        });
        Self { views: views.collect(), memory, devices }
    }

    /// Builds a descriptor as the bytes choose, and gives its opcode and status if it is admitted.
    pub fn fire(&mut self, choices: &[u8]) -> Option<(u8, u8)> {
        let mut chooser = Chooser { choices: choices.iter(), views: &self.views };
        let queue = &self.devices[chooser.below(2)].1[0];
        let (descriptor, head) = (chooser.descriptor(), self.memory.pages(1..2));
        // The first view starts with a list or a delta, and operands may land on either.
        if descriptor.opcode() == Opcode::Batch as u8 {
            head.chunks_mut(64)
                .take(3)
                .for_each(|member| member.copy_from_slice(&chooser.descriptor().0));
        } else {
            head[..80].chunks_mut(10).for_each(|entry| {
                entry[..2].copy_from_slice(&[chooser.byte(), chooser.byte() / 64])
            });
        }
        // SAFETY: the mapping outlives the flight, which is waited for here.
        let flight = unsafe { queue.send(&queue.check(descriptor, &self.views).ok()?) }.unwrap();
        let sent_at = std::time::Instant::now();
        while flight.awaited().is_some() {
            assert!(sent_at.elapsed().as_secs() < 60, "the device never answered");
            std::thread::yield_now();
        }
        let inset = self.memory.pages(INSET_PAGE..INSET_PAGE + 1);
        let mut margins = inset[..MARGIN].iter().chain(&inset[inset.len() - MARGIN..]);
        assert!(margins.all(|&byte| byte == FILLER), "{descriptor:?} wrote outside its views");
        Some((descriptor.opcode(), flight.first_exchange().1.0[0]))
    }
}

struct Chooser<'a> {
    choices: std::slice::Iter<'a, u8>,
    views: &'a [View],
}

impl Chooser<'_> {
    fn byte(&mut self) -> u8 {
        self.choices.next().copied().unwrap_or(0)
    }

    fn below(&mut self, limit: usize) -> usize {
        usize::from(self.byte()) % limit
    }

    fn among<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// An address at which one of these lengths just fits in a view, or just does not.
    fn address(&mut self, lengths: &[usize]) -> usize {
        let (Region { address, len }, length) =
            (self.among(self.views).region, self.among(lengths));
        let edge = self.among(&[address, address, (address + len).wrapping_sub(length)]);
        edge.wrapping_add_signed(self.among(&[0, 0, 0, 0, 0, 0, 0, 0, 1, -1, 4, 8, -8, 64]))
    }

    fn descriptor(&mut self) -> Descriptor {
        let common = self.among(&[0, 0, 0, 0x2, 0xc, 0xc, 0x4, 0xd]);
        let flags =
            Flags::from_bits_retain(common | (self.among(&[0, 0xf]) & self.below(16) as u32) << 16);
        let record =
            if flags.contains(Flags::RECORD_ADDRESS_VALID) { self.address(&[32]) } else { 0 };
        let mut descriptor = Descriptor::new(self.among(Opcode::ALL) as u8, flags, record);
        let odd = usize::from(self.byte());
        let size = self.among(&[odd, 8 * odd, 10, 80, 512, 520, 528, 1024, 1040, 1056, 4096, 4104]);
        let (other_size, blocks) = (self.among(&[size, 80, 85, 8 * odd, 4096]), size / 512);
        let lengths =
            [size, size, other_size, size + 8 * blocks, size - 8 * blocks, 8 * blocks, 4, 8];
        for (field, _) in Vec::from_iter(descriptor.fields()) {
            let value = match field {
                Field::SourceLength => size,
                Field::DestinationLength => other_size,
                Field::Count => self.below(5),
                Field::List => {
                    self.views[0].region.address.wrapping_add_signed(self.among(&[0, 0, 0, 8, -64]))
                }
                Field::Stride => 4096 << self.below(2),
                Field::BlockSize => self.among(&[512, 512, 520, 4096]),
                // With the checks off, so that blocks get written.
                Field::DifFlags if descriptor.opcode() & 0xfb != 0x13 => 0x60,
                Field::SourceApplicationTagMask if descriptor.opcode() & 0xfb != 0x13 => 0xffff,
                Field::Crc64 => 0,
                _ if field.is_wide() => self.address(&lengths),
                _ => 0,
            };
            descriptor.set(field, value as u64).unwrap();
        }
        while self.byte() >= 224 {
            descriptor.0[self.below(64)] ^= 1 << self.below(8);
        }
        descriptor
    }
}
