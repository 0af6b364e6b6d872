//! The checks that one view or one length can fail, and what their messages say.

use crate::{Attempt, Names, Term, View, fail};
use dml_descriptor::{Opcode, Region, delta};

/// A view that an operation uses. `len` is the real view's until [`Operand::spanning`] cuts it.
#[derive(Clone, Copy)]
pub(super) struct Operand {
    pub(super) view: View,
    pub(super) address: usize,
    pub(super) len: usize,
}

impl Operand {
    #[inline(always)]
    pub(super) fn found(view: View, region: Option<Region>, opcode: Opcode) -> Attempt<Self> {
        match region {
            Some(Region { address, len }) => Ok(Self { view, address, len }),
            None => fail!(
                NullPointerError,
                [opcode, view],
                "{opcode} needs {view}, which is null; give it a buffer"
            ),
        }
    }

    #[inline(always)]
    pub(super) fn spanning(self, len: usize, opcode: Opcode) -> Attempt<Self> {
        if self.len < len {
            let Self { view, len: has, .. } = self;
            let hint =
                if has == 0 { " (a transferred or shrunk buffer reads as empty)" } else { "" };
            fail!(
                JobLengthError,
                [opcode, view],
                "{opcode} needs {len} bytes in {view}, which has {has}{hint}; pass a longer view"
            );
        }
        Ok(Self { len, ..self })
    }

    #[inline(always)]
    pub(super) fn apart_from(self, other: Self, opcode: Opcode) -> Attempt<()> {
        let region = |Self { address, len, .. }| Region { address, len };
        if region(self).overlaps(region(other)) {
            let (first, second, gap) =
                (self.view, other.view, self.address.abs_diff(other.address));
            fail!(
                OverlappingBufferError,
                [opcode, first, second],
                "{opcode} needs separate memory, but {first} and {second} overlap, starting {gap} bytes apart; \
                 use views that share no byte"
            );
        }
        Ok(())
    }

    pub(super) fn word_aligned(self, opcode: Opcode) -> Attempt<()> {
        let (view, excess) = (self.view, self.address % delta::WORD_LEN);
        if excess != 0 {
            fail!(
                DeltaAlignError,
                [opcode, view],
                "{opcode} needs {view} to start at a multiple of 8, and it is {excess} past one; get it from alloc()"
            );
        }
        Ok(())
    }
}

/// One of a job's two lengths.
#[derive(Clone, Copy)]
pub(super) struct Length {
    pub(super) field: &'static str,
    pub(super) len: usize,
}

impl Length {
    #[inline(always)]
    pub(super) fn nonzero(self, opcode: Opcode) -> Attempt<usize> {
        if self.len == 0 {
            let length = self;
            fail!(
                JobLengthError,
                [opcode, length],
                "{opcode} has nothing to do, as {length}; give it at least one byte"
            );
        }
        Ok(self.len)
    }

    pub(super) fn delta_input(self, opcode: Opcode) -> Attempt<()> {
        let (length, most) = (self, delta::MAX_INPUT_LEN);
        if !self.len.is_multiple_of(delta::WORD_LEN) || self.len > most {
            fail!(
                DeltaInputSizeError,
                [opcode, length],
                "{opcode} takes a multiple of 8 bytes up to {most}, but {length}; pad or split it"
            );
        }
        Ok(())
    }

    pub(super) fn delta_record(self, least: usize, opcode: Opcode) -> Attempt<()> {
        if !self.len.is_multiple_of(delta::ENTRY_LEN) || self.len < least {
            let length = self;
            fail!(
                DeltaRecordSizeError,
                [opcode, length],
                "{opcode} takes a record of a multiple of 10 bytes, at least {least}, but {length}; \
                 allow 10 bytes for each changed word"
            );
        }
        Ok(())
    }
}

/// A message states a length with its value, as in "sourceLength is 9".
impl Term for Length {
    fn named(&self, names: &Names) -> String {
        format!("{} is {}", names.of(self.field, self.field), self.len)
    }
}
