use alloc::vec::Vec;
use core::fmt;

use chipwire_crypto::Cipher;
use zeroize::Zeroizing;

use crate::Error;
use crate::inferred::INITIAL_KEY;

/// The ciphers that the platform has. A card takes either with the same key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Algorithm {
    /// Two-key 3DES. Its session keys are single DES.
    TripleDes,
    /// SM4.
    Sm4,
}

impl Algorithm {
    pub(crate) fn of(cipher: Cipher) -> Result<Self, Error> {
        match cipher {
            Cipher::TripleDes => Ok(Self::TripleDes),
            Cipher::Sm4 => Ok(Self::Sm4),
            other => Err(Error::UnsupportedCipher(other)),
        }
    }
}

/// The key that manages a card or an application. It is wiped on drop and never printed.
#[derive(Clone)]
pub struct ManagementKey(Zeroizing<Vec<u8>>);

impl ManagementKey {
    /// The length of a full key. The platform pads a shorter one.
    pub const LEN: usize = 16;

    /// The key with these 1 to 16 bytes.
    pub fn new(bytes: &[u8]) -> Result<Self, Error> {
        match bytes.len() {
            1..=Self::LEN => Ok(Self(Zeroizing::new(bytes.to_vec()))),
            found => Err(Error::KeyLength(found)),
        }
    }

    /// The public key of a card that is new or was cleared.
    pub fn initial() -> Self {
        Self(Zeroizing::new(INITIAL_KEY.to_vec()))
    }

    /// The key's bytes.
    pub fn expose_secret(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for ManagementKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ManagementKey({} bytes)", self.0.len())
    }
}
