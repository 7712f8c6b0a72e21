//! The diversification of GlobalPlatform card keys.
//!
//! A card names itself with ten bytes in its answer to INITIALIZE UPDATE. A [`Kdf`] turns those and
//! a master key into the card's three static keys.
//!
//! ```
//! use chipwire_crypto::{Cipher, SecretKey, TripleDes};
//! use chipwire_keysys::gp::{Kdf, KeyRole};
//!
//! let master = SecretKey::<TripleDes>::new(b"@ABCDEFGHIJKLMNO");
//! let step = Kdf::Visa2.derivation(KeyRole::Enc, b"0123456789", Cipher::TripleDes, 16);
//! assert_ne!(step.apply(&master)?.check_value(), master.check_value());
//! # Ok::<(), chipwire_keysys::Error>(())
//! ```

use alloc::vec::Vec;
use core::fmt;

use chipwire_crypto::Cipher;

use crate::{Derivation, Method};

/// The key diversification data with which a card starts its answer to INITIALIZE UPDATE.
pub type DiversificationData = [u8; 10];

/// What one of a card's three static keys is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum KeyRole {
    /// Encrypting commands and responses.
    Enc = 1,
    /// Their MACs.
    Mac = 2,
    /// Encrypting keys and other secrets inside a command.
    Dek = 3,
}

impl KeyRole {
    /// The roles in the order of their key identifiers, 1 to 3.
    pub const ALL: [Self; 3] = [Self::Enc, Self::Mac, Self::Dek];
}

impl fmt::Display for KeyRole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Enc => "ENC",
            Self::Mac => "MAC",
            Self::Dek => "DEK",
        })
    }
}

/// A way to derive a card's static keys from a master key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kdf {
    /// VISA2: 3DES-ECB over the last two bytes of the card manager's AID and the chip's serial.
    Visa2,
    /// EMV CPS 1.1: 3DES-ECB over the last six bytes of the diversification data.
    EmvCps,
    /// KDF3: AES-CMAC in counter mode over all the diversification data. Unlike NIST SP 800-108, it
    /// leaves the key's length out.
    Kdf3,
}

impl Kdf {
    /// Every scheme, for finding the one that a card was made with.
    pub const ALL: &[Self] = &[Self::Visa2, Self::EmvCps, Self::Kdf3];

    /// The cipher of the master key.
    pub fn master_cipher(self) -> Cipher {
        match self {
            Self::Visa2 | Self::EmvCps => Cipher::TripleDes,
            Self::Kdf3 => Cipher::Aes,
        }
    }

    /// The derivation of the card's key for `role`, which will be a key of `cipher`.
    ///
    /// KDF3 makes a key as long as the master key, which has `master_len` bytes. The others always
    /// make 16 bytes.
    pub fn derivation(
        self,
        role: KeyRole,
        data: &DiversificationData,
        cipher: Cipher,
        master_len: usize,
    ) -> Derivation {
        let role = role as u8;
        let halves = |card: [u8; 6]| {
            let blocks = [&card[..], &[0xF0, role], &card, &[0x0F, role]].concat();
            Derivation::new(Method::Ecb(blocks), cipher, 16)
        };
        let [a, b, _, _, e, f, g, h, i, j] = *data;
        match self {
            Self::Visa2 => halves([a, b, e, f, g, h]),
            Self::EmvCps => halves([e, f, g, h, i, j]),
            Self::Kdf3 => counter_mode(cipher, master_len, |counter, _| {
                [&[counter, 0, 0, 0, role, 0][..], data].concat()
            }),
        }
    }
}

/// Shows the short name that card tools use: `visa2`, `emv` or `kdf3`.
impl fmt::Display for Kdf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Visa2 => "visa2",
            Self::EmvCps => "emv",
            Self::Kdf3 => "kdf3",
        })
    }
}

/// The data derivation of SCP03 (Card Specification Amendment D, 4.1.5), for `len` bytes.
///
/// Cryptograms and challenges of 8 bytes are the start of the 16-byte key that this derives.
pub fn scp03_derivation(constant: u8, context: &[u8], len: usize) -> Derivation {
    counter_mode(Cipher::Aes, len, |counter, [high, low]| {
        [&[0; 11][..], &[constant, 0, high, low, counter], context].concat()
    })
}

/// The CMACs of as many messages as `len` bytes take. Each is given its number and `len` in bits.
fn counter_mode(
    cipher: Cipher,
    len: usize,
    message: impl Fn(u8, [u8; 2]) -> Vec<u8>,
) -> Derivation {
    let [.., high, low] = len.saturating_mul(8).to_be_bytes();
    let counters = (1..=u8::MAX).take(len.div_ceil(16));
    let messages = counters.map(|counter| message(counter, [high, low])).collect();
    Derivation::new(Method::Cmac(messages), cipher, len.max(16))
}
