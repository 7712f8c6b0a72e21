//! AVX2, with AES-NI or VAES for the S-box of SM4.
//!
//! The last round of AES has the inversion that SM4 needs, between affine maps. Here the words of
//! 32 lanes are four vectors, one for each byte, and those bytes are kept in the field of AES. So
//! nothing is left to do before the inversion, and a rotation by bytes is only a choice of vector.
//! All that follows the inversion is looked up by [nibble](super::nibbles).

use core::arch::x86_64::*;

use super::nibbles::{self, Nibbles};
use crate::batch::column::{Column, Planes};
use crate::batch::des;
use crate::batch::kernel::{Job, Kernels};
use crate::batch::sm4::vector::{self, DEPTH, Simd, Vectors};

cpufeatures::new!(has_aes_ni, "avx2", "aes");
cpufeatures::new!(has_vaes, "avx2", "aes", "vaes");

pub(super) fn detect() -> Option<&'static Kernels> {
    has_aes_ni::get().then_some(&WITH_AES_NI)
}

pub(super) fn detect_with_vaes() -> Option<&'static Kernels> {
    has_vaes::get().then_some(&WITH_VAES)
}

static WITH_AES_NI: Kernels = Kernels {
    name: "avx2",
    // SAFETY: these kernels leave the module only if the processor has AVX2.
    transpose: |column| unsafe { transpose(column) },
    // SAFETY: as for `transpose`.
    des: |job| unsafe { run_des(job) },
    // SAFETY: they leave only if it has AES-NI too.
    sm4: |job| unsafe { sm4_with_aes_ni(job) },
    sm4_is_sliced: false,
    des_pays_from: 8,
    sm4_pays_from: 8,
};

static WITH_VAES: Kernels = Kernels {
    name: "avx2-vaes",
    // SAFETY: these kernels leave the module only if the processor has AVX2, AES-NI and VAES.
    sm4: |job| unsafe { sm4_with_vaes(job) },
    ..WITH_AES_NI
};

#[target_feature(enable = "avx2")]
fn transpose(column: &mut Column) {
    column.transpose();
}

#[target_feature(enable = "avx2")]
fn run_des(job: Job<'_>) {
    des::run(|left, right, key, subkey| des_round(left, right, key, subkey), job);
}

#[inline(never)]
#[target_feature(enable = "avx2")]
fn des_round(left: &mut Planes, right: &Planes, key: &Column, subkey: &des::Subkey) {
    des::round(left, right, key, subkey);
}

#[target_feature(enable = "avx2,aes")]
fn sm4_with_aes_ni(job: Job<'_>) {
    vector::run(Avx2::<false>, job);
}

#[target_feature(enable = "avx2,aes,vaes")]
fn sm4_with_vaes(job: Job<'_>) {
    vector::run(Avx2::<true>, job);
}

/// Only the two functions above make one, so the processor has AVX2, AES-NI, and VAES if it says so.
#[derive(Clone, Copy)]
struct Avx2<const VAES: bool>;

impl<const VAES: bool> Avx2<VAES> {
    /// `bytes` in both halves of a vector.
    #[inline(always)]
    fn twice(self, bytes: [u8; 16]) -> __m256i {
        // SAFETY: `self` proves the instructions, and the load reads the array's 16 bytes.
        unsafe { _mm256_broadcastsi128_si256(_mm_loadu_si128(bytes.as_ptr().cast())) }
    }

    #[inline(always)]
    fn map(self, bytes: __m256i, [low, high]: Nibbles) -> __m256i {
        // SAFETY: `self` proves the instructions.
        unsafe {
            let mask = _mm256_set1_epi8(0x0F);
            let shifted = _mm256_srli_epi32::<4>(bytes);
            let low = _mm256_shuffle_epi8(self.twice(low), _mm256_and_si256(bytes, mask));
            let high = _mm256_shuffle_epi8(self.twice(high), _mm256_and_si256(shifted, mask));
            self.xor(low, high)
        }
    }

    /// The S-box of AES: its last round, with ShiftRows undone.
    #[inline(always)]
    fn sub_bytes(self, bytes: __m256i) -> __m256i {
        // SAFETY: `self` proves the instructions, those of VAES in the branch that has them.
        unsafe {
            let bytes = _mm256_shuffle_epi8(bytes, self.twice(UNSHIFT_ROWS));
            if VAES {
                return _mm256_aesenclast_epi128(bytes, _mm256_setzero_si256());
            }
            let (low, high) = (_mm256_castsi256_si128(bytes), _mm256_extracti128_si256::<1>(bytes));
            let zero = _mm_setzero_si128();
            _mm256_set_m128i(_mm_aesenclast_si128(high, zero), _mm_aesenclast_si128(low, zero))
        }
    }

