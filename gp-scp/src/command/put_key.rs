use alloc::vec::Vec;
use alloc::{format, vec};

use chipwire_apdu::Command;
use chipwire_apdu::tlv::Writer;
use chipwire_crypto::{Algorithm, AnyKey, CheckValue, Cipher, SecretKey};
use chipwire_keysys::{KeyHandle, Mode};
use zeroize::Zeroizing;

use crate::card_data::KeyType;
use crate::{Error, Session};

/// A key encrypted under a session's DEK, with its check value.
#[derive(Clone)]
pub struct WrappedKey {
    key_type: KeyType,
    key_len: usize,
    encrypted: Vec<u8>,
    check_value: CheckValue,
}

impl WrappedKey {
    /// A key that something else has encrypted, such as a key card, and that needed no padding.
    pub fn new(key_type: KeyType, encrypted: impl Into<Vec<u8>>, check_value: CheckValue) -> Self {
        let encrypted = encrypted.into();
        Self { key_type, key_len: encrypted.len(), encrypted, check_value }
    }

    /// Encrypts a 3DES or AES key under `dek`.
    pub async fn wrap<A: Algorithm>(
        key: &SecretKey<A>,
        dek: &dyn KeyHandle,
    ) -> Result<Self, Error> {
        let key_type = match key.cipher() {
            Cipher::TripleDes => KeyType::DES,
            Cipher::Aes => KeyType::AES,
            cipher => return Err(Error::Unsupported(format!("PUT KEY of a key for {cipher}"))),
        };
        let key_len = key.expose_secret().len();
        let mut padded =
            Zeroizing::new(vec![0; key_len.next_multiple_of(dek.cipher().block_len())]);
        padded.iter_mut().zip(key.expose_secret()).for_each(|(byte, key)| *byte = *key);
        let encrypted = encrypt(dek, &padded).await?;
        Ok(Self { key_type, key_len, encrypted, check_value: key.check_value() })
    }

    /// The key's check value.
    pub fn check_value(&self) -> CheckValue {
        self.check_value
    }
}

impl core::fmt::Debug for WrappedKey {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "WrappedKey({}, check value {})", self.key_type, self.check_value)
    }
}

/// Encrypts a secret as the DEK's protocol does: ECB in SCP01 and SCP02, and CBC with AES.
pub(super) async fn encrypt(dek: &dyn KeyHandle, blocks: &[u8]) -> Result<Vec<u8>, Error> {
    let mode = if dek.cipher() == Cipher::Aes { Mode::Cbc } else { Mode::Ecb };
    Ok(dek.encrypt(mode, blocks).await?)
}

/// PUT KEY: adds or replaces keys of one version.
#[derive(Clone, Debug)]
pub struct PutKey {
    version: u8,
    replaced: u8,
    first_id: u8,
    keys: Vec<WrappedKey>,
    aes_length_byte: bool,
}

impl PutKey {
    /// Adds `keys` as the key set `version`, with identifiers from 1.
    pub fn new(version: u8, keys: impl Into<Vec<WrappedKey>>) -> Self {
        Self { version, replaced: 0, first_id: 1, keys: keys.into(), aes_length_byte: true }
    }

    /// Replaces the ENC, MAC and DEK keys that opened `session`, and keeps their version.
    ///
    /// The factory's set, version FF, cannot be named: version 01 is added, and the card drops it.
    /// The keys must be of the session's cipher, since a card would accept others and then be unable
    /// to open its protocol.
    pub async fn replacing(session: &Session, keys: &[AnyKey; 3]) -> Result<Self, Error> {
        let dek = session.dek()?;
        let mut wrapped = Vec::new();
        for key in keys {
            if key.cipher() != dek.cipher() {
                return Err(Error::WrongCipher(dek.cipher()));
            }
            if key.cipher() == Cipher::TripleDes && key.expose_secret().len() != 16 {
                return Err(Error::invalid("the keys of SCP01 and SCP02 have 16 bytes"));
            }
            wrapped.push(WrappedKey::wrap(key, dek).await?);
        }
        let [enc, mac, dek] = keys.each_ref().map(|key| key.expose_secret().len());
        if enc != mac || mac != dek {
            return Err(Error::invalid("the three keys of a set must have one length"));
        }
        Ok(match session.key_version() {
            // The version of an SCP11 key says nothing about the symmetric sets.
            version @ 0x01..=0x7F if session.diversification_data().is_some() => {
                Self::new(version, wrapped).with_replaced(version)
            }
            _ => Self::new(0x01, wrapped),
        })
    }

    /// Sets the version that the keys will have, 01 to 7F.
    #[must_use]
    pub fn with_version(self, version: u8) -> Self {
        Self { version, ..self }
    }

    /// Names the version that the keys replace. With 0 they are added.
    #[must_use]
    pub fn with_replaced(self, replaced: u8) -> Self {
        Self { replaced, ..self }
    }

    /// Sets the identifier of the first key.
    #[must_use]
    pub fn with_first_id(self, first_id: u8) -> Self {
        Self { first_id, ..self }
    }

    /// Chooses whether an AES key that needs no padding is preceded by its length (`88 11 10 …`),
    /// as Amendment D has it, or not (`88 10 …`), as later versions allow.
    #[must_use]
    pub fn with_aes_length_byte(self, aes_length_byte: bool) -> Self {
        Self { aes_length_byte, ..self }
    }

    /// The version that the keys will have.
    pub fn version(&self) -> u8 {
        self.version
    }

    /// The version that they replace, if any.
    pub fn replaced(&self) -> Option<u8> {
        (self.replaced != 0).then_some(self.replaced)
    }

    /// The command.
    pub fn command(&self) -> Result<Command, Error> {
        if !(0x01..=0x7F).contains(&self.version) || (self.replaced | self.first_id) > 0x7F {
            return Err(Error::invalid("key versions and identifiers run from 01 to 7F"));
        }
        let several = match self.keys.len() {
            0 => return Err(Error::invalid("there is no key to put")),
            1 => 0,
            _ => 0x80,
        };
        let mut data = Writer::new();
        data.put_raw([self.version]);
        for key in &self.keys {
            let padded = key.key_len != key.encrypted.len();
            let with_length = padded || key.key_type == KeyType::AES && self.aes_length_byte;
            let length = u8::try_from(key.key_len).ok().filter(|_| with_length);
            data.put_raw([key.key_type.0])
                .put_untagged([length.as_slice(), &key.encrypted].concat())
                .put_untagged(key.check_value.0);
        }
        let command = super::new("PUT KEY", 0xD8, self.replaced, several | self.first_id);
        Ok(command.with_sensitive_data().with_data(data.into_bytes()))
    }

    /// Checks that the card's answer has the new version and each key's check value.
    ///
    /// Some cards answer with no data, or with the version alone, which passes.
    pub fn check_answer(&self, data: &[u8]) -> Result<(), Error> {
        let check_values = self.keys.iter().flat_map(|key| key.check_value.0);
        match data {
            [] => Ok(()),
            [version] if *version == self.version => Ok(()),
            [version, rest @ ..]
                if *version == self.version && check_values.eq(rest.iter().copied()) =>
            {
                Ok(())
            }
            _ => Err(Error::CheckValues),
        }
    }
}
