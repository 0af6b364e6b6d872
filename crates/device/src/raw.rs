//! Descriptors that were built by hand, held to the memory that came with them.
//!
//! Only reach is judged here. A descriptor that is merely wrong goes to the device, whose own
//! status is what its author wants to see.

use dml_descriptor::{Address, Descriptor, Field, Flags, Op, Opcode, Operand, Record, Region};
use std::sync::Arc;
use std::{error, fmt, ptr};

/// Memory that a descriptor may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct View {
    /// Its bytes, all of which may be read.
    pub region: Region,
    /// Whether they may be written too.
    pub writable: bool,
}

/// A private copy of a descriptor that can reach nothing outside its views.
pub struct RawDescriptor {
    pub(crate) descriptor: Descriptor,
    /// The private copy of a batch's list, to which the descriptor now points.
    pub(crate) list: Option<Arc<Vec<Descriptor>>>,
}

/// Why a descriptor cannot be sent, and what to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutOfReach(String);

impl fmt::Display for OutOfReach {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl error::Error for OutOfReach {}

impl RawDescriptor {
    /// # Safety
    ///
    /// The views are valid until this returns.
    pub(crate) unsafe fn check(
        mut descriptor: Descriptor,
        views: &[View],
        is_emulated: bool,
    ) -> Result<Self, OutOfReach> {
        let bounds = Bounds::new(views, is_emulated);
        bounds.check_operands(&descriptor, false).map_err(OutOfReach)?;
        let Some(Op::Batch { list, count }) = descriptor.decode().map(|command| command.op) else {
            return Ok(Self { descriptor, list: None });
        };
        // SAFETY: the caller's promise.
        let members = unsafe { bounds.copy_list(list, count) }.map_err(OutOfReach)?;
        // A misaligned list stays so, for the device to turn down.
        let address = members.as_ptr().expose_provenance() + list % align_of::<Descriptor>();
        descriptor.set(Field::List, address as u64).expect("a batch has a list");
        Ok(Self { descriptor, list: Some(Arc::new(members)) })
    }
}

/// Where the views lie, as sorted runs that do not touch.
struct Bounds {
    readable: Vec<(Address, Address)>,
    writable: Vec<(Address, Address)>,
    is_emulated: bool,
}

impl Bounds {
    fn new(views: &[View], is_emulated: bool) -> Self {
        let runs = |must_be_writable: bool| {
            let views = views.iter().filter(|view| view.writable || !must_be_writable);
            let mut runs: Vec<_> = views
                .map(|View { region, .. }| {
                    (region.address, region.address.saturating_add(region.len))
                })
                .collect();
            runs.sort_unstable();
            runs.dedup_by(|later, earlier| {
                let joins = later.0 <= earlier.1;
                if joins {
                    earlier.1 = earlier.1.max(later.1);
                }
                joins
            });
            runs
        };
        Self { readable: runs(false), writable: runs(true), is_emulated }
    }

    fn require(&self, name: &str, Operand { region, written }: Operand) -> Result<(), String> {
        let Region { address, len } = region;
        let covers = |runs: &[(Address, Address)]| {
            let started = &runs[..runs.partition_point(|run| run.0 <= address)];
            len == 0 || started.last().is_some_and(|run| len <= run.1.saturating_sub(address))
        };
        let (problem, remedy) = if name == "seedAddress" && address == 0 {
            (
                "is null",
                "in a descriptor, the flag CrcReadSeed reads the seed from memory, so leave it out to use crc or crc64",
            )
        } else if !covers(&self.readable) {
            (
                "is not all inside the views",
                "pass the view that holds it, or correct its address or size",
            )
        } else if written && !covers(&self.writable) {
            (
                "would be written, but lies in a view that is read-only",
                "give it memory that can be written",
            )
        } else {
            return Ok(());
        };
        Err(format!("{name} ({len} bytes at {address:#x}) {problem}; {remedy}"))
    }

