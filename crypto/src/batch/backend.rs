use core::fmt;

use super::kernel::{self, Kernels};
use crate::Cipher;

/// The instructions that a batch runs on. All backends give the same results.
///
/// | Name | Needs | DES and 3DES | SM4 |
/// |---|---|---|---|
/// | `avx512` | AVX-512 F and BW, GFNI | bitsliced | S-box by GFNI |
/// | `avx2-vaes` | AVX2, VAES | bitsliced | S-box by VAES |
/// | `avx2` | AVX2, AES-NI | bitsliced | S-box by AES-NI |
/// | `portable` | nothing | bitsliced | bitsliced |
#[derive(Clone, Copy, Default)]
pub struct Backend(Option<&'static Kernels>);

impl Backend {
    /// The [`fastest`](Self::fastest) backend, or one key after another when there are too few
    /// for it to pay. This is the default.
    pub const AUTO: Self = Self(None);

    /// Plain Rust, which the compiler turns into the vectors that the target always has.
    pub const PORTABLE: Self = Self(Some(&kernel::PORTABLE));

    /// The backends that this processor can run, fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        kernel::available().map(|kernels| Self(Some(kernels)))
    }

    /// The fastest backend that this processor can run.
    pub fn fastest() -> Self {
        Self::available().next().unwrap_or(Self::PORTABLE)
    }

    /// The backend's name in the table above, or `auto`.
    pub fn name(self) -> &'static str {
        self.0.map_or("auto", |kernels| kernels.name)
    }

    /// The kernels for `count` keys, unless they are better taken one after another.
    pub(super) fn kernels(self, cipher: Cipher, count: usize) -> Option<&'static Kernels> {
        let kernels = self.0.or(Self::fastest().0)?;
        let pays_from = match cipher {
            Cipher::Des | Cipher::TripleDes => kernels.des_pays_from,
            Cipher::Sm4 => kernels.sm4_pays_from,
            Cipher::Aes => return None,
        };
        (self.0.is_some() || count >= pays_from).then_some(kernels)
    }
}

impl PartialEq for Backend {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Backend {}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Backend({self})")
    }
}
