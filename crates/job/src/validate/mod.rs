//! The checks of the contract, in its order: the first that fails gives the status.

mod operands;

use crate::View::{self, DestinationFirst, DestinationSecond, SourceFirst, SourceSecond};
use crate::{Attempt, Flags, Job, fail};
use dml_descriptor::{Command, Op, Opcode, OpcodeSet, Region, Scan, crc, delta, dif};
use operands::{Length, Operand};

impl Job {
    /// The job's operation, if jobs have it.
    #[inline(always)]
    pub fn opcode(&self) -> Attempt<Opcode> {
        let number = self.operation;
        match Opcode::from_number(number).filter(|&opcode| OpcodeSet::JOBS.contains(opcode)) {
            Some(opcode) => Ok(opcode),
            None => fail!(
                JobOperationError,
                "there is no operation {number:#x}; use a member of Operation"
            ),
        }
    }

    /// Checks the job against its real buffers, which `look_up` finds, and gives it a type. Every
    /// operand of the result lies inside one of those buffers. A batch's tasks are the caller's to
    /// check, with [`Self::validate_task`].
    #[inline(always)]
    pub fn validate(&self, mut look_up: impl FnMut(View) -> Option<Region>) -> Attempt<Command> {
        let opcode = self.opcode()?;
        let mut op = self.typed(
            opcode,
            #[inline(always)]
            |view| Operand::found(view, look_up(view), opcode),
        )?;
        if self.flags.contains(Flags::PER_BLOCK) {
            op = self.scan(op, look_up(DestinationFirst))?;
        }
        let foreign = self.flags.foreign_to(opcode);
        if foreign != 0 {
            fail!(
                JobFlagsError,
                [opcode],
                "{opcode} does not take the flag bits {foreign:#x}; clear them"
            );
        }
        Ok(Command { op, flags: self.flags.for_descriptor(opcode), expected: self.expected_result })
    }

    /// No check needs more bytes than this in any view.
    #[inline(always)]
    pub fn most_needed_len(&self) -> usize {
        let outgrows_source =
            self.operation == Opcode::DifInsert as u32 || self.flags.contains(Flags::PER_BLOCK);
        if outgrows_source { usize::MAX } else { self.source_len.max(self.destination_len) }
    }

    /// Like [`Self::validate`], for a slot of a batch.
    #[inline(always)]
    pub fn validate_task(&self, look_up: impl FnMut(View) -> Option<Region>) -> Attempt<Command> {
        if let opcode @ (Opcode::Batch | Opcode::Drain) = self.opcode()? {
            fail!(JobOperationError, "a batch cannot hold a {opcode}; run it as a job of its own");
        }
        self.validate(look_up)
    }

    #[inline(always)]
    fn source_length(&self) -> Length {
        Length { field: "sourceLength", len: self.source_len }
    }

    #[inline(always)]
    fn destination_length(&self) -> Length {
        Length { field: "destinationLength", len: self.destination_len }
    }

    /// The destination of an operation whose `destinationLength` is only a statement of capacity.
    #[inline(always)]
    fn output(&self, dst: Operand, len: usize, opcode: Opcode) -> Attempt<Operand> {
        let (dst, length) = (dst.spanning(len, opcode)?, self.destination_length());
        if length.len != 0 && length.len < len {
            fail!(
                JobLengthError,
                [opcode, length],
                "{opcode} writes {len} bytes, but {length}; raise it or leave it 0"
            );
        }
        Ok(dst)
    }

