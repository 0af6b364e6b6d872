//! The checks that a device makes before it touches memory. Sections and tables are those of the
//! DSA architecture specification, revision 3.0.

mod table;
mod wire;

pub(crate) use wire::Wire;

use dml_descriptor::{
    Address, Code, Command, Descriptor, Flags, Op, Opcode, Record, Region, delta, dif,
};
use dml_device::{Capabilities, QueueConfig};
use table::{Bytes, Row, bytes};

/// What a device that admits a descriptor is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// The work.
    pub command: Command,
    /// Where a CRC's seed is, if not in the descriptor.
    pub seed_address: Option<Address>,
    /// The addresses that a drain reads from.
    pub readbacks: [Option<Address>; 2],
}

/// Why a device turns a descriptor down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rejection {
    /// The status.
    pub code: Code,
    /// The flags at fault, if that is what the status says.
    pub invalid_flags: Flags,
}

/// The checks of one queue.
#[derive(Clone, Copy)]
pub struct Rules<'a> {
    /// Its device's capabilities.
    pub capabilities: Capabilities,
    /// Its settings.
    pub queue: &'a QueueConfig,
    /// Whether the device takes every liberty that the specification leaves it, as by refusing a
    /// delta's size that is no multiple of 10.
    pub takes_liberties: bool,
}

type Rule = fn(&Rules, &Request) -> bool;

/// The rules on an operation's values, in the order of checking, with the status for breaking each.
const VALUE_RULES: &[(Code, Rule)] = &[
    // 3.8
    (Code::BadBatchCount, |rules, request| {
        let least = if rules.capabilities.contains(Capabilities::BATCH_OF_ONE) { 1 } else { 2 };
        let Op::Batch { count, .. } = request.command.op else { return true };
        (least..=rules.queue.max_batch).contains(&count)
    }),
    // 5.4. It names no status for a partial DIF block, or for a bad stride (8.3.11).
    (Code::BadTransferSize, |rules, request| {
        let fits = |len, most: usize| (1..=most.min(rules.queue.max_transfer)).contains(&len);
        match request.command.op {
            Op::Nop | Op::Drain | Op::Batch { .. } => true,
            Op::DeltaCreate { len, .. } | Op::DeltaApply { dst_len: len, .. } => {
                fits(len, delta::MAX_INPUT_LEN)
            }
            op @ Op::Dif { len, .. } => fits(len, usize::MAX) && len.is_multiple_of(op.grain()),
            Op::TranslationFetch { stride: Some(stride), .. }
                if stride < 4096 || !stride.is_power_of_two() =>
            {
                false
            }
            op => fits(op.size(), usize::MAX),
        }
    }),
    // 5.4
    (Code::BadDeltaSize, |rules, request| {
        let (len, least) = match request.command.op {
            Op::DeltaCreate { capacity, .. } => (capacity, delta::MIN_CAPACITY),
            Op::DeltaApply { len, .. } => (len, delta::ENTRY_LEN),
            _ => return true,
        };
        (least..=rules.queue.max_transfer).contains(&len)
            && (!rules.takes_liberties || len.is_multiple_of(delta::ENTRY_LEN))
    }),
    // 8.3.2
    (
        Code::ListMisaligned,
        |_, request| !matches!(request.command.op, Op::Batch { list, .. } if !list.is_multiple_of(64)),
    ),
    // 8.3.8, 8.3.9, 8.3.12 and 8.3.18
    (Code::AddressMisaligned, |_, request| match request.command.op {
        Op::DeltaCreate { old, new, len, .. } => (old | new | len).is_multiple_of(8),
        Op::DeltaApply { dst, dst_len, .. } => (dst | dst_len).is_multiple_of(8),
        Op::Crc { variant, .. } => {
            request.seed_address.is_none_or(|address| address.is_multiple_of(variant.value_len()))
        }
        Op::Dif { action: dif::Action::Generate, dst, .. } => dst.is_multiple_of(8),
        _ => true,
    }),
    // 8.3.10
    (
        Code::DualcastMisaligned,
        |_, request| !matches!(request.command.op, Op::Dualcast { dst, .. } if dst[0] % 4096 != dst[1] % 4096),
    ),
    // 5.4: what is written overlaps no other operand.
    (Code::BuffersOverlap, |rules, request| match request.command.op {
        Op::Move { .. } if rules.capabilities.contains(Capabilities::OVERLAPPING_MOVE) => true,
        // An erratum: the device gives the destination the source's length.
        Op::Dif { action: dif::Action::Strip, src, dst, len, .. } if dst < src => {
            !Region { address: dst, len }.overlaps(Region { address: src, len })
        }
        // Sources come first, so each destination is held against all that precede it.
        op => op.operands().enumerate().filter(|(_, operand)| operand.written).all(
            |(index, operand)| {
                op.operands().take(index).all(|earlier| !earlier.region.overlaps(operand.region))
            },
        ),
    }),
];

