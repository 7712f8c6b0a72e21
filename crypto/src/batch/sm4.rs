//! SM4 (GB/T 32907): what its kernels share.
//!
//! The S-box is an inversion in GF(2⁸) between two affine maps. All fields of that size are
//! isomorphic, so a kernel inverts in whichever is cheapest for it, and the change of field is
//! folded into the maps.

#![allow(clippy::indexing_slicing, reason = "constants bound every index")]

pub(super) mod bitsliced;
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
pub(super) mod vector;

/// The system parameter FK.
const FK: [u32; 4] = [0xA3B1_BAC6, 0x56AA_3350, 0x677D_9197, 0xB270_22DC];

/// The fixed parameters CK, whose bytes count in sevens.
const CK: [u32; 32] = {
    let mut words = [0; 32];
    let mut byte = 0;
    while byte < 128 {
        words[byte as usize / 4] = words[byte as usize / 4] << 8 | (7 * byte % 256);
        byte += 1;
    }
    words
};

/// An affine map of bytes over GF(2).
pub(super) struct Affine {
    /// For each bit of the result, from the least significant, the bits that add up to it.
    pub(super) rows: [u8; 8],
    pub(super) constant: u8,
}
