//! AVX2, with AES-NI or VAES for the S-box of SM4.
//!
//! The last round of AES has the inversion that SM4 needs. The affine maps around it are looked up
//! by nibble with a byte shuffle, in a register, so that no address depends on a secret.

use core::arch::x86_64::*;

use super::SWAP_BYTES;
use crate::batch::column::{Column, Planes};
use crate::batch::des;
use crate::batch::kernel::{Job, Kernels};
use crate::batch::sm4::Affine;
use crate::batch::sm4::vector::{self, DEPTH, FROM_AES, INTO_AES, Simd};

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
    fn shuffle(self, bytes: __m256i, order: [u8; 16]) -> __m256i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm256_shuffle_epi8(bytes, self.twice(order)) }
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

    /// SubBytes and ShiftRows of AES.
    #[inline(always)]
    fn last_aes_round(self, bytes: __m256i) -> __m256i {
        // SAFETY: `self` proves the instructions, those of VAES in the branch that has them.
        unsafe {
            if VAES {
                return _mm256_aesenclast_epi128(bytes, _mm256_setzero_si256());
            }
            let (low, high) = (_mm256_castsi256_si128(bytes), _mm256_extracti128_si256::<1>(bytes));
            let zero = _mm_setzero_si128();
            _mm256_set_m128i(_mm_aesenclast_si128(high, zero), _mm_aesenclast_si128(low, zero))
        }
    }
}

impl<const VAES: bool> Simd for Avx2<VAES> {
    type Vector = __m256i;
    const WIDTH: usize = 8;

    #[inline(always)]
    fn splat(self, word: u32) -> __m256i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm256_set1_epi32(word.cast_signed()) }
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm256_xor_si256(a, b) }
    }

    #[inline(always)]
    fn rotate_left(self, words: __m256i, count: u32) -> __m256i {
        if count.is_multiple_of(8) {
            return self.shuffle(words, ROTATE_BYTES[count as usize / 8]);
        }
        // SAFETY: `self` proves the instructions.
        unsafe {
            let up = _mm256_sllv_epi32(words, self.splat(count));
            _mm256_or_si256(up, _mm256_srlv_epi32(words, self.splat(32 - count)))
        }
    }

    #[inline(always)]
    fn substitute(self, vectors: &mut [__m256i; DEPTH]) {
        for vector in &mut *vectors {
            *vector = self.last_aes_round(self.map(*vector, BEFORE_AES));
        }
        for vector in vectors {
            *vector = self.shuffle(self.map(*vector, AFTER_AES), UNSHIFT_ROWS);
        }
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
    fn unzip(self, [a, b]: [__m256i; 2]) -> [__m256i; 2] {
        // SAFETY: `self` proves the instructions.
        unsafe {
            let (a, b) = (_mm256_castsi256_ps(a), _mm256_castsi256_ps(b));
            let first = _mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(a, b));
            let second = _mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(a, b));
            [self.shuffle(first, SWAP_BYTES), self.shuffle(second, SWAP_BYTES)]
        }
    }

    #[inline(always)]
    fn zip(self, [first, second]: [__m256i; 2]) -> [__m256i; 2] {
        let (first, second) = (self.shuffle(first, SWAP_BYTES), self.shuffle(second, SWAP_BYTES));
        // SAFETY: `self` proves the instructions.
        unsafe { [_mm256_unpacklo_epi32(first, second), _mm256_unpackhi_epi32(first, second)] }
    }
}

/// For a byte shuffle: rotates each word left by 0 to 3 bytes.
const ROTATE_BYTES: [[u8; 16]; 4] = [
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15],
    [3, 0, 1, 2, 7, 4, 5, 6, 11, 8, 9, 10, 15, 12, 13, 14],
    [2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13],
    [1, 2, 3, 0, 5, 6, 7, 4, 9, 10, 11, 8, 13, 14, 15, 12],
];

const UNSHIFT_ROWS: [u8; 16] = [0, 13, 10, 7, 4, 1, 14, 11, 8, 5, 2, 15, 12, 9, 6, 3];

/// Undoes the affine map that follows the inversion in the S-box of AES.
const UNDO_AES: Affine =
    Affine { rows: [0xA4, 0x49, 0x92, 0x25, 0x4A, 0x94, 0x29, 0x52], constant: 0x05 };

const BEFORE_AES: Nibbles = nibbles(&[INTO_AES]);
const AFTER_AES: Nibbles = nibbles(&[UNDO_AES, FROM_AES]);

/// An affine map as two tables, for a byte's low and high nibble, whose entries are XORed.
type Nibbles = [[u8; 16]; 2];

const fn nibbles(maps: &[Affine]) -> Nibbles {
    let mut tables = [[0; 16]; 2];
    let mut nibble = 0;
    while nibble < 16 {
        tables[0][nibble as usize] = apply(maps, nibble);
        tables[1][nibble as usize] = apply(maps, nibble << 4) ^ apply(maps, 0);
        nibble += 1;
    }
    tables
}

/// Puts `byte` through each map in turn.
const fn apply(maps: &[Affine], byte: u8) -> u8 {
    let [map, rest @ ..] = maps else { return byte };
    let (mut image, mut bit) = (map.constant, 0);
    while bit < 8 {
        image ^= (((map.rows[bit] & byte).count_ones() % 2 == 1) as u8) << bit;
        bit += 1;
    }
    apply(rest, image)
}