fn require(condition: bool, code: Code) -> Result<(), Rejection> {
    if condition { Ok(()) } else { Err(Rejection { code, invalid_flags: Flags::empty() }) }
}

impl Rules<'_> {
    /// What a descriptor asks for, or why the device turns it down.
    pub fn admit(&self, descriptor: &Descriptor, in_batch: bool) -> Result<Request, Rejection> {
        let wire = Wire(descriptor);
        // 5.4
        require(!wire.has_record() || wire.record_address().is_some(), Code::RecordMisaligned)?;
        // 3.8: batches do not nest, and hold no drain.
        let opcode = wire.opcode().filter(|&opcode| {
            self.queue.operations.contains(opcode)
                && !(in_batch && matches!(opcode, Opcode::Batch | Opcode::Drain))
        });
        let opcode =
            opcode.ok_or(Rejection { code: Code::BadOpcode, invalid_flags: Flags::empty() })?;
        let (row, flags) = (table::row(opcode), wire.flags());

        // 8.2.6
        let invalid_flags =
            Flags::from_bits_retain(self.invalid_flags(opcode, &row, flags, in_batch));
        if !invalid_flags.is_empty() {
            return Err(Rejection { code: Code::BadFlags, invalid_flags });
        }
        // 5.8.1
        require(
            self.queue.traffic_class_b || flags & table::CLASSES == 0,
            Code::TrafficClassError,
        )?;
        // Table 5-3, and 8.3.17 for the bits of the DIF flags.
        let fields = defined_bytes(&row, wire);
        let is_clear = (0..64).all(|at| fields >> at & 1 == 1 || descriptor.0[at] == 0);
        let has_stray_dif_flags =
            dif::Action::of(opcode).is_some() && wire.dif_flags() & 0xf0_0700 != 0;
        require(is_clear && !has_stray_dif_flags, Code::ReservedFieldSet)?;

        let request = wire.request(opcode);
        VALUE_RULES.iter().try_for_each(|(code, holds)| require(holds(self, &request), *code))?;
        Ok(request)
    }

    /// Tables 5-3 to 5-5: the flags that are set and may not be, or are clear and may not be.
    fn invalid_flags(&self, opcode: Opcode, row: &Row, flags: u32, in_batch: bool) -> u32 {
        let can = |capability| self.capabilities.contains(capability);
        let chosen =
            row.options.iter().filter(|option| flags & option.flag != 0 && can(option.needs));
        let allowed = chosen
            .fold(table::COMMON | row.flags, |all, option| all | option.flag | option.adds_flags);
        let cache_control = match opcode {
            Opcode::CacheFlush => Capabilities::KEEP_FLUSHED_LINES,
            _ => Capabilities::WRITE_TO_CACHE,
        };
        let conditions = [
            (table::FENCE, in_batch),
            (table::BLOCK, self.queue.block_on_fault),
            (table::RECORD_WANTED | table::RECORD_CLASS, flags & table::RECORD_VALID != 0),
            (table::CACHE, can(cache_control)),
            (table::ORDERED, !can(Capabilities::NO_STRICT_ORDERING)),
            (table::READBACK, can(Capabilities::DESTINATION_READBACK)),
        ];
        let unmet = conditions.into_iter().filter(|&(_, is_met)| !is_met);
        let allowed = unmet.fold(allowed, |allowed, (flag, _)| allowed & !flag);
        flags & !allowed | row.required & !flags
    }
}

/// The bytes that need not be 0. Those from 0 to 3 are the CPU's to fill, and are ignored (8.1.1).
fn defined_bytes(row: &Row, wire: Wire) -> Bytes {
    let header = if wire.has_record() { bytes(0, 15) } else { bytes(0, 7) };
    let chosen = row.options.iter().filter(|option| wire.flags() & option.flag != 0);
    let (added, dropped) = chosen.fold((0, 0), |(added, dropped), option| {
        (added | option.adds_fields, dropped | option.drops_fields)
    });
    (header | row.fields | added) & !dropped
}

impl Wire<'_> {
    fn has_record(self) -> bool {
        self.flags() & table::RECORD_VALID != 0
    }

    /// Where a record can be written. Without that, errors go only to the device's own log (5.8.1).
    pub(crate) fn record_address(self) -> Option<Address> {
        Some(self.record())
            .filter(|address| self.has_record() && address.is_multiple_of(align_of::<Record>()))
    }

    /// Where the record of this outcome goes. One that is not asked for is written only after an
    /// error (3.6).
    pub(crate) fn record_address_for(self, code: Code) -> Option<Address> {
        let is_error =
            !matches!(code, Code::Success | Code::FalsePredicate | Code::BatchMemberFailed);
        self.record_address().filter(|_| is_error || self.flags() & table::RECORD_WANTED != 0)
    }

    pub(crate) fn is_fenced(self) -> bool {
        self.flags() & table::FENCE != 0
    }
}
