//! SM4 on plain columns, with a word of a different block in each 32 bits of a vector.

use core::ops::BitXor;

use super::{Affine, CK, FK};
use crate::batch::column::{Column, LANES};
use crate::batch::kernel::{Job, Mode};

/// The maps around an inversion in the field of AES.
pub(in crate::batch) const INTO_AES: Affine =
    Affine { rows: [0x46, 0x24, 0x0C, 0x08, 0xC8, 0x92, 0x0B, 0xA0], constant: 0xF4 };
pub(in crate::batch) const FROM_AES: Affine =
    Affine { rows: [0x1A, 0x07, 0xE8, 0x06, 0x62, 0x2C, 0xDC, 0x82], constant: 0xD3 };

/// A set of vector instructions. A value of it proves that the processor has them.
pub(in crate::batch) trait Simd: Copy {
    type Vector: Copy;
    /// The number of 32-bit words in a vector.
    const WIDTH: usize;

    fn splat(self, word: u32) -> Self::Vector;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn rotate_left(self, words: Self::Vector, count: u32) -> Self::Vector;
    /// Puts every byte through the S-box.
    fn substitute(self, vectors: &mut [Self::Vector; DEPTH]);
    /// The vector at the start of `memory`.
    fn load(self, memory: &[u64]) -> Self::Vector;
    fn store(self, vector: Self::Vector, memory: &mut [u64]);
    /// Sorts lanes of two big-endian words into their first words and their second words.
    fn unzip(self, lanes: [Self::Vector; 2]) -> [Self::Vector; 2];
    /// Undoes [`unzip`](Self::unzip).
    fn zip(self, words: [Self::Vector; 2]) -> [Self::Vector; 2];
}

/// The number of vectors in flight, since each step must wait for the one before.
pub(in crate::batch) const DEPTH: usize = 4;

#[inline(always)]
pub(in crate::batch) fn run<S: Simd>(simd: S, job: Job<'_>) {
    let strip = DEPTH * S::WIDTH;
    for lane in (0..job.lanes).step_by(strip) {
        let round_keys = job.round_keys.get(
            strip / 32,
            #[inline(always)]
            |round_keys| expand(load(simd, job.key, lane), round_keys),
        );
        let mut chained = [Word::splat(simd, 0); 4];
        for block in job.blocks.chunks_exact_mut(2) {
            let mut state = load(simd, block, lane);
            if job.mode == Mode::Chain {
                for word in 0..4 {
                    state[word] = state[word] ^ chained[word];
                }
            }
            chained = crypt(state, round_keys, job.mode == Mode::Decrypt);
            store(chained, block, lane);
        }
    }
}

#[inline(always)]
fn expand<S: Simd>(key: [Word<S>; 4], round_keys: &mut [Column]) {
    let simd = key[0].simd;
    let mut state = key;
    for word in 0..4 {
        state[word] = key[word] ^ Word::splat(simd, FK[word]);
    }
    rounds(
        state,
        #[inline(always)]
        |round, word, others| {
            let t = (others ^ Word::splat(simd, CK[round])).substitute();
            let round_key = word ^ t ^ t.rotate_left(13) ^ t.rotate_left(23);
            let (column, start) = place::<S>(round);
            round_key.store(&mut round_keys[column].lanes_mut()[start..]);
            round_key
        },
    );
}

#[inline(always)]
fn crypt<S: Simd>(block: [Word<S>; 4], round_keys: &[Column], backwards: bool) -> [Word<S>; 4] {
    let [a, b, c, d] = rounds(
        block,
        #[inline(always)]
        |round, word, others| {
            let (column, start) = place::<S>(if backwards { 31 - round } else { round });
            let t =
                (others ^ Word::load(word.simd, &round_keys[column].lanes()[start..])).substitute();
            // Rotations by 2, 10 and 18 share one, which leaves the rest to byte shuffles.
            let shared = (t ^ t.rotate_left(8) ^ t.rotate_left(16)).rotate_left(2);
            word ^ t ^ t.rotate_left(24) ^ shared
        },
    );
    [d, c, b, a]
}