    #[inline(always)]
    fn typed(&self, opcode: Opcode, mut need: impl FnMut(View) -> Attempt<Operand>) -> Attempt<Op> {
        let has = |flag| self.flags.contains(flag);
        Ok(match opcode {
            Opcode::Nop => Op::Nop,
            Opcode::Drain => Op::Drain,
            Opcode::Batch => Op::Batch { list: 0, count: 0 },
            Opcode::MemMove => {
                let (src, dst) = (need(SourceFirst)?, need(DestinationFirst)?);
                let (src, dst) = self.copying(src, dst, has(Flags::COPY_ONLY), opcode)?;
                Op::Move { src: src.address, dst: dst.address, len: src.len }
            }
            Opcode::Fill | Opcode::CacheFlush => {
                let dst = need(DestinationFirst)?;
                let Operand { address: dst, len, .. } =
                    dst.spanning(self.destination_length().nonzero(opcode)?, opcode)?;
                if opcode == Opcode::Fill {
                    Op::Fill { pattern: self.pattern, dst, len }
                } else {
                    Op::CacheFlush { dst, len, keep_lines: has(Flags::DONT_INVALIDATE_CACHE) }
                }
            }
            Opcode::Compare => {
                let (first, second) = (need(SourceFirst)?, need(SourceSecond)?);
                let Operand { address: first, len, .. } = self.input(first, opcode)?;
                Op::Compare { first, second: second.spanning(len, opcode)?.address, len }
            }
            Opcode::ComparePattern => {
                let src = self.input(need(SourceFirst)?, opcode)?;
                Op::ComparePattern { src: src.address, pattern: self.pattern, len: src.len }
            }
            Opcode::Crc | Opcode::CopyCrc => {
                let src = need(SourceFirst)?;
                let (src, dst) = if opcode == Opcode::Crc {
                    (self.input(src, opcode)?, None)
                } else {
                    let (src, dst) = self.copying(src, need(DestinationFirst)?, true, opcode)?;
                    (src, Some(dst.address))
                };
                let variant = crc::Variant {
                    wide: has(Flags::CRC64),
                    bypass_reflection: has(Flags::CRC_BYPASS_REFLECTION),
                    bypass_data_reflection: has(Flags::CRC_BYPASS_DATA_REFLECTION),
                };
                let seed = if has(Flags::CRC_READ_SEED) { self.crc } else { 0 };
                Op::Crc { src: src.address, dst, len: src.len, seed, variant }
            }
            Opcode::Dualcast => self.dualcast(
                need(SourceFirst)?,
                need(DestinationFirst)?,
                need(DestinationSecond)?,
            )?,
            Opcode::DeltaCreate => {
                self.delta_create(need(SourceFirst)?, need(SourceSecond)?, need(DestinationFirst)?)?
            }
            Opcode::DeltaApply => self.delta_apply(need(SourceFirst)?, need(DestinationFirst)?)?,
            Opcode::TranslationFetch => unreachable!("no job has {opcode}"),
            Opcode::DixGenerate if has(Flags::CHECK_RESULT) => {
                self.dif(opcode, need(SourceFirst)?, Some(need(SourceSecond)?))?
            }
            Opcode::DifCheck => self.dif(opcode, need(SourceFirst)?, None)?,
            Opcode::DifInsert | Opcode::DifStrip | Opcode::DifUpdate | Opcode::DixGenerate => {
                self.dif(opcode, need(SourceFirst)?, Some(need(DestinationFirst)?))?
            }
        })
    }

    #[inline(always)]
    fn input(&self, src: Operand, opcode: Opcode) -> Attempt<Operand> {
        src.spanning(self.source_length().nonzero(opcode)?, opcode)
    }

    #[inline(always)]
    fn copying(
        &self,
        src: Operand,
        dst: Operand,
        apart: bool,
        opcode: Opcode,
    ) -> Attempt<(Operand, Operand)> {
        let src = self.input(src, opcode)?;
        let dst = self.output(dst, src.len, opcode)?;
        if apart {
            src.apart_from(dst, opcode)?;
        }
        Ok((src, dst))
    }

    #[inline(never)]
    fn scan(self, op: Op, entries: Option<Region>) -> Attempt<Op> {
        let (opcode, address) = (op.opcode(), entries.unwrap_or_default().address);
        let expects = self.flags.contains(Flags::CHECK_RESULT) && opcode.compares();
        let Some(scan) = Scan::of(op, self.block_len, address).filter(|_| !expects) else {
            fail!(
                JobFlagsError,
                [opcode],
                "{opcode} cannot run on each block with these flags; only a CRC, a DIF or DIX check, or a \
                 comparison with no expectation can"
            );
        };
        let entries = Operand::found(DestinationFirst, entries, opcode)?;
        Length { field: "blockLength", len: scan.block_len() }.nonzero(opcode)?;
        let entries = self.output(entries, scan.count() * scan.entry_len(), opcode)?;
        for (source, view) in op.operands().zip([SourceFirst, SourceSecond]) {
            Operand::found(view, Some(source.region), opcode)?.apart_from(entries, opcode)?;
        }
        Ok(Op::Scan(scan))
    }

