//! What a backend provides.

use alloc::vec::Vec;

use super::column::Column;
use super::{des, sm4};
use crate::Cipher;

/// The functions that are compiled once for each set of instructions.
pub(super) struct Kernels {
    pub(super) name: &'static str,
    pub(super) transpose: fn(&mut Column),
    pub(super) des: fn(Job<'_>),
    pub(super) sm4: fn(Job<'_>),
    /// Whether `sm4` takes sliced columns, as DES always does.
    pub(super) sm4_is_sliced: bool,
    /// The number of keys from which a whole group is quicker than one key after another.
    pub(super) des_pays_from: usize,
    pub(super) sm4_pays_from: usize,
}

pub(super) static PORTABLE: Kernels = Kernels {
    name: "portable",
    transpose: Column::transpose,
    des: |job| des::run(des::portable_round, job),
    sm4: sm4::bitsliced::run,
    sm4_is_sliced: true,
    des_pays_from: 16,
    sm4_pays_from: 112,
};

/// The kernels that this processor can run, fastest first.
pub(super) fn available() -> impl Iterator<Item = &'static Kernels> {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    let native = super::x86::available();
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
    let native = core::iter::empty();
    native.chain([&PORTABLE])
}

impl Kernels {
    pub(super) fn is_sliced(&self, cipher: Cipher) -> bool {
        cipher != Cipher::Sm4 || self.sm4_is_sliced
    }

    /// Turns plain columns into the form that `cipher` works on, or back.
    pub(super) fn convert(&self, cipher: Cipher, columns: &mut [Column]) {
        if self.is_sliced(cipher) {
            columns.iter_mut().for_each(self.transpose);
        }
    }

    pub(super) fn run(&self, cipher: Cipher, job: Job<'_>) {
        if cipher == Cipher::Sm4 { (self.sm4)(job) } else { (self.des)(job) }
    }
}

/// Blocks to put through a cipher in place, for one group.
pub(super) struct Job<'a> {
    pub(super) mode: Mode,
    pub(super) key: &'a [Column],
    pub(super) blocks: &'a mut [Column],
    /// The number of lanes in use. The others may be skipped.
    #[allow(dead_code, reason = "only the kernels of some targets skip lanes")]
    pub(super) lanes: usize,
    pub(super) round_keys: &'a mut RoundKeys,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Encrypt,
    Decrypt,
    /// CBC encryption with a zero initial value.
    Chain,
}

/// Room for round keys, which lasts from group to group.
pub(super) struct RoundKeys {
    columns: Vec<Column>,
    /// Whether every lane of every group has the same key.
    shared: bool,
}

impl RoundKeys {
    pub(super) fn new(shared: bool) -> Self {
        Self { columns: Vec::new(), shared }
    }

    /// `count` columns of round keys, which `expand` writes unless the last ones still hold.
    #[inline(always)]
    pub(super) fn get(&mut self, count: usize, expand: impl FnOnce(&mut [Column])) -> &[Column] {
        let first = self.columns.is_empty();
        if first {
            self.columns = Column::zeros(count);
        }
        if first || !self.shared {
            expand(&mut self.columns);
        }
        &self.columns
    }
}
