//! The checks that a device makes before it touches memory. Sections and tables are those of the
//! DSA architecture specification.

use dml_descriptor::{Code, Command, Descriptor, Flags, Op, Opcode, Region, delta, dif};
use dml_device::{Capabilities, QueueConfig};

fn require(condition: bool, otherwise: Code) -> Result<(), Code> {
    if condition { Ok(()) } else { Err(otherwise) }
}

/// The command in a descriptor, or the status with which a device turns it down.
pub fn admit(
    descriptor: &Descriptor,
    capabilities: Capabilities,
    queue: &QueueConfig,
    in_batch: bool,
) -> Result<Command, Code> {
    let command = descriptor.decode().ok_or(Code::BadOpcode)?;
    let opcode = command.op.opcode();
    // 3.8: batches do not nest, and hold no drain.
    let misplaced = in_batch && matches!(opcode, Opcode::Batch | Opcode::Drain);
    require(queue.operations.contains(opcode) && !misplaced, Code::BadOpcode)?;
    check_flags(&command, capabilities, queue, in_batch)?;
    // Table 5-3: whatever the operation does not define is reserved.
    require(command.encode(descriptor.record()) == *descriptor, Code::ReservedFieldSet)?;
    check_sizes(&command.op, queue)?;
    check_alignment(&command.op)?;
    check_overlap(&command.op, capabilities)?;
    Ok(command)
}

/// Tables 5-3 to 5-5.
fn check_flags(
    command: &Command,
    capabilities: Capabilities,
    queue: &QueueConfig,
    in_batch: bool,
) -> Result<(), Code> {
    let opcode = command.op.opcode();
    let cache_control = if opcode == Opcode::CacheFlush {
        Capabilities::KEEP_FLUSHED_LINES
    } else {
        Capabilities::WRITE_TO_CACHE
    };
    let mut legal = Flags::legal_for(opcode);
    legal.set(Flags::FENCE, in_batch);
    if !queue.block_on_fault {
        legal -= Flags::BLOCK_ON_FAULT;
    }
    if !capabilities.contains(cache_control) {
        legal -= Flags::CACHE_CONTROL;
    }
    // A real device lets some operations go without a record. The library always asks for one.
    let required = Flags::RECORD_ADDRESS_VALID | Flags::REQUEST_RECORD;
    require(legal.contains(command.flags) && command.flags.contains(required), Code::BadFlags)?;
    require(
        queue.traffic_class_b || !command.flags.intersects(Flags::TRAFFIC_CLASSES),
        Code::TrafficClassError,
    )
}

/// 5.4, and 3.8 for a batch.
fn check_sizes(op: &Op, queue: &QueueConfig) -> Result<(), Code> {
    let transfer = |len, most: usize| {
        require((1..=most.min(queue.max_transfer)).contains(&len), Code::BadTransferSize)
    };
    let record = |len: usize, least| {
        require(
            (least..=queue.max_transfer).contains(&len) && len.is_multiple_of(delta::ENTRY_LEN),
            Code::BadDeltaSize,
        )
    };
    match *op {
        Op::Nop | Op::Drain => Ok(()),
        Op::Batch { count, .. } => {
            require((2..=queue.max_batch).contains(&count), Code::BadBatchCount)
        }
        Op::DeltaCreate { len, capacity, .. } => {
            transfer(len, delta::MAX_INPUT_LEN).and(record(capacity, delta::MIN_CAPACITY))
        }
        Op::DeltaApply { len, dst_len, .. } => {
            transfer(dst_len, delta::MAX_INPUT_LEN).and(record(len, delta::ENTRY_LEN))
        }
        // The specification names no status for a partial block.
        Op::Dif { len, .. } => {
            transfer(len, usize::MAX).and(require(len % op.grain() == 0, Code::BadTransferSize))
        }
        _ => transfer(op.size(), usize::MAX),
    }
}

/// 8.3.2 and 8.3.8 to 8.3.10.
fn check_alignment(op: &Op) -> Result<(), Code> {
    let words =
        |bits: usize| require(bits.is_multiple_of(delta::WORD_LEN), Code::AddressMisaligned);
    match *op {
        Op::Batch { list, .. } => {
            require(list % align_of::<Descriptor>() == 0, Code::ListMisaligned)
        }
        Op::DeltaCreate { old, new, len, .. } => words(old | new | len),
        Op::DeltaApply { dst, dst_len, .. } => words(dst | dst_len),
        Op::Dualcast { dst, .. } => {
            require(dst[0] % 4096 == dst[1] % 4096, Code::DualcastMisaligned)
        }
        _ => Ok(()),
    }
}

/// 5.4: what is written overlaps no other operand.
fn check_overlap(op: &Op, capabilities: Capabilities) -> Result<(), Code> {
    let overlaps = match *op {
        Op::Move { .. } if capabilities.contains(Capabilities::OVERLAPPING_MOVE) => false,
        // An erratum: the device gives the destination the source's length.
        Op::Dif { action: dif::Action::Strip, src, dst, len, .. } if dst < src => {
            Region { address: dst, len }.overlaps(Region { address: src, len })
        }
        // Sources come first, so each destination is held against all that precede it.
        _ => op.operands().enumerate().any(|(index, operand)| {
            operand.written
                && op.operands().take(index).any(|earlier| earlier.region.overlaps(operand.region))
        }),
    };
    require(!overlaps, Code::BuffersOverlap)
}
