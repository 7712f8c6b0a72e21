//! Key bytes, and the RustCrypto cipher that they expand to.

use alloc::boxed::Box;

use cipher::KeyInit;
use once_cell::race::OnceBox;
use zeroize::Zeroize;

use crate::{Cipher, Error};

/// A key's bytes. Each variant is a cipher with one of its key lengths.
#[derive(Clone)]
pub(crate) enum Bytes {
    Des([u8; 8]),
    TripleDes2([u8; 16]),
    TripleDes3([u8; 24]),
    Aes128([u8; 16]),
    Aes192([u8; 24]),
    Aes256([u8; 32]),
    Sm4([u8; 16]),
}

/// The round keys. The ciphers wipe them on drop.
pub(crate) enum Schedule {
    Des(des::Des),
    TripleDes2(des::TdesEde2),
    TripleDes3(des::TdesEde3),
    Aes128(Box<aes::Aes128>),
    Aes192(Box<aes::Aes192>),
    Aes256(Box<aes::Aes256>),
    Sm4(sm4::Sm4),
}

/// Evaluates `$body` with `$cipher` bound to a reference to the concrete cipher of a [`Material`].
macro_rules! with_cipher {
    ($material:expr, |$cipher:ident| $body:expr) => {{
        use $crate::schedule::Schedule;
        match $material.schedule() {
            Schedule::Des($cipher) => $body,
            Schedule::TripleDes2($cipher) => $body,
            Schedule::TripleDes3($cipher) => $body,
            Schedule::Aes128(boxed) => {
                let $cipher = &**boxed;
                $body
            }
            Schedule::Aes192(boxed) => {
                let $cipher = &**boxed;
                $body
            }
            Schedule::Aes256(boxed) => {
                let $cipher = &**boxed;
                $body
            }
            Schedule::Sm4($cipher) => $body,
        }
    }};
}
pub(crate) use with_cipher;

/// What a key keeps on the heap, so that moving the key leaves no copy behind.
pub(crate) struct Material {
    bytes: Bytes,
    /// Expanded on first use: many keys are only derived from, folded or sent to a card.
    schedule: OnceBox<Schedule>,
    /// Single DES under the first 8 bytes, for the retail MAC.
    first_des: OnceBox<des::Des>,
}

impl Material {
    pub(crate) fn new(bytes: Bytes) -> Box<Self> {
        Box::new(Self { bytes, schedule: OnceBox::new(), first_des: OnceBox::new() })
    }

    pub(crate) fn from_slice(cipher: Cipher, key: &[u8]) -> Result<Box<Self>, Error> {
        let bytes = match (cipher, key.len()) {
            (Cipher::Des, _) => key.try_into().map(Bytes::Des),
            (Cipher::TripleDes, 24) => key.try_into().map(Bytes::TripleDes3),
            (Cipher::TripleDes, _) => key.try_into().map(Bytes::TripleDes2),
            (Cipher::Aes, 32) => key.try_into().map(Bytes::Aes256),
            (Cipher::Aes, 24) => key.try_into().map(Bytes::Aes192),
            (Cipher::Aes, _) => key.try_into().map(Bytes::Aes128),
            (Cipher::Sm4, _) => key.try_into().map(Bytes::Sm4),
        };
        bytes.map(Self::new).map_err(|_| Error::KeyLength { cipher, found: key.len() })
    }

    pub(crate) fn duplicate(&self) -> Box<Self> {
        Self::new(self.bytes.clone())
    }

    pub(crate) fn cipher(&self) -> Cipher {
        match self.bytes {
            Bytes::Des(_) => Cipher::Des,
            Bytes::TripleDes2(_) | Bytes::TripleDes3(_) => Cipher::TripleDes,
            Bytes::Aes128(_) | Bytes::Aes192(_) | Bytes::Aes256(_) => Cipher::Aes,
            Bytes::Sm4(_) => Cipher::Sm4,
        }
    }

    pub(crate) fn as_slice(&self) -> &[u8] {
        match &self.bytes {
            Bytes::Des(key) => key,
            Bytes::TripleDes2(key) | Bytes::Aes128(key) | Bytes::Sm4(key) => key,
            Bytes::TripleDes3(key) | Bytes::Aes192(key) => key,
            Bytes::Aes256(key) => key,
        }
    }

    pub(crate) fn schedule(&self) -> &Schedule {
        self.schedule.get_or_init(|| {
            Box::new(match &self.bytes {
                Bytes::Des(key) => Schedule::Des(KeyInit::new(key.into())),
                Bytes::TripleDes2(key) => Schedule::TripleDes2(KeyInit::new(key.into())),
                Bytes::TripleDes3(key) => Schedule::TripleDes3(KeyInit::new(key.into())),
                Bytes::Aes128(key) => Schedule::Aes128(Box::new(KeyInit::new(key.into()))),
                Bytes::Aes192(key) => Schedule::Aes192(Box::new(KeyInit::new(key.into()))),
                Bytes::Aes256(key) => Schedule::Aes256(Box::new(KeyInit::new(key.into()))),
                Bytes::Sm4(key) => Schedule::Sm4(KeyInit::new(key.into())),
            })
        })
    }

    pub(crate) fn first_des(&self) -> &des::Des {
        self.first_des.get_or_init(|| Box::new(KeyInit::new(self.first_part().into())))
    }

    /// The first 8 bytes, which every key has.
    pub(crate) fn first_part(&self) -> &[u8; 8] {
        self.as_slice().first_chunk().unwrap_or(&[0; 8])
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        match self {
            Self::Des(key) => key.zeroize(),
            Self::TripleDes2(key) | Self::Aes128(key) | Self::Sm4(key) => key.zeroize(),
            Self::TripleDes3(key) | Self::Aes192(key) => key.zeroize(),
            Self::Aes256(key) => key.zeroize(),
        }
    }
}
