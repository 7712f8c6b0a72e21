//! SM4 on plain columns, for any set of vector instructions, a *strip* of lanes at a time.

use core::ops::BitXor;

use super::{Affine, CK, FK};
use crate::batch::column::{Column, LANES};
use crate::batch::kernel::{Job, Mode};

/// The maps around an inversion in the field of AES.
pub(in crate::batch) const INTO_AES: Affine =
    Affine { rows: [0x46, 0x24, 0x0C, 0x08, 0xC8, 0x92, 0x0B, 0xA0], constant: 0xF4 };
pub(in crate::batch) const FROM_AES: Affine =
    Affine { rows: [0x1A, 0x07, 0xE8, 0x06, 0x62, 0x2C, 0xDC, 0x82], constant: 0xD3 };

/// The linear maps L and L′ XOR a word with these rotations of it to the left.
pub(in crate::batch) const ROUND_ROTATIONS: [u32; 4] = [2, 10, 18, 24];
pub(in crate::batch) const KEY_ROTATIONS: [u32; 2] = [13, 23];

/// A set of vector instructions. A value of it proves that the processor has them.
///
/// It keeps the words of a strip in a form of its choice, which must be linear.
pub(in crate::batch) trait Simd: Copy {
    type Vector: Copy;
    /// The number of 32-bit words in a vector.
    const WIDTH: usize;
    /// A word that both transforms expect XORed into their input. Round keys carry it for free.
    const BIAS: u32;

    /// A public `word` in every lane.
    fn splat(self, word: u32) -> Vectors<Self>;
    fn xor(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The transform T of the rounds: the S-box, then the linear map L.
    fn transform(self, word: Vectors<Self>) -> Vectors<Self>;
    /// The transform T′ of the key schedule.
    fn transform_key(self, word: Vectors<Self>) -> Vectors<Self>;
    /// The vector at the start of `memory`.
    fn load(self, memory: &[u64]) -> Self::Vector;
    fn store(self, vector: Self::Vector, memory: &mut [u64]);
    /// Sorts lanes of two big-endian words into their first words and their second words.
    fn unzip(self, lanes: [Vectors<Self>; 2]) -> [Vectors<Self>; 2];
    /// Undoes [`unzip`](Self::unzip).
    fn zip(self, words: [Vectors<Self>; 2]) -> [Vectors<Self>; 2];
}

/// The number of vectors in flight, since each step must wait for the one before.
pub(in crate::batch) const DEPTH: usize = 8;

/// 32 bits of each lane of a strip of `DEPTH * WIDTH` lanes.
pub(in crate::batch) type Vectors<S> = [<S as Simd>::Vector; DEPTH];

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
            let input = others ^ Word::splat(simd, CK[round] ^ S::BIAS);
            let round_key = word ^ Word { simd, vectors: simd.transform_key(input.vectors) };
            let (column, start) = place::<S>(round);
            let biased = round_key ^ Word::splat(simd, S::BIAS);
            biased.store(&mut round_keys[column].lanes_mut()[start..]);
            round_key
        },
    );
}

#[inline(always)]
fn crypt<S: Simd>(block: [Word<S>; 4], round_keys: &[Column], backwards: bool) -> [Word<S>; 4] {
    let simd = block[0].simd;
    let [a, b, c, d] = rounds(
        block,
        #[inline(always)]
        |round, word, others| {
            let (column, start) = place::<S>(if backwards { 31 - round } else { round });
            let input = others ^ Word::load(simd, &round_keys[column].lanes()[start..]);
            word ^ Word { simd, vectors: simd.transform(input.vectors) }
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
    let start = round * Word::<S>::LEN;
    (start / LANES, start % LANES)
}

/// The four words of the blocks or keys in the strip that starts at `lane`.
#[inline(always)]
fn load<S: Simd>(simd: S, columns: &[Column], lane: usize) -> [Word<S>; 4] {
    let mut words = [Word::splat(simd, 0); 4];
    for half in 0..2 {
        let lanes = &columns[half].lanes()[lane..];
        let (low, high) = (Word::load(simd, lanes), Word::load(simd, &lanes[Word::<S>::LEN..]));
        [words[2 * half].vectors, words[2 * half + 1].vectors] =
            simd.unzip([low.vectors, high.vectors]);
    }
    words
}

#[inline(always)]
fn store<S: Simd>(words: [Word<S>; 4], columns: &mut [Column], lane: usize) {
    let simd = words[0].simd;
    for half in 0..2 {
        let lanes = &mut columns[half].lanes_mut()[lane..];
        let [low, high] = simd.zip([words[2 * half].vectors, words[2 * half + 1].vectors]);
        Word { simd, vectors: low }.store(lanes);
        Word { simd, vectors: high }.store(&mut lanes[Word::<S>::LEN..]);
    }
}

/// A word of each lane of a strip.
#[derive(Clone, Copy)]
struct Word<S: Simd> {
    simd: S,
    vectors: Vectors<S>,
}

impl<S: Simd> Word<S> {
    /// Its size in `u64`s.
    const LEN: usize = DEPTH * S::WIDTH / 2;

    #[inline(always)]
    fn splat(simd: S, word: u32) -> Self {
        Self { simd, vectors: simd.splat(word) }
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
