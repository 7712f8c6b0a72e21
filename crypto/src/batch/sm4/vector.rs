//! SM4 on plain columns, with a word of a different block in each 32 bits of a vector.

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
    fn substitute(self, words: Self::Vector) -> Self::Vector;
    /// The vector at the start of `memory`.
    fn load(self, memory: &[u64]) -> Self::Vector;
    fn store(self, vector: Self::Vector, memory: &mut [u64]);
    /// Sorts lanes of two big-endian words into their first words and their second words.
    fn unzip(self, lanes: [Self::Vector; 2]) -> [Self::Vector; 2];
    /// Undoes [`unzip`](Self::unzip).
    fn zip(self, words: [Self::Vector; 2]) -> [Self::Vector; 2];
}

/// The number of vectors in flight, since each round must wait for the one before.
const DEPTH: usize = 4;

/// The four words of the blocks or keys of a strip of `DEPTH * WIDTH` lanes.
type State<S> = [[<S as Simd>::Vector; 4]; DEPTH];

#[inline(always)]
pub(in crate::batch) fn run<S: Simd>(simd: S, job: Job<'_>) {
    let strip = DEPTH * S::WIDTH;
    for lane in (0..job.lanes).step_by(strip) {
        let round_keys = job.round_keys.get(
            strip / 32,
            #[inline(always)]
            |round_keys| expand(simd, load(simd, job.key, lane), round_keys),
        );
        let mut chained = [[simd.splat(0); 4]; DEPTH];
        for block in job.blocks.chunks_exact_mut(2) {
            let mut state = load(simd, block, lane);
            if job.mode == Mode::Chain {
                for (word, last) in state.as_flattened_mut().iter_mut().zip(chained.as_flattened())
                {
                    *word = simd.xor(*word, *last);
                }
            }
            chained = crypt(simd, state, round_keys, job.mode == Mode::Decrypt);
            store(simd, chained, block, lane);
        }
    }
}

/// Runs `$body` for the 32 rounds of each vector. Four rounds are written out, so that the words
/// take turns in their registers and none is moved.
macro_rules! for_each_round {
    ($state:ident, |$round:ident, $vector:ident, $word:ident, $others:ident| $body:block) => {
        for four in 0..8 {
            for_each_round!(@ four, [0 1 2 3], $state, $round, $vector, $word, $others, $body);
        }
    };
    (@ $four:ident, [$($turn:literal)*], $state:ident, $round:ident, $vector:ident, $word:ident,
        $others:ident, $body:block) => {$(
        let $round: usize = 4 * $four + $turn;
        for ($vector, words) in $state.iter_mut().enumerate() {
            let $others = [words[($turn + 1) % 4], words[($turn + 2) % 4], words[($turn + 3) % 4]];
            let $word = &mut words[$turn];
            $body
        }
    )*};
}

#[inline(always)]
fn expand<S: Simd>(simd: S, mut state: State<S>, round_keys: &mut [Column]) {
    for words in &mut state {
        for (word, constant) in words.iter_mut().zip(FK) {
            *word = simd.xor(*word, simd.splat(constant));
        }
    }
    for_each_round!(state, |round, vector, word, others| {
        let t = substitute(simd, others, simd.splat(CK[round]));
        let rotations = simd.xor(simd.rotate_left(t, 13), simd.rotate_left(t, 23));
        *word = simd.xor(simd.xor(*word, t), rotations);
        let (column, start) = place::<S>(round, vector);
        simd.store(*word, &mut round_keys[column].lanes_mut()[start..]);
    });
}

#[inline(always)]
fn crypt<S: Simd>(simd: S, mut state: State<S>, round_keys: &[Column], back: bool) -> State<S> {
    for_each_round!(state, |round, vector, word, others| {
        let (column, start) = place::<S>(if back { 31 - round } else { round }, vector);
        let t = substitute(simd, others, simd.load(&round_keys[column].lanes()[start..]));
        // Rotations by 2, 10 and 18 share one, which leaves the rest to byte shuffles.
        let bytes = simd.xor(simd.xor(t, simd.rotate_left(t, 8)), simd.rotate_left(t, 16));
        let rotations = simd.xor(simd.rotate_left(bytes, 2), simd.rotate_left(t, 24));
        *word = simd.xor(simd.xor(*word, t), rotations);
    });
    state.iter_mut().for_each(|words| words.reverse());
    state
}

#[inline(always)]
fn substitute<S: Simd>(simd: S, [a, b, c]: [S::Vector; 3], key: S::Vector) -> S::Vector {
    simd.substitute(simd.xor(simd.xor(simd.xor(a, b), key), c))
}

/// The column that keeps a round key, and where in it.
#[inline(always)]
fn place<S: Simd>(round: usize, vector: usize) -> (usize, usize) {
    let (vector_len, round_len) = (S::WIDTH / 2, DEPTH * S::WIDTH / 2);
    let rounds = LANES / round_len;
    (round / rounds, round % rounds * round_len + vector * vector_len)
}

#[inline(always)]
fn load<S: Simd>(simd: S, columns: &[Column], lane: usize) -> State<S> {
    let mut state = [[simd.splat(0); 4]; DEPTH];
    for (vector, words) in state.iter_mut().enumerate() {
        for (half, pair) in words.as_chunks_mut().0.iter_mut().enumerate() {
            let lanes = &columns[half].lanes()[lane + vector * S::WIDTH..];
            *pair = simd.unzip([simd.load(lanes), simd.load(&lanes[S::WIDTH / 2..])]);
        }
    }
    state
}

#[inline(always)]
fn store<S: Simd>(simd: S, state: State<S>, columns: &mut [Column], lane: usize) {
    for (vector, words) in state.iter().enumerate() {
        for (half, pair) in words.as_chunks().0.iter().enumerate() {
            let lanes = &mut columns[half].lanes_mut()[lane + vector * S::WIDTH..];
            let [first, second] = simd.zip(*pair);
            simd.store(first, lanes);
            simd.store(second, &mut lanes[S::WIDTH / 2..]);
        }
    }
}