/// The 32 rounds. `next` makes a new word of the round's number, the oldest word, and the XOR of
/// the other three.
#[inline(always)]
fn rounds<S: Simd>(
    [mut a, mut b, mut c, mut d]: [Word<S>; 4],
    mut next: impl FnMut(usize, Word<S>, Word<S>) -> Word<S>,
) -> [Word<S>; 4] {
    for four in 0..8 {
        a = next(4 * four, a, b ^ (c ^ d));
        b = next(4 * four + 1, b, a ^ (c ^ d));
        c = next(4 * four + 2, c, d ^ (a ^ b));
        d = next(4 * four + 3, d, c ^ (a ^ b));
    }
    [a, b, c, d]
}

/// The column that keeps a round key, and where in it.
#[inline(always)]
fn place<S: Simd>(round: usize) -> (usize, usize) {
    let start = round * DEPTH * S::WIDTH / 2;
    (start / LANES, start % LANES)
}

/// The four words of the blocks or keys in the strip that starts at `lane`.
#[inline(always)]
fn load<S: Simd>(simd: S, columns: &[Column], lane: usize) -> [Word<S>; 4] {
    let mut words = [Word::splat(simd, 0); 4];
    for half in 0..2 {
        for vector in 0..DEPTH {
            let lanes = &columns[half].lanes()[lane + vector * S::WIDTH..];
            let pair = simd.unzip([simd.load(lanes), simd.load(&lanes[S::WIDTH / 2..])]);
            [words[2 * half].vectors[vector], words[2 * half + 1].vectors[vector]] = pair;
        }
    }
    words
}

#[inline(always)]
fn store<S: Simd>(words: [Word<S>; 4], columns: &mut [Column], lane: usize) {
    let simd = words[0].simd;
    for half in 0..2 {
        for vector in 0..DEPTH {
            let lanes = &mut columns[half].lanes_mut()[lane + vector * S::WIDTH..];
            let pair = [words[2 * half].vectors[vector], words[2 * half + 1].vectors[vector]];
            let [first, second] = simd.zip(pair);
            simd.store(first, lanes);
            simd.store(second, &mut lanes[S::WIDTH / 2..]);
        }
    }
}

/// A word of each lane of a strip of `DEPTH * WIDTH` lanes.
#[derive(Clone, Copy)]
struct Word<S: Simd> {
    simd: S,
    vectors: [S::Vector; DEPTH],
}

impl<S: Simd> Word<S> {
    #[inline(always)]
    fn splat(simd: S, word: u32) -> Self {
        Self { simd, vectors: [simd.splat(word); DEPTH] }
    }

    #[inline(always)]
    fn load(simd: S, memory: &[u64]) -> Self {
        let mut word = Self::splat(simd, 0);
        for vector in 0..DEPTH {
            word.vectors[vector] = simd.load(&memory[vector * S::WIDTH / 2..]);
        }
        word
    }

    #[inline(always)]
    fn store(self, memory: &mut [u64]) {
        for vector in 0..DEPTH {
            self.simd.store(self.vectors[vector], &mut memory[vector * S::WIDTH / 2..]);
        }
    }

    #[inline(always)]
    fn rotate_left(mut self, count: u32) -> Self {
        for vector in &mut self.vectors {
            *vector = self.simd.rotate_left(*vector, count);
        }
        self
    }

    #[inline(always)]
    fn substitute(mut self) -> Self {
        self.simd.substitute(&mut self.vectors);
        self
    }
}

impl<S: Simd> BitXor for Word<S> {
    type Output = Self;

    #[inline(always)]
    fn bitxor(mut self, other: Self) -> Self {
        for vector in 0..DEPTH {
            self.vectors[vector] = self.simd.xor(self.vectors[vector], other.vectors[vector]);
        }
        self
    }
}
