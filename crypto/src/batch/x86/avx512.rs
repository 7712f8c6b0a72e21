//! AVX-512, with GFNI for the S-box of SM4.

use core::arch::x86_64::*;

use super::SWAP_BYTES;
use crate::batch::column::{Column, Planes};
use crate::batch::des;
use crate::batch::kernel::{Job, Kernels};
use crate::batch::sm4::vector::{self, DEPTH, FROM_AES, INTO_AES, Simd};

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
}

impl Simd for Avx512 {
    type Vector = __m512i;
    const WIDTH: usize = 16;

    #[inline(always)]
    fn splat(self, word: u32) -> __m512i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm512_set1_epi32(word.cast_signed()) }
    }

    #[inline(always)]
    fn xor(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm512_xor_si512(a, b) }
    }

    #[inline(always)]
    fn rotate_left(self, words: __m512i, count: u32) -> __m512i {
        // SAFETY: `self` proves the instructions.
        unsafe { _mm512_rolv_epi32(words, self.splat(count)) }
    }

    #[inline(always)]
    fn substitute(self, vectors: &mut [__m512i; DEPTH]) {
        for vector in vectors {
            // SAFETY: `self` proves the instructions.
            *vector = unsafe {
                let into = _mm512_set1_epi64(i64::from_be_bytes(INTO_AES.rows));
                let from = _mm512_set1_epi64(i64::from_be_bytes(FROM_AES.rows));
                let mapped =
                    _mm512_gf2p8affine_epi64_epi8::<{ INTO_AES.constant as i32 }>(*vector, into);
                _mm512_gf2p8affineinv_epi64_epi8::<{ FROM_AES.constant as i32 }>(mapped, from)
            };
        }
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
    fn unzip(self, [a, b]: [__m512i; 2]) -> [__m512i; 2] {
        // SAFETY: `self` proves the instructions.
        unsafe {
            let (a, b) = (_mm512_castsi512_ps(a), _mm512_castsi512_ps(b));
            let first = _mm512_castps_si512(_mm512_shuffle_ps::<0b10_00_10_00>(a, b));
            let second = _mm512_castps_si512(_mm512_shuffle_ps::<0b11_01_11_01>(a, b));
            [self.swap_bytes(first), self.swap_bytes(second)]
        }
    }

    #[inline(always)]
    fn zip(self, [first, second]: [__m512i; 2]) -> [__m512i; 2] {
        let (first, second) = (self.swap_bytes(first), self.swap_bytes(second));
        // SAFETY: `self` proves the instructions.
        unsafe { [_mm512_unpacklo_epi32(first, second), _mm512_unpackhi_epi32(first, second)] }
    }
}