    /// Refuses something whose effect on a real device the specification does not settle. The
    /// emulator turns each such thing down untouched.
    fn unknown(&self, what: fmt::Arguments) -> Result<(), String> {
        if self.is_emulated {
            return Ok(());
        }
        Err(format!(
            "the memory that a real device would reach for {what} is not known; try it on the emulator"
        ))
    }

    /// Checks all that a descriptor names, but for its record and a batch's list.
    fn check_operands(&self, descriptor: &Descriptor, in_batch: bool) -> Result<(), String> {
        let (opcode, flags) = (descriptor.opcode(), descriptor.flags());
        let Some(op) = descriptor.decode().map(|command| command.op) else {
            return self.unknown(format_args!("opcode {opcode:#04x}"));
        };
        let known = Flags::from_iter(flags.named(opcode).map(|(_, flag)| flag));
        // An interrupt is itself a write, to an address that no view shows.
        let strange = flags - (known - Flags::REQUEST_INTERRUPT);
        if !strange.is_empty() {
            self.unknown(format_args!("the flags {:#x} on {}", strange.bits(), op.opcode()))?;
        }
        if in_batch && op.opcode() == Opcode::Batch {
            self.unknown(format_args!("a batch inside a batch"))?;
        }
        if matches!(op, Op::Dif { .. } | Op::DeltaApply { .. }) && op.size() % op.grain() != 0 {
            self.unknown(format_args!("a sourceLength that is no multiple of {}", op.grain()))?;
        }

        let addresses = [
            Field::SourceFirst,
            Field::SourceSecond,
            Field::DestinationFirst,
            Field::DestinationSecond,
        ];
        let mut named =
            addresses.into_iter().filter_map(|field| Some((field, descriptor.get(field)?)));
        let read = |address: u64, len| Operand {
            region: Region { address: address as Address, len },
            written: false,
        };
        if op == Op::Drain {
            return named
                .try_for_each(|(field, address)| self.require(field.name(), read(address, 1)));
        }
        for operand in op.operands() {
            self.require(named.next().map_or("an operand", |(field, _)| field.name()), operand)?;
        }
        descriptor.get(Field::SeedAddress).map_or(Ok(()), |address| {
            self.require(Field::SeedAddress.name(), read(address, flags.crc_variant().value_len()))
        })
    }

    /// A copy of a batch's members, each of which has been checked.
    ///
    /// # Safety
    ///
    /// The views are valid.
    unsafe fn copy_list(&self, list: Address, count: usize) -> Result<Vec<Descriptor>, String> {
        let region = Region { address: list, len: count * size_of::<Descriptor>() };
        self.require(Field::List.name(), Operand { region, written: false })?;
        let mut members = Vec::new();
        members
            .try_reserve_exact(count + 1)
            .map_err(|_| format!("there is no memory to copy a list of {count}; send fewer"))?;
        if !list.is_multiple_of(align_of::<Descriptor>()) {
            // A device that read such a list after all would find zeros, which ask for nothing.
            members.resize(count + 1, Descriptor([0; 64]));
            return Ok(members);
        }
        for index in 0..count {
            let member = ptr::with_exposed_provenance::<[u8; 64]>(list).wrapping_add(index);
            // SAFETY: the list lies within the views. The read is volatile so that the bytes which
            // pass the check are the ones sent, even if another thread is changing the list.
            let member = Descriptor(unsafe { member.read_volatile() });
            self.check_member(&member)
                .map_err(|why| format!("in member {index} of the batch, {why}"))?;
            members.push(member);
        }
        Ok(members)
    }

    fn check_member(&self, member: &Descriptor) -> Result<(), String> {
        self.check_operands(member, true)?;
        if !member.flags().contains(Flags::RECORD_ADDRESS_VALID) {
            return Ok(());
        }
        let region = Region { address: member.record(), len: size_of::<Record>() };
        self.require("completionRecord", Operand { region, written: true })
    }
}