    fn dualcast(self, src: Operand, first: Operand, second: Operand) -> Attempt<Op> {
        let opcode = Opcode::Dualcast;
        let (src, first) = self.copying(src, first, false, opcode)?;
        let second = second.spanning(src.len, opcode)?;
        let offsets = [first.address % 4096, second.address % 4096];
        if let [one, other] = offsets
            && one != other
        {
            let (first, second) = (first.view, second.view);
            fail!(
                DualcastAlignError,
                [opcode, first, second],
                "{opcode} needs both destinations at the same offset in a 4096-byte page, but {first} is \
                 at {one} and {second} at {other}; get both from alloc()"
            );
        }
        for (one, other) in [(src, first), (src, second), (first, second)] {
            one.apart_from(other, opcode)?;
        }
        Ok(Op::Dualcast { src: src.address, dst: [first.address, second.address], len: src.len })
    }

    fn delta_create(self, old: Operand, new: Operand, record: Operand) -> Attempt<Op> {
        let opcode = Opcode::DeltaCreate;
        let old = self.input(old, opcode)?;
        let new = new.spanning(old.len, opcode)?;
        let record = record.spanning(self.destination_length().nonzero(opcode)?, opcode)?;
        [old, new, record].iter().try_for_each(|operand| operand.word_aligned(opcode))?;
        self.source_length().delta_input(opcode)?;
        self.destination_length().delta_record(delta::MIN_CAPACITY, opcode)?;
        [old, new].iter().try_for_each(|source| source.apart_from(record, opcode))?;
        Ok(Op::DeltaCreate {
            old: old.address,
            new: new.address,
            len: old.len,
            record: record.address,
            capacity: record.len,
        })
    }

    fn delta_apply(self, record: Operand, dst: Operand) -> Attempt<Op> {
        let opcode = Opcode::DeltaApply;
        let record = self.input(record, opcode)?;
        let dst = dst.spanning(self.destination_length().nonzero(opcode)?, opcode)?;
        record.apart_from(dst, opcode)?;
        [record, dst].iter().try_for_each(|operand| operand.word_aligned(opcode))?;
        self.destination_length().delta_input(opcode)?;
        self.source_length().delta_record(delta::ENTRY_LEN, opcode)?;
        Ok(Op::DeltaApply {
            record: record.address,
            len: record.len,
            dst: dst.address,
            dst_len: dst.len,
        })
    }

    fn dif(self, opcode: Opcode, src: Operand, dst: Option<Operand>) -> Attempt<Op> {
        let action = match dif::Action::of(opcode).expect("only DIF operations come here") {
            dif::Action::Generate if self.flags.contains(Flags::CHECK_RESULT) => {
                dif::Action::CheckApart
            }
            action => action,
        };
        let src = self.input(src, opcode)?;
        let (len, block_len) = (src.len, self.dif_block_len);
        let Some(block) = dif::BlockSize::from_len(block_len as usize) else {
            fail!(
                JobLengthError,
                [opcode],
                "{opcode} has no block size of {block_len}; use 512, 520, 4096 or 4104"
            );
        };
        let stride = action.source_stride(block);
        if len % stride != 0 {
            let length = self.source_length();
            fail!(
                JobLengthError,
                [opcode, length],
                "{opcode} reads whole blocks of {stride} bytes, but {length}; use a multiple of {stride}"
            );
        }
        let dst_len = action.destination_len(block, len);
        let fit = |dst: Operand| {
            if action.writes() {
                self.output(dst, dst_len, opcode)
            } else {
                dst.spanning(dst_len, opcode)
            }
        };
        let dst = dst.map(fit).transpose()?;
        if let Some(dst) = dst.filter(|_| action.writes()) {
            src.apart_from(dst, opcode)?;
            let gap = src.address.wrapping_sub(dst.address);
            if action == dif::Action::Strip
                && gap <= len
                && !self.flags.contains(Flags::DIF_STRIP_ALLOW_ADJACENT)
            {
                fail!(
                    DifStripAdjacentError,
                    [opcode],
                    "{opcode} refuses a source that starts {gap} bytes after its destination, as some devices do; \
                     set Flag.DifStripAllowAdjacent, or put them more than {len} bytes apart"
                );
            }
        }
        let config = dif::Config {
            block,
            flags: self.dif_flags,
            source: self.dif_source,
            destination: self.dif_destination,
        };
        Ok(Op::Dif { action, src: src.address, dst: dst.map_or(0, |dst| dst.address), len, config })
    }
}
