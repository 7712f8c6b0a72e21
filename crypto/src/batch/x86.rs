//! The kernels for x86-64, which hold all of the crate's `unsafe` code.
//!
//! Each module keeps its kernels private and hands them out only once it has seen that the
//! processor has their instructions.

#![allow(unsafe_code)]
#![allow(clippy::indexing_slicing, reason = "constants bound every index")]

mod avx2;
mod avx512;
mod nibbles;

use super::kernel::Kernels;

/// The kernels that this processor can run, fastest first.
pub(super) fn available() -> impl Iterator<Item = &'static Kernels> {
    [avx512::detect(), avx2::detect_with_vaes(), avx2::detect()].into_iter().flatten()
}
