//! The diversification of PBOC cards (JR/T 0025), with 3DES or SM4.
//!
//! A child is the ECB encryption, under its parent, of an 8-byte factor and its complement. With
//! several levels the step is repeated: the root's factor first, the card's serial last.

use alloc::sync::Arc;

use chipwire_crypto::{Algorithm, Cipher, SecretKey};
use zeroize::Zeroizing;

use crate::{Derivation, Error, KeyHandle, Method};

/// What sets a child apart: a region's code, or the right 8 bytes of a card's serial.
pub type Factor = [u8; 8];

/// One level of diversification, for a parent of `cipher`.
pub fn derivation(cipher: Cipher, factor: &Factor) -> Result<Derivation, Error> {
    check(cipher)?;
    Ok(Derivation::new(Method::Ecb(input(factor).to_vec()), cipher, 16))
}

/// Diversifies a key in memory by each factor in turn. With no factors the key is its own child.
pub fn diversify<A: Algorithm>(
    master: &SecretKey<A>,
    factors: &[Factor],
) -> Result<SecretKey<A>, Error> {
    check(master.cipher())?;
    let mut key = None;
    for factor in factors {
        let parent = key.as_ref().unwrap_or(master);
        let mut child = Zeroizing::new(input(factor));
        parent.encrypt_ecb(&mut *child)?;
        key = Some(parent.sibling(&*child)?);
    }
    Ok(key.unwrap_or_else(|| master.clone()))
}

/// Like [`diversify`], for a key that may be in a token.
pub async fn diversify_handle(
    master: &Arc<dyn KeyHandle>,
    factors: &[Factor],
) -> Result<Arc<dyn KeyHandle>, Error> {
    let mut key = Arc::clone(master);
    for factor in factors {
        key = key.derive(&derivation(key.cipher(), factor)?).await?;
    }
    Ok(key)
}

pub(crate) fn check(cipher: Cipher) -> Result<(), Error> {
    match cipher {
        Cipher::TripleDes | Cipher::Sm4 => Ok(()),
        _ => Err(Error::Unsupported { scheme: "PBOC diversification", cipher }),
    }
}

#[inline]
pub(crate) fn input(factor: &Factor) -> [u8; 16] {
    let factor = u64::from_le_bytes(*factor);
    (u128::from(!factor) << 64 | u128::from(factor)).to_le_bytes()
}
