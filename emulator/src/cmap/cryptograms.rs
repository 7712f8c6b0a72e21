//! The card's reading of the cryptograms of annex C. All of it is inferred.

use chipwire_apdu::{Aid, StatusWord};
use chipwire_crypto::{AnyKey, Cipher, Padding};
use zeroize::Zeroizing;

use crate::Secret;

const KEY_LEN: usize = 16;
const MAC_LEN: usize = 4;

/// The cipher that P2 names.
pub(super) fn cipher(p2: u8) -> Result<Cipher, StatusWord> {
    match p2 {
        0 => Ok(Cipher::TripleDes),
        1 => Ok(Cipher::Sm4),
        _ => Err(StatusWord::INCORRECT_P1_P2),
    }
}

/// A management key of 1 to 16 bytes, as it is stored and used.
pub(super) fn management_key(key: &[u8]) -> Result<Secret, StatusWord> {
    match key.len() {
        1..=KEY_LEN => Ok(Secret::new(filled(key))),
        _ => Err(StatusWord::WRONG_DATA),
    }
}

/// `start`, then `80` and zeros, cut to the length of a key.
fn filled(start: &[u8]) -> Vec<u8> {
    start.iter().copied().chain([0x80]).chain([0; KEY_LEN]).take(KEY_LEN).collect()
}

/// Parts a data field into its message and the MAC at its end.
pub(super) fn split_mac(data: &[u8]) -> Result<(&[u8], &[u8; MAC_LEN]), StatusWord> {
    data.split_last_chunk().ok_or(StatusWord::WRONG_LENGTH)
}

/// A management key with its cipher, or a key that comes from one.
pub(super) struct Key(AnyKey);

impl Key {
    pub(super) fn new(cipher: Cipher, key: &Secret) -> Result<Self, StatusWord> {
        key.any_key(cipher).map(Self)
    }

    /// The key that protects the security framework of the application `aid` (C.2.3).
    pub(super) fn load_key(&self, aid: &Aid) -> Result<Self, StatusWord> {
        let mut bytes = Zeroizing::new(filled(aid.as_bytes()));
        self.0
            .encrypt_ecb(&mut bytes)
            .and_then(|()| self.0.sibling(&bytes))
            .map(Self)
            .map_err(fault)
    }

    /// The last block of the CBC encryption of `seed` (C.2.4, C.2.5, C.2.9).
    ///
    /// A block of 3DES makes a key of single DES.
    pub(super) fn session_key(&self, seed: &[&[u8]]) -> Result<Self, StatusWord> {
        let cipher = if self.0.cipher() == Cipher::Sm4 { Cipher::Sm4 } else { Cipher::Des };
        AnyKey::new(cipher, self.0.cbc_mac(seed).as_bytes()).map(Self).map_err(fault)
    }

    pub(super) fn mac(&self, message: &[&[u8]]) -> [u8; MAC_LEN] {
        self.0.cbc_mac(message).first()
    }

    /// Gives 6988 unless `mac` is that of `message`. A short `iv` is filled with zeros.
    pub(super) fn verify(&self, iv: &[u8], message: &[u8], mac: &[u8]) -> Result<(), StatusWord> {
        let expected = self.0.cbc_mac_with(iv, Padding::Method2, &[message]).map_err(fault)?;
        let is_right = expected.truncate(MAC_LEN).verify(mac);
        is_right.then_some(()).ok_or(StatusWord::SECURE_MESSAGING_INCORRECT)
    }

    /// Gives 6988 unless `cryptogram` is whole blocks that end in padding.
    pub(super) fn decrypt(&self, cryptogram: &[u8]) -> Result<Secret, StatusWord> {
        let mut padded = Zeroizing::new(cryptogram.to_vec());
        let decrypted = self.0.decrypt_ecb(&mut padded);
        let plain = decrypted.and_then(|()| Padding::Method2.unpad(self.0.cipher(), &padded));
        plain.map(Secret::new).map_err(|_| StatusWord::SECURE_MESSAGING_INCORRECT)
    }
}

fn fault(_: chipwire_crypto::Error) -> StatusWord {
    StatusWord::REFERENCE_DATA_NOT_USABLE
}
