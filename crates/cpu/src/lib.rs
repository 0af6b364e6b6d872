//! Runs one operation on the calling thread.
//!
//! Each algorithm is written once, generic over a vector type, and [`Kernels`] is a table of those
//! loops compiled for one instruction set.
//!
//! Other threads may change the bytes at any moment, so kernels use raw pointers and never slices,
//! and a value that steers an access is read exactly once. A race gives unspecified bytes, no more.

mod checksum;
mod compare;
mod copy;
pub mod delta;
mod dif;
mod flush;
mod isa;
mod kernels;
mod lanes;
mod scan;

pub use dif::judge_field;
pub use isa::Isa;
pub use kernels::Kernels;
pub use scan::store_entry;

/// How a kernel writes its destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stores {
    /// Through the cache.
    Cached,
    /// Around the cache, which is faster for more data than the cache holds.
    Streaming,
}