    /// Shuffles the eight vectors of every 32 lanes perfectly.
    ///
    /// A byte's place has three bits for its vector, then four within a half of it, and this
    /// rotates them left by one. Four times sort lanes into bytes, and three more sort them back.
    #[inline(always)]
    fn interleave(self, vectors: [Vectors<Self>; 2]) -> [Vectors<Self>; 2] {
        let ([first, second], mut woven) = (vectors, vectors);
        for place in 0..DEPTH {
            let (a, b) = (first[place], second[place]);
            let pair = &mut woven[place % 4 / 2][place / 4 * 4 + place % 2 * 2..];
            // SAFETY: `self` proves the instructions.
            unsafe { (pair[0], pair[1]) = (_mm256_unpacklo_epi8(a, b), _mm256_unpackhi_epi8(a, b)) }
        }
        woven
    }
}

impl<const VAES: bool> Simd for Avx2<VAES> {
    type Vector = __m256i;
    const WIDTH: usize = 8;
    const BIAS: u32 = u32::from_ne_bytes([nibbles::BIAS; 4]);

    #[inline(always)]
    fn splat(self, word: u32) -> Vectors<Self> {
        // SAFETY: `self` proves the instructions.
        let splat = |byte| unsafe { _mm256_set1_epi32(nibbles::REPEATED[usize::from(byte)]) };
        let [a, b, c, d] = word.to_be_bytes();
        let [a, b, c, d] = [splat(a), splat(b), splat(c), splat(d)];
        [a, b, c, d, a, b, c, d]
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm256_xor_si256(a, b) }
    }

    /// Each of a byte's two middle shares is the sum of its outer two. So a byte of the result is
    /// the sum of all eight outer shares less two, and the middle ones need no look-up.
    #[inline(always)]
    fn transform(self, mut word: Vectors<Self>) -> Vectors<Self> {
        let [own, _, _, last] = nibbles::ROUND_SHARES;
        for byte in &mut word {
            *byte = self.sub_bytes(*byte);
        }
        for bytes in word.as_chunks_mut::<4>().0 {
            let mut less = *bytes;
            for place in 0..4 {
                let above = bytes[(place + 3) % 4];
                less[place] = self.xor(self.map(bytes[place], last), self.map(above, own));
            }
            let all = self.xor(self.xor(less[0], less[1]), self.xor(less[2], less[3]));
            for place in 0..4 {
                bytes[place] = self.xor(all, less[place]);
            }
        }
        word
    }

    #[inline(always)]
    fn transform_key(self, mut word: Vectors<Self>) -> Vectors<Self> {
        for byte in &mut word {
            *byte = self.sub_bytes(*byte);
        }
        let mut sums = self.splat(0);
        for (bytes, sums) in word.as_chunks::<4>().0.iter().zip(sums.as_chunks_mut::<4>().0) {
            for place in 0..4 {
                for up in 0..4 {
                    let share = self.map(bytes[(place + up) % 4], nibbles::KEY_SHARES[up]);
                    sums[place] = self.xor(sums[place], share);
                }
            }
        }
        sums
    }

    #[inline(always)]
    fn load(self, memory: &[u64]) -> __m256i {
        let memory = &memory[..4];
        // SAFETY: `self` proves the instructions, and `memory` has the 32 bytes that are read.
        unsafe { _mm256_loadu_si256(memory.as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, vector: __m256i, memory: &mut [u64]) {
        let memory = &mut memory[..4];
        // SAFETY: `self` proves the instructions, and `memory` has the 32 bytes that are written.
        unsafe { _mm256_storeu_si256(memory.as_mut_ptr().cast(), vector) }
    }

    #[inline(always)]
    fn unzip(self, mut vectors: [Vectors<Self>; 2]) -> [Vectors<Self>; 2] {
        for _ in 0..4 {
            vectors = self.interleave(vectors);
        }
        for bytes in vectors.as_flattened_mut() {
            *bytes = self.map(*bytes, nibbles::INTO_FIELD);
        }
        vectors
    }

    #[inline(always)]
    fn zip(self, mut vectors: [Vectors<Self>; 2]) -> [Vectors<Self>; 2] {
        for bytes in vectors.as_flattened_mut() {
            *bytes = self.map(*bytes, nibbles::OUT_OF_FIELD);
        }
        for _ in 0..3 {
            vectors = self.interleave(vectors);
        }
        vectors
    }
}

/// For a byte shuffle: the inverse of ShiftRows.
const UNSHIFT_ROWS: [u8; 16] = [0, 13, 10, 7, 4, 1, 14, 11, 8, 5, 2, 15, 12, 9, 6, 3];
