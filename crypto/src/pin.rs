use alloc::vec::Vec;
use core::fmt;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::Error;

/// A PIN, coded as the card expects it. Like a key it is wiped on drop and never printed.
///
/// ```
/// # use chipwire_crypto::Pin;
/// assert_eq!(Pin::ascii("123")?.expose_secret(), b"123");
/// assert_eq!(Pin::packed("123")?.expose_secret(), [0x12, 0x3F]);
/// # Ok::<(), chipwire_crypto::Error>(())
/// ```
#[derive(Clone)]
pub struct Pin(Zeroizing<Vec<u8>>);

impl Pin {
    /// The PIN with exactly these bytes.
    pub fn from_slice(bytes: &[u8]) -> Self {
        Self(Zeroizing::new(bytes.to_vec()))
    }

    /// The PIN with one ASCII byte for each digit.
    pub fn ascii(digits: &str) -> Result<Self, Error> {
        if digits.is_empty() || !digits.bytes().all(|digit| digit.is_ascii_digit()) {
            return Err(Error::Pin);
        }
        Ok(Self::from_slice(digits.as_bytes()))
    }

    /// The PIN with two digits in each byte, and `F` after an odd number of them.
    pub fn packed(digits: &str) -> Result<Self, Error> {
        let ascii = Self::ascii(digits)?;
        let nibble = |digit: Option<&u8>| digit.map_or(0x0F, |digit| digit & 0x0F);
        let bytes = ascii.0.chunks(2).map(|pair| nibble(pair.first()) << 4 | nibble(pair.get(1)));
        Ok(Self(Zeroizing::new(bytes.collect())))
    }

    /// The PIN's bytes.
    pub fn expose_secret(&self) -> &[u8] {
        &self.0
    }
}

impl PartialEq for Pin {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl Eq for Pin {}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Pin(..)")
    }
}
