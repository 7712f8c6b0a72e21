use std::fmt;

use chipwire_apdu::StatusWord;
use chipwire_crypto::{Algorithm, AnyKey, BlockAlgorithm, Cipher, SecretKey};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::Zeroize;

/// A key or PIN in an applet's memory: wiped on drop, compared in constant time, never printed.
///
/// Unlike a [`SecretKey`] it can be stored, and it then stands in the card image in the clear.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(#[serde(with = "serde_bytes")] Vec<u8>);

impl Secret {
    /// The secret with these bytes.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self(bytes.into())
    }

    /// The secret's bytes.
    pub fn expose_secret(&self) -> &[u8] {
        &self.0
    }

    /// Whether `candidate` is the secret. An empty secret matches nothing.
    pub fn matches(&self, candidate: &[u8]) -> bool {
        !self.0.is_empty() && self.0.ct_eq(candidate).into()
    }

    /// The secret as a key of `A`; 6984 if it has another length.
    pub fn key<A: BlockAlgorithm>(&self) -> Result<SecretKey<A>, StatusWord> {
        SecretKey::from_slice(&self.0).map_err(|_| StatusWord::REFERENCE_DATA_NOT_USABLE)
    }

    /// The secret as a key of `cipher`; 6984 if it has another length.
    pub fn any_key(&self, cipher: Cipher) -> Result<AnyKey, StatusWord> {
        AnyKey::new(cipher, &self.0).map_err(|_| StatusWord::REFERENCE_DATA_NOT_USABLE)
    }
}

impl<A: Algorithm> From<&SecretKey<A>> for Secret {
    fn from(key: &SecretKey<A>) -> Self {
        Self::new(key.expose_secret())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Secret({} bytes)", self.0.len())
    }
}

impl Drop for Secret {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}
