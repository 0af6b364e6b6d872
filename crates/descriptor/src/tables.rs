//! Declaring tables of numbers so that their copies in other languages can be generated.

/// A case of an enum, or a flag.
#[derive(Clone, Copy, Debug)]
pub struct Member {
    /// Its name as declared.
    pub name: &'static str,
    /// Its number or bits.
    pub value: u32,
    /// Its doc comment, if it has one.
    pub doc: &'static str,
}

/// Declares a fieldless enum that also lists its cases, names them and reads them from a number.
#[macro_export]
macro_rules! numbered_enum {
    (
        $(#[$doc:meta])*
        pub enum $name:ident: $repr:ident { $($(#[doc = $case_doc:literal])* $case:ident = $value:expr,)+ }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr($repr)]
        #[allow(missing_docs)]
        pub enum $name { $($(#[doc = $case_doc])* $case = $value,)+ }

        impl $name {
            /// Every case, in declaration order.
            pub const ALL: &[Self] = &[$(Self::$case),+];

            /// Every case as it was declared.
            pub const MEMBERS: &[$crate::Member] = &[$($crate::Member {
                name: stringify!($case),
                value: $value,
                doc: concat!($($case_doc),*),
            }),+];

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

/// Declares a set of `bitflags` that also lists its flags.
#[macro_export]
macro_rules! flag_set {
    ($(
        $(#[$doc:meta])*
        pub struct $name:ident: $repr:ident {
            $($(#[doc = $flag_doc:literal])* const $flag:ident = $value:expr;)+
        }
    )+) => {$(
        bitflags::bitflags! {
            $(#[$doc])*
            pub struct $name: $repr { $($(#[doc = $flag_doc])* const $flag = $value;)+ }
        }

        impl $name {
            /// Every flag as it was declared.
            pub const MEMBERS: &[$crate::Member] = &[$($crate::Member {
                name: stringify!($flag),
                value: Self::$flag.bits() as u32,
                doc: concat!($($flag_doc),*),
            }),+];
        }
    )+};
}
