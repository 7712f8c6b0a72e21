use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;

use async_trait::async_trait;
use chipwire_crypto::{Algorithm, AnyKey, CheckValue, Cipher, Padding, SecretKey};
use zeroize::Zeroizing;

use crate::{Derivation, Error};

/// A key that can be used but not read: in memory, or in a token.
///
/// Workflows take their master keys as `Arc<dyn KeyHandle>`. Every [`SecretKey`] is a handle.
#[async_trait]
pub trait KeyHandle: fmt::Debug + Send + Sync {
    /// The key's cipher.
    fn cipher(&self) -> Cipher;

    /// The key's length in bytes.
    fn key_len(&self) -> usize;

    /// Derives a child that the caller only uses, such as a card key. A store may keep it inside.
    async fn derive(&self, derivation: &Derivation) -> Result<Arc<dyn KeyHandle>, Error>;

    /// Derives a child and hands it out, as a session key must be.
    async fn derive_secret(&self, derivation: &Derivation) -> Result<AnyKey, Error>;

    /// Encrypts whole blocks, with a zero initial value in CBC mode.
    async fn encrypt(&self, mode: Mode, data: &[u8]) -> Result<Vec<u8>, Error>;

    /// The CBC-MAC of `message` with padding method 2: one whole block.
    async fn cbc_mac(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let cipher = self.cipher();
        let mut blocks = self.encrypt(Mode::Cbc, &Padding::Method2.pad(cipher, message)).await?;
        Ok(blocks.split_off(blocks.len().saturating_sub(cipher.block_len())))
    }

    /// The key's check value, as [`SecretKey::check_value`] defines it.
    async fn check_value(&self) -> Result<CheckValue, Error> {
        let block = self.encrypt(Mode::Ecb, &[u8::from(self.cipher() == Cipher::Aes); 16]).await?;
        let start = block.first_chunk().ok_or_else(|| Error::Store("it gave no block".into()))?;
        Ok(CheckValue(*start))
    }
}

/// A mode of encryption.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Each block alone.
    Ecb,
    /// Cipher block chaining.
    Cbc,
}

#[async_trait]
impl<A: Algorithm> KeyHandle for SecretKey<A> {
    fn cipher(&self) -> Cipher {
        self.cipher()
    }

    fn key_len(&self) -> usize {
        self.expose_secret().len()
    }

    async fn derive(&self, derivation: &Derivation) -> Result<Arc<dyn KeyHandle>, Error> {
        Ok(Arc::new(derivation.apply(self)?))
    }

    async fn derive_secret(&self, derivation: &Derivation) -> Result<AnyKey, Error> {
        derivation.apply(self)
    }

    async fn encrypt(&self, mode: Mode, data: &[u8]) -> Result<Vec<u8>, Error> {
        // The data may be a key, which a failure would leave in the clear.
        let mut data = Zeroizing::new(data.to_vec());
        match mode {
            Mode::Ecb => self.encrypt_ecb(&mut data)?,
            Mode::Cbc => self.encrypt_cbc(&[], &mut data)?,
        }
        Ok(core::mem::take(&mut data))
    }
}
