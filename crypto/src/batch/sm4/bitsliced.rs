//! SM4 on sliced columns, for processors without AES instructions.

use core::array;

use super::{Affine, CK, FK};
use crate::batch::column::{Column, Planes, WORDS, plane_of, spread};
use crate::batch::kernel::{Job, Mode};

/// The four words of a block or key, each with its least significant bit first.
type State<'a> = [&'a mut Planes; 4];

pub(in crate::batch) fn run(job: Job<'_>) {
    let mut scratch = Column::zeros(3);
    let [first, second, Column([mixed, substituted])] = &mut scratch[..] else { return };
    let ([a, b], [c, d]) = (&mut first.0, &mut second.0);
    let mut state = [a, b, c, d];

    let round_keys = job.round_keys.get(16, |round_keys| {
        load(&mut state, job.key);
        state.iter_mut().zip(FK).for_each(|(word, constant)| add_constant(word, constant));
        for (round_key, constant) in round_keys.iter_mut().flat_map(|pair| &mut pair.0).zip(CK) {
            mixed.fill([0; WORDS]);
            add_constant(mixed, constant);
            substitute(substituted, state[1], state[2], state[3], mixed);
            add_rotations(state[0], substituted, [0, 13, 23]);
            *round_key = *state[0];
            state.rotate_left(1);
        }
    });

    let mut previous: Option<&[Column]> = None;
    for block in job.blocks.chunks_exact_mut(2) {
        if let (Mode::Chain, Some(previous)) = (job.mode, previous) {
            block.iter_mut().zip(previous).for_each(|(column, previous)| column.xor(previous));
        }
        load(&mut state, block);
        for round in 0..32 {
            let number = if job.mode == Mode::Decrypt { 31 - round } else { round };
            let round_key = &round_keys[number / 2].0[number % 2];
            substitute(substituted, state[1], state[2], state[3], round_key);
            add_rotations(state[0], substituted, [0, 2, 10, 18, 24]);
            state.rotate_left(1);
        }
        state.reverse();
        store(&state, block);
        previous = Some(block);
    }
}

/// The column and plane of a bit of a big-endian word.
fn place(word: usize, bit: usize) -> (usize, usize) {
    (word / 2, plane_of(word % 2 * 4 + 3 - bit / 8, bit % 8))
}

fn load(state: &mut State<'_>, columns: &[Column]) {
    for (word, planes) in state.iter_mut().enumerate() {
        for (bit, planes) in planes.iter_mut().enumerate() {
            let (column, plane) = place(word, bit);
            *planes = columns[column].planes()[plane];
        }
    }
}

fn store(state: &State<'_>, columns: &mut [Column]) {
    for (word, planes) in state.iter().enumerate() {
        for (bit, planes) in planes.iter().enumerate() {
            let (column, plane) = place(word, bit);
            columns[column].planes_mut()[plane] = *planes;
        }
    }
}

fn add_constant(planes: &mut Planes, constant: u32) {
    for (bit, plane) in planes.iter_mut().enumerate() {
        plane.iter_mut().for_each(|word| *word ^= spread(u64::from(constant) >> bit));
    }
}

/// The linear transformation: XORs `value`, rotated left by each count, into `sum`.
#[inline(never)]
fn add_rotations<const N: usize>(sum: &mut Planes, value: &Planes, counts: [usize; N]) {
    for (bit, sum) in sum.iter_mut().enumerate() {
        for count in counts {
            let plane = &value[(bit + 32 - count) % 32];
            sum.iter_mut().zip(plane).for_each(|(sum, word)| *sum ^= word);
        }
    }
}

/// Puts each byte of the XOR of four words through the S-box.
// Out of line, the compiler knows that `output` overlaps no input, and so can use vectors.
#[inline(never)]
fn substitute(output: &mut Planes, a: &Planes, b: &Planes, c: &Planes, d: &Planes) {
    for byte in 0..4 {
        for word in 0..WORDS {
            let mut bits = [0; 8];
            for (bit, plane) in bits.iter_mut().zip(8 * byte..) {
                *bit = a[plane][word] ^ b[plane][word] ^ c[plane][word] ^ d[plane][word];
            }
            for (bit, plane) in sbox(bits).into_iter().zip(8 * byte..) {
                output[plane][word] = bit;
            }
        }
    }
}

