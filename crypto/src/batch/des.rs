//! Bitsliced DES and 3DES (FIPS 46-3).
//!
//! The key schedule and every permutation only choose planes, so they are worked out at compile
//! time. What is left to run is the S-boxes, as circuits.

#![allow(clippy::indexing_slicing, reason = "constants bound every index")]

#[rustfmt::skip]
mod sboxes;

use core::array;

use super::column::{Column, LANES, Planes, WORDS, plane_of};
use super::kernel::{Job, Mode};

/// [`round`], compiled for some set of instructions.
///
/// It must stay out of line. Only there does the compiler know that its arguments do not overlap,
/// which it needs to know to use vectors.
pub(super) trait Round: Fn(&mut Planes, &Planes, &Column, &Subkey) + Copy {}

impl<F: Fn(&mut Planes, &Planes, &Column, &Subkey) + Copy> Round for F {}

/// Where the planes of a round's 48 key bits start among the words of the key.
pub(super) type Subkey = [usize; 48];

/// Runs DES if the key has one column, and DES-EDE if it has two or three.
#[inline(always)]
pub(super) fn run(round: impl Round, job: Job<'_>) {
    let forward = job.mode != Mode::Decrypt;
    let mut previous = None;
    for block in job.blocks {
        if let (Mode::Chain, Some(previous)) = (job.mode, previous) {
            block.xor(previous);
        }
        let [left, right] = &mut block.0;
        match job.key {
            [key] => rounds(round, left, right, key, forward),
            [k1, k2, rest @ ..] => {
                let k3 = rest.first().unwrap_or(k1);
                let (first, last) = if forward { (k1, k3) } else { (k3, k1) };
                rounds(round, left, right, first, forward);
                rounds(round, right, left, k2, !forward);
                rounds(round, left, right, last, forward);
            }
            [] => {}
        }
        block.swap_halves();
        previous = Some(&*block);
    }
}

/// The 16 rounds, without the last exchange of the halves.
#[inline(always)]
fn rounds(round: impl Round, left: &mut Planes, right: &mut Planes, key: &Column, forward: bool) {
    let subkey = |number: usize| &SUBKEYS[if forward { number } else { 15 - number }];
    for pair in 0..8 {
        round(left, right, key, subkey(2 * pair));
        round(right, left, key, subkey(2 * pair + 1));
    }
}

#[inline(never)]
pub(super) fn portable_round(left: &mut Planes, right: &Planes, key: &Column, subkey: &Subkey) {
    round(left, right, key, subkey);
}

/// XORs the cipher function of `right` into `left`.
#[inline(always)]
pub(super) fn round(left: &mut Planes, right: &Planes, key: &Column, subkey: &Subkey) {
    macro_rules! apply {
        ($($number:literal $circuit:ident),*) => {$(
            // The mask changes nothing, but shows the compiler that no bounds check is needed.
            let starts: [usize; 6] =
                array::from_fn(|bit| subkey[6 * $number + bit] & (LANES - WORDS));
            for word in 0..WORDS {
                let input =
                    |bit: usize| right[INPUTS[$number][bit]][word] ^ key.lanes()[starts[bit] + word];
                let output =
                    sboxes::$circuit(input(0), input(1), input(2), input(3), input(4), input(5));
                for bit in 0..4 {
                    left[OUTPUTS[$number][bit]][word] ^= output[bit];
                }
            }
        )*};
    }
    apply!(0 s1, 1 s2, 2 s3, 3 s4, 4 s5, 5 s6, 6 s7, 7 s8);
}

/// The plane of a bit as the standard numbers them: from 1, most significant first.
const fn plane(number: usize) -> usize {
    plane_of((number - 1) / 8, 7 - (number - 1) % 8)
}

/// The planes of the right half that the expansion E gives to each S-box.
const INPUTS: [[usize; 6]; 8] = {
    let mut inputs = [[0; 6]; 8];
    let mut bit = 0;
    while bit < 48 {
        inputs[bit / 6][bit % 6] = plane(IP_LEFT[(bit / 6 * 4 + bit % 6 + 31) % 32]);
        bit += 1;
    }
    inputs
};

/// The planes of the left half to which the permutation P sends each S-box's output.
const OUTPUTS: [[usize; 4]; 8] = {
    let mut outputs = [[0; 4]; 8];
    let mut bit = 0;
    while bit < 32 {
        outputs[(P[bit] - 1) / 4][(P[bit] - 1) % 4] = plane(IP_LEFT[bit]);
        bit += 1;
    }
    outputs
};

static SUBKEYS: [Subkey; 16] = {
    let mut subkeys = [[0; 48]; 16];
    let (mut round, mut shifted) = (0, 0);
    while round < 16 {
        shifted += SHIFTS[round];
        let mut bit = 0;
        while bit < 48 {
            let (register, place) = ((PC2[bit] - 1) / 28, (PC2[bit] - 1) % 28);
            subkeys[round][bit] = WORDS * plane(PC1[28 * register + (place + shifted) % 28]);
            bit += 1;
        }
        round += 1;
    }
    subkeys
};

/// The first half of the initial permutation. Each entry of the second half is one less, which is
/// the same plane in the other half of a column.
const IP_LEFT: [usize; 32] = [
    58, 50, 42, 34, 26, 18, 10, 2, 60, 52, 44, 36, 28, 20, 12, 4, 62, 54, 46, 38, 30, 22, 14, 6,
    64, 56, 48, 40, 32, 24, 16, 8,
];

const P: [usize; 32] = [
    16, 7, 20, 21, 29, 12, 28, 17, 1, 15, 23, 26, 5, 18, 31, 10, 2, 8, 24, 14, 32, 27, 3, 9, 19,
    13, 30, 6, 22, 11, 4, 25,
];

const PC1: [usize; 56] = [
    57, 49, 41, 33, 25, 17, 9, 1, 58, 50, 42, 34, 26, 18, 10, 2, 59, 51, 43, 35, 27, 19, 11, 3, 60,
    52, 44, 36, 63, 55, 47, 39, 31, 23, 15, 7, 62, 54, 46, 38, 30, 22, 14, 6, 61, 53, 45, 37, 29,
    21, 13, 5, 28, 20, 12, 4,
];

const PC2: [usize; 48] = [
    14, 17, 11, 24, 1, 5, 3, 28, 15, 6, 21, 10, 23, 19, 12, 4, 26, 8, 16, 7, 27, 20, 13, 2, 41, 52,
    31, 37, 47, 55, 30, 40, 51, 45, 33, 48, 44, 49, 39, 56, 34, 53, 46, 42, 50, 36, 29, 32,
];

const SHIFTS: [usize; 16] = [1, 1, 2, 2, 2, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2, 1];
