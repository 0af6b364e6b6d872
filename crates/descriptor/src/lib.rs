//! What work is, in the words that the CPU, a device and the emulator share.
//!
//! An [`Op`] describes work and an [`Outcome`] reports it. [`Descriptor`] and [`Record`] are their
//! forms on the wire. [`Progress`] cuts an operation into parts and merges what comes back.
//!
//! Describing work is harmless, so nothing here touches the memory that an address names.

#![forbid(unsafe_code)]

mod bytes;
pub mod crc;
mod descriptor;
pub mod dif;
mod exchange;
mod field;
mod flags;
mod op;
mod opcode;
mod outcome;
mod progress;
mod record;

pub use descriptor::{Command, Descriptor};
pub use exchange::Exchange;
pub use field::{Field, FieldError};
pub use flags::Flags;
pub use op::{Address, Op, Operand, Region, delta};
pub use opcode::{Opcode, OpcodeSet};
pub use outcome::{Code, Outcome};
pub use progress::Progress;
pub use record::{Fault, FaultOperand, Record};

/// Declares a fieldless enum that also lists its cases, names them and reads them from a number.
#[macro_export]
macro_rules! numbered_enum {
    (
        $(#[$doc:meta])*
        pub enum $name:ident: $repr:ident { $($(#[$case_doc:meta])* $case:ident = $value:expr,)+ }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr($repr)]
        #[allow(missing_docs)]
        pub enum $name { $($(#[$case_doc])* $case = $value,)+ }

        impl $name {
            /// Every case, in declaration order.
            pub const ALL: &[Self] = &[$(Self::$case),+];

            /// The case with this number.
            #[inline]
            pub const fn from_number(number: u32) -> Option<Self> {
                match number {
                    $($value => Some(Self::$case),)+
                    _ => None,
                }
            }

            /// The case's name as declared.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$case => stringify!($case),)+ }
            }
        }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                formatter.write_str(self.name())
            }
        }
    };
}
