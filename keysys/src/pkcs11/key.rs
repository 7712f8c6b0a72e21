use std::sync::Arc;

use async_trait::async_trait;
use chipwire_crypto::{Algorithm, AnyKey, Cipher, SecretKey};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectHandle};
use cryptoki::session::Session;
use zeroize::Zeroizing;

use super::{Token, failed, store};
use crate::{Derivation, Error, KeyHandle, Method, Mode};

/// A 3DES or AES key in a token.
#[derive(Debug)]
pub(super) struct TokenKey {
    token: Token,
    object: ObjectHandle,
    cipher: Cipher,
    len: usize,
}

impl TokenKey {
    pub(super) fn new(
        token: Token,
        session: &Session,
        object: ObjectHandle,
    ) -> Result<Self, Error> {
        let wanted = [AttributeType::KeyType, AttributeType::ValueLen];
        let (cipher, len) = match session.get_attributes(object, &wanted).map_err(failed)?[..] {
            [Attribute::KeyType(KeyType::DES2), ..] => (Cipher::TripleDes, 16),
            [Attribute::KeyType(KeyType::DES3), ..] => (Cipher::TripleDes, 24),
            [Attribute::KeyType(KeyType::AES), Attribute::ValueLen(len)] => {
                (Cipher::Aes, len.into())
            }
            _ => return Err(store("the token's key is neither 3DES nor AES".to_owned())),
        };
        Ok(Self { token, object, cipher, len })
    }

    /// The CMACs of `messages`, joined.
    async fn cmacs(&self, messages: &[Vec<u8>]) -> Result<Zeroizing<Vec<u8>>, Error> {
        if self.cipher != Cipher::Aes {
            return Err(Error::Unsupported { scheme: "CMAC in a token", cipher: self.cipher });
        }
        let (object, messages) = (self.object, messages.to_vec());
        let sign = move |session: &Session| {
            let mut macs = Zeroizing::new(Vec::with_capacity(messages.len() * 16));
            for message in &messages {
                let mac = session.sign(&Mechanism::AesCMac, object, message).map_err(failed)?;
                macs.extend_from_slice(&Zeroizing::new(of_length(16, mac)?));
            }
            Ok(macs)
        };
        self.token.call(sign).await
    }
}

#[async_trait]
impl KeyHandle for TokenKey {
    fn cipher(&self) -> Cipher {
        self.cipher
    }

    fn key_len(&self) -> usize {
        self.len
    }

    async fn derive(&self, derivation: &Derivation) -> Result<Arc<dyn KeyHandle>, Error> {
        Ok(Arc::new(self.derive_secret(derivation).await?))
    }

    async fn derive_secret(&self, derivation: &Derivation) -> Result<AnyKey, Error> {
        derivation.child_of(&match derivation.method() {
            Method::Ecb(blocks) => Zeroizing::new(self.encrypt(Mode::Ecb, blocks).await?),
            Method::Cbc(blocks) => Zeroizing::new(self.encrypt(Mode::Cbc, blocks).await?),
            Method::Cmac(messages) => self.cmacs(messages).await?,
            Method::XorHalves => {
                let cause = "a key in a token cannot be folded; store its master key there instead";
                return Err(store(cause.to_owned()));
            }
        })
    }

    async fn encrypt(&self, mode: Mode, data: &[u8]) -> Result<Vec<u8>, Error> {
        let (cipher, found) = (self.cipher, data.len());
        if found % cipher.block_len() != 0 {
            return Err(chipwire_crypto::Error::PartialBlock { cipher, found }.into());
        }
        let (object, data) = (self.object, Zeroizing::new(data.to_vec()));
        let encrypt = move |session: &Session| {
            let mechanism = match (cipher, mode) {
                // Asked to encrypt nothing, a token may leave the operation open.
                _ if data.is_empty() => return Ok(Vec::new()),
                (Cipher::Aes, Mode::Ecb) => Mechanism::AesEcb,
                (Cipher::Aes, Mode::Cbc) => Mechanism::AesCbc([0; 16]),
                (_, Mode::Ecb) => Mechanism::Des3Ecb,
                (_, Mode::Cbc) => Mechanism::Des3Cbc([0; 8]),
            };
            of_length(found, session.encrypt(&mechanism, object, &data).map_err(failed)?)
        };
        self.token.call(encrypt).await
    }
}

/// An answer of another length would make a wrong key, or a MAC that is easily guessed.
fn of_length(expected: usize, answer: Vec<u8>) -> Result<Vec<u8>, Error> {
    match answer.len() {
        found if found == expected => Ok(answer),
        found => Err(store(format!("the token answered with {found} bytes, and not {expected}"))),
    }
}

/// `CKA_VALUE`, in which a 3DES key has odd parity.
pub(super) fn value<A: Algorithm>(key: &SecretKey<A>) -> Vec<u8> {
    let has_parity = key.cipher() == Cipher::TripleDes;
    let mended = |byte: &u8| byte ^ u8::from(has_parity && byte.count_ones().is_multiple_of(2));
    key.expose_secret().iter().map(mended).collect()
}

pub(super) fn key_type<A: Algorithm>(key: &SecretKey<A>) -> Result<KeyType, Error> {
    match (key.cipher(), key.expose_secret().len()) {
        (Cipher::TripleDes, 16) => Ok(KeyType::DES2),
        (Cipher::TripleDes, _) => Ok(KeyType::DES3),
        (Cipher::Aes, _) => Ok(KeyType::AES),
        (cipher, _) => Err(Error::Unsupported { scheme: "PKCS#11", cipher }),
    }
}

#[cfg(test)]
mod tests {
    use chipwire_crypto::{Aes, TripleDes};

    use super::*;

    #[test]
    fn only_a_3des_key_gets_odd_parity() {
        let bytes = b"@ABCDEFGHIJKLMNO";
        assert_eq!(value(&SecretKey::<TripleDes>::new(bytes)), b"@@CCEEFFIIJJLLOO");
        assert_eq!(value(&SecretKey::<Aes>::new(bytes)), bytes);
    }

    #[test]
    fn a_short_answer_is_refused() {
        assert!(of_length(8, vec![0; 8]).is_ok() && of_length(8, vec![0; 4]).is_err());
    }
}
