//! The one shape that the kernels work on: 8 bytes of each of 512 lanes.
//!
//! A column is *plain*, with each lane's bytes as a little-endian word, or *sliced*, with each of
//! the 64 bits in a plane of its own. On planes, one logic instruction is a gate for every lane,
//! and a permutation of bits is only a choice of plane.
//!
//! The bitsliced code is written for one `u64` of a plane, inside a loop over [`WORDS`]. The
//! compiler turns that loop into vectors as wide as the enclosing function may use.

#![allow(clippy::indexing_slicing, reason = "constants bound every index")]

use alloc::vec::Vec;
use core::array;

use zeroize::Zeroize;

/// The number of keys that a kernel takes at once: a *group*.
pub(super) const LANES: usize = 512;

/// The number of words in a plane.
pub(super) const WORDS: usize = LANES / 64;

/// One bit of every lane.
pub(super) type Plane = [u64; WORDS];

/// 32 bits of every lane.
pub(super) type Planes = [Plane; 32];

/// 8 bytes of every lane. It is wiped on drop.
#[derive(Clone)]
#[repr(align(64))]
pub(super) struct Column(pub(super) [Planes; 2]);

/// The plane of a bit of a byte, where bit 0 is the least significant.
///
/// Even bits come before odd ones, because those are the two halves of a DES block.
pub(super) const fn plane_of(byte: usize, bit: usize) -> usize {
    bit % 2 * 32 + byte * 4 + bit / 2
}

/// The word of a plane in which every lane has the lowest bit of `value`.
#[inline(always)]
pub(super) const fn spread(value: u64) -> u64 {
    (value & 1).wrapping_neg()
}

impl Column {
    pub(super) fn zeros(count: usize) -> Vec<Self> {
        (0..count).map(|_| const { Self([[[0; WORDS]; 32]; 2]) }).collect()
    }

    /// The lanes of a plain column.
    #[inline(always)]
    pub(super) fn lanes(&self) -> &[u64] {
        self.planes().as_flattened()
    }

    #[inline(always)]
    pub(super) fn lanes_mut(&mut self) -> &mut [u64] {
        self.planes_mut().as_flattened_mut()
    }

    /// The planes of a sliced column.
    #[inline(always)]
    pub(super) fn planes(&self) -> &[Plane] {
        self.0.as_flattened()
    }

    #[inline(always)]
    pub(super) fn planes_mut(&mut self) -> &mut [Plane] {
        self.0.as_flattened_mut()
    }

    /// XORs `other` into this column. Both are plain, or both sliced.
    #[inline(always)]
    pub(super) fn xor(&mut self, other: &Self) {
        for (plane, &other) in self.planes_mut().iter_mut().zip(other.planes()) {
            *plane = array::from_fn(|word| plane[word] ^ other[word]);
        }
    }

    #[inline(always)]
    pub(super) fn swap_halves(&mut self) {
        let [even, odd] = &mut self.0;
        for (even, odd) in even.as_flattened_mut().iter_mut().zip(odd.as_flattened_mut()) {
            (*even, *odd) = (*odd, *even);
        }
    }

    /// Slices a plain column, or makes a sliced one plain.
    ///
    /// This transposes matrices of 64 by 64 bits. Each of the six steps trades one bit of the
    /// row's number for one of the bit's number, in the pairing that gives [`plane_of`].
    #[inline(always)]
    pub(super) fn transpose(&mut self) {
        let rows = self.planes_mut();
        for first in 0..8 {
            trade(rows, |row| 8 * first + row, [2, 4, 8]);
        }
        for first in 0..8 {
            trade(rows, |row| first + 8 * row, [16, 32, 1]);
        }
    }
}

/// Three steps of the transposition, on eight rows, which fit in registers.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "`word` counts within each row")]
fn trade(rows: &mut [Plane], place: impl Fn(usize) -> usize, shifts: [u32; 3]) {
    for word in 0..WORDS {
        let mut x: [u64; 8] = array::from_fn(|row| rows[place(row)][word]);
        let mut step = |shift: u32, pairs: [(usize, usize); 4]| {
            let mask = u64::MAX / ((1 << shift) + 1);
            for (low, high) in pairs {
                let moved = (x[low] >> shift ^ x[high]) & mask;
                x[low] ^= moved << shift;
                x[high] ^= moved;
            }
        };
        step(shifts[0], [(0, 1), (2, 3), (4, 5), (6, 7)]);
        step(shifts[1], [(0, 2), (1, 3), (4, 6), (5, 7)]);
        step(shifts[2], [(0, 4), (1, 5), (2, 6), (3, 7)]);
        for row in 0..8 {
            rows[place(row)][word] = x[row];
        }
    }
}

impl Drop for Column {
    fn drop(&mut self) {
        self.lanes_mut().zeroize();
    }
}