/// The maps around an inversion in [`Gf256`]. Of all that give the S-box, they have fewest terms.
const INTO_TOWER: Affine =
    Affine { rows: [0x76, 0x05, 0x0A, 0x98, 0x04, 0x51, 0x12, 0x24], constant: 0x78 };
const FROM_TOWER: Affine =
    Affine { rows: [0x09, 0xA6, 0x2C, 0x42, 0x3B, 0xC5, 0x10, 0x65], constant: 0xD3 };

#[inline(always)]
fn sbox(bits: [u64; 8]) -> [u64; 8] {
    let [a, b, c, d, e, f, g, h] = map(&INTO_TOWER, bits).map(Gf2);
    let element: Gf256 = Pair(Pair(Pair(a, b), Pair(c, d)), Pair(Pair(e, f), Pair(g, h)));
    let Pair(Pair(Pair(a, b), Pair(c, d)), Pair(Pair(e, f), Pair(g, h))) = element.inverse();
    map(&FROM_TOWER, [a.0, b.0, c.0, d.0, e.0, f.0, g.0, h.0])
}

/// The map is a constant, so only an XOR for each of its terms is left after compiling.
#[inline(always)]
fn map(affine: &Affine, bits: [u64; 8]) -> [u64; 8] {
    array::from_fn(
        #[inline(always)]
        |row| {
            let mut sum = spread(u64::from(affine.constant) >> row);
            for (column, bit) in bits.into_iter().enumerate() {
                sum ^= bit & spread(u64::from(affine.rows[row]) >> column);
            }
            sum
        },
    )
}

/// A field of characteristic 2, with an element in each of 64 lanes.
trait Field: Copy {
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn square(self) -> Self;
    /// The inverse, or zero for zero.
    fn inverse(self) -> Self;
}

/// A field that is extended by a root `y` of `y² + y + NORM`.
trait Base: Field {
    const NORM: Self;
}

#[derive(Clone, Copy)]
struct Gf2(u64);

/// The element `.0 + .1 y` of the extension of `F`.
#[derive(Clone, Copy)]
struct Pair<F>(F, F);

type Gf4 = Pair<Gf2>;
type Gf16 = Pair<Gf4>;
type Gf256 = Pair<Gf16>;

const ZERO: Gf2 = Gf2(0);
const ONE: Gf2 = Gf2(u64::MAX);

impl Base for Gf2 {
    const NORM: Self = ONE;
}

impl Base for Gf4 {
    const NORM: Self = Self(ZERO, ONE);
}

impl Base for Gf16 {
    const NORM: Self = Self(Pair(ZERO, ZERO), Pair(ONE, ONE));
}

impl Field for Gf2 {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self(self.0 ^ other.0)
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    fn square(self) -> Self {
        self
    }

    #[inline(always)]
    fn inverse(self) -> Self {
        self
    }
}

impl<F: Base> Field for Pair<F> {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self(self.0.plus(other.0), self.1.plus(other.1))
    }

    /// Karatsuba's three multiplications.
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        let (low, high) = (self.0.times(other.0), self.1.times(other.1));
        let both = self.0.plus(self.1).times(other.0.plus(other.1));
        Self(low.plus(high.times(F::NORM)), low.plus(both))
    }

    #[inline(always)]
    fn square(self) -> Self {
        let high = self.1.square();
        Self(self.0.square().plus(high.times(F::NORM)), high)
    }

    /// The conjugate, divided by the norm, which lies in `F`.
    #[inline(always)]
    fn inverse(self) -> Self {
        let sum = self.0.plus(self.1);
        let scale = self.0.times(sum).plus(self.1.square().times(F::NORM)).inverse();
        Self(sum.times(scale), self.1.times(scale))
    }
}
