//! Little-endian fields at fixed offsets.

use crate::dif::Tags;

/// A value with a fixed-size form on the wire.
pub(crate) trait Wire: Sized {
    fn get(bytes: &[u8], at: usize) -> Self;
    fn put(self, bytes: &mut [u8], at: usize);
}

macro_rules! integer_fields {
    ($($integer:ty),+) => {$(
        impl Wire for $integer {
            fn get(bytes: &[u8], at: usize) -> Self {
                Self::from_le_bytes(std::array::from_fn(|index| bytes[at + index]))
            }

            fn put(self, bytes: &mut [u8], at: usize) {
                bytes[at..][..size_of::<Self>()].copy_from_slice(&self.to_le_bytes());
            }
        }
    )+};
}

integer_fields!(u16, u32, u64, usize);

const _: () = assert!(size_of::<usize>() == 8, "an address on the wire has 64 bits");

impl Wire for Tags {
    fn get(bytes: &[u8], at: usize) -> Self {
        Self {
            reference: Wire::get(bytes, at),
            application_mask: Wire::get(bytes, at + 4),
            application: Wire::get(bytes, at + 6),
        }
    }

    fn put(self, bytes: &mut [u8], at: usize) {
        self.reference.put(bytes, at);
        self.application_mask.put(bytes, at + 4);
        self.application.put(bytes, at + 6);
    }
}
