//! AVX-512, with GFNI for the S-box of SM4.

use core::arch::x86_64::*;

use crate::batch::column::{Column, Planes};
use crate::batch::des;
use crate::batch::kernel::{Job, Kernels};
use crate::batch::sm4::vector::{
    self, DEPTH, FROM_AES, INTO_AES, KEY_ROTATIONS, ROUND_ROTATIONS, Simd, Vectors,
};

// Enabling AVX-512 F lets the compiler use AVX2 and FMA too, which a hypervisor may have masked.
cpufeatures::new!(has_avx512, "avx2", "fma", "avx512f", "avx512bw", "gfni");

pub(super) fn detect() -> Option<&'static Kernels> {
    static KERNELS: Kernels = Kernels {
        name: "avx512",
        // SAFETY: these kernels leave this function only if the processor has AVX-512 F.
        transpose: |column| unsafe { transpose(column) },
        // SAFETY: as for `transpose`.
        des: |job| unsafe { run_des(job) },
        // SAFETY: they leave only if it has AVX-512 BW and GFNI too.
        sm4: |job| unsafe { sm4(job) },
        sm4_is_sliced: false,
        des_pays_from: 6,
        sm4_pays_from: 8,
    };
    has_avx512::get().then_some(&KERNELS)
}

#[target_feature(enable = "avx512f")]
fn transpose(column: &mut Column) {
    column.transpose();
}

#[target_feature(enable = "avx512f")]
fn run_des(job: Job<'_>) {
    des::run(|left, right, key, subkey| des_round(left, right, key, subkey), job);
}

#[inline(never)]
#[target_feature(enable = "avx512f")]
fn des_round(left: &mut Planes, right: &Planes, key: &Column, subkey: &des::Subkey) {
    des::round(left, right, key, subkey);
}

#[target_feature(enable = "avx512f,avx512bw,gfni")]
fn sm4(job: Job<'_>) {
    vector::run(Avx512, job);
}

/// Each 32 bits of a vector hold a word of another lane.
///
/// Only [`sm4`] makes one, so the processor has AVX-512 F and BW, and GFNI.
#[derive(Clone, Copy)]
struct Avx512;

impl Avx512 {
    #[inline(always)]
    fn swap_bytes(self, words: __m512i) -> __m512i {
        // SAFETY: `self` proves the instructions, and the load reads the array's 16 bytes.
        unsafe {
            let order = _mm_loadu_si128(SWAP_BYTES.as_ptr().cast());
            _mm512_shuffle_epi8(words, _mm512_broadcast_i32x4(order))
        }
    }

    /// Puts every byte through the S-box, and XORs each word with rotations of itself.
    #[inline(always)]
    fn substitute_and_mix<const N: usize>(
        self,
        mut word: Vectors<Self>,
        rotations: [u32; N],
    ) -> Vectors<Self> {
        for vector in &mut word {
            // SAFETY: `self` proves the instructions.
            unsafe {
                let into = _mm512_set1_epi64(i64::from_be_bytes(INTO_AES.rows));
                let from = _mm512_set1_epi64(i64::from_be_bytes(FROM_AES.rows));
                let mapped =
                    _mm512_gf2p8affine_epi64_epi8::<{ INTO_AES.constant as i32 }>(*vector, into);
                let substituted =
                    _mm512_gf2p8affineinv_epi64_epi8::<{ FROM_AES.constant as i32 }>(mapped, from);
                *vector = substituted;
                for count in rotations {
                    let count = _mm512_set1_epi32(count.cast_signed());
                    *vector = self.xor(*vector, _mm512_rolv_epi32(substituted, count));
                }
            }
        }
        word
    }
}

impl Simd for Avx512 {
    type Vector = __m512i;
    const WIDTH: usize = 16;
    const BIAS: u32 = 0;

    #[inline(always)]
    fn splat(self, word: u32) -> Vectors<Self> {
        // SAFETY: `self` proves the instructions.
        [unsafe { _mm512_set1_epi32(word.cast_signed()) }; DEPTH]
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm512_xor_si512(a, b) }
    }

    #[inline(always)]
    fn transform(self, word: Vectors<Self>) -> Vectors<Self> {
        self.substitute_and_mix(word, ROUND_ROTATIONS)
    }

    #[inline(always)]
    fn transform_key(self, word: Vectors<Self>) -> Vectors<Self> {
        self.substitute_and_mix(word, KEY_ROTATIONS)
    }

    #[inline(always)]
    fn load(self, memory: &[u64]) -> __m512i {
        let memory = &memory[..8];
        // SAFETY: `self` proves the instructions, and `memory` has the 64 bytes that are read.
        unsafe { _mm512_loadu_si512(memory.as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, vector: __m512i, memory: &mut [u64]) {
        let memory = &mut memory[..8];
        // SAFETY: `self` proves the instructions, and `memory` has the 64 bytes that are written.
        unsafe { _mm512_storeu_si512(memory.as_mut_ptr().cast(), vector) }
    }

    #[inline(always)]
    fn unzip(self, [mut a, mut b]: [Vectors<Self>; 2]) -> [Vectors<Self>; 2] {
        for (a, b) in a.iter_mut().zip(&mut b) {
            // SAFETY: `self` proves the instructions.
            unsafe {
                let (low, high) = (_mm512_castsi512_ps(*a), _mm512_castsi512_ps(*b));
                let first = _mm512_castps_si512(_mm512_shuffle_ps::<0b10_00_10_00>(low, high));
                let second = _mm512_castps_si512(_mm512_shuffle_ps::<0b11_01_11_01>(low, high));
                (*a, *b) = (self.swap_bytes(first), self.swap_bytes(second));
            }
        }
        [a, b]
    }

    #[inline(always)]
    fn zip(self, [mut a, mut b]: [Vectors<Self>; 2]) -> [Vectors<Self>; 2] {
        for (a, b) in a.iter_mut().zip(&mut b) {
            let (first, second) = (self.swap_bytes(*a), self.swap_bytes(*b));
            // SAFETY: `self` proves the instructions.
            unsafe {
                *a = _mm512_unpacklo_epi32(first, second);
                *b = _mm512_unpackhi_epi32(first, second);
            }
        }
        [a, b]
    }
}

/// For a byte shuffle: reverses the bytes of each 32-bit word.
const SWAP_BYTES: [u8; 16] = [3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12];
