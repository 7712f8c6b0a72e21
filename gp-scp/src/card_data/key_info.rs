use alloc::vec::Vec;
use core::fmt;

use crate::fields::Fields;

/// The type of a key or of one of its components (Card Specification, 11.1.8).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KeyType(pub u8);

impl KeyType {
    /// DES or 3DES, in the mode that the key's use implies.
    pub const DES: Self = Self(0x80);
    /// AES.
    pub const AES: Self = Self(0x88);
    /// An elliptic-curve public key.
    pub const EC_PUBLIC: Self = Self(0xB0);
    /// An elliptic-curve private key.
    pub const EC_PRIVATE: Self = Self(0xB1);
}

impl fmt::Display for KeyType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0x80..=0x82 => "3DES",
            0x83 | 0x84 => "DES",
            0x85 => "TLS pre-shared",
            0x88 => "AES",
            0xA0 => "RSA exponent",
            0xA1 => "RSA modulus",
            0xA2..=0xA8 => "RSA private",
            0xB0 => "EC public",
            0xB1 => "EC private",
            0xF0 => "EC curve",
            other => return write!(f, "type {other:02X}"),
        })
    }
}

/// One key of a domain, from the key information template, tag E0.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyInfo {
    /// The key's identifier within its set.
    pub id: u8,
    /// The set's version.
    pub version: u8,
    /// The key's parts. A symmetric key has one.
    pub components: Vec<KeyComponent>,
}

/// A part of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyComponent {
    /// What the card calls it. Cards with AES keys have been seen to say DES.
    pub key_type: KeyType,
    /// Its length in bytes. For a curve this is the curve's number.
    pub len: usize,
}

impl KeyInfo {
    /// Reads an answer to GET DATA, in the basic or the extended format.
    pub fn parse_all(answer: &[u8]) -> Vec<Self> {
        let keys = super::objects(answer).filter(|object| object.tag().0 == 0xC0);
        keys.filter_map(|key| Self::parse(Fields(key.value()))).collect()
    }

    fn parse(mut fields: Fields<'_>) -> Option<Self> {
        let [id, version] = fields.array()?;
        let extended = fields.0.first() == Some(&0xFF);
        let components = core::iter::from_fn(|| {
            let mut key_type = fields.byte()?;
            match (extended, key_type) {
                (true, 0xFF) => key_type = fields.byte()?,
                // The key's usage follows its components, and starts with its length. Some cards
                // write FF before the first component only.
                (true, ..0x80) => return None,
                _ => {}
            }
            let len = fields.number(if extended { 2 } else { 1 })?;
            Some(KeyComponent { key_type: KeyType(key_type), len })
        });
        Some(Self { id, version, components: components.collect() })
    }
}
