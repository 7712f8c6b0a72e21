use alloc::string::ToString;
use core::{fmt, str::FromStr};

use crate::hex::{self, Hex, HexError};

/// An application identifier, or any other name that SELECT takes: 1 to 16 bytes.
///
/// A registered AID has at least five bytes (ISO/IEC 7816-4, 12.2.3), but cards also answer to
/// shorter names and to prefixes.
///
/// ```
/// # use chipwire_apdu::Aid;
/// const SHENZHEN: Aid = Aid::from_array(*b"PAY.SZT");
/// assert_eq!(SHENZHEN, "50 41 59 2E 53 5A 54".parse()?);
/// # Ok::<(), chipwire_apdu::AidError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Aid {
    /// Zero after `len`, so that the derived traits see the name alone.
    bytes: [u8; Self::MAX_LEN],
    len: u8,
}

impl Aid {
    /// The length of the longest AID.
    pub const MAX_LEN: usize = 16;

    /// The AID with these bytes.
    pub const fn new(bytes: &[u8]) -> Result<Self, AidError> {
        match bytes.len() {
            1..=Self::MAX_LEN => Ok(Self::copy_of(bytes)),
            len => Err(AidError::Length(len)),
        }
    }

    /// The AID with these bytes, for constants. A wrong length does not compile.
    pub const fn from_array<const N: usize>(bytes: [u8; N]) -> Self {
        const { assert!(N >= 1 && N <= Self::MAX_LEN, "an AID has 1 to 16 bytes") };
        Self::copy_of(&bytes)
    }

    /// The AID's bytes.
    pub const fn as_bytes(&self) -> &[u8] {
        self.bytes.split_at(self.len as usize).0
    }

    /// The first five bytes, which name the application's provider.
    pub fn rid(&self) -> Option<&[u8; 5]> {
        self.as_bytes().first_chunk()
    }

    #[expect(clippy::cast_possible_truncation, reason = "callers checked the length")]
    const fn copy_of(name: &[u8]) -> Self {
        let mut bytes = [0; Self::MAX_LEN];
        bytes.split_at_mut(name.len()).0.copy_from_slice(name);
        Self { bytes, len: name.len() as u8 }
    }
}

impl AsRef<[u8]> for Aid {
    fn as_ref(&self) -> &[u8] {
        self.as_bytes()
    }
}

impl FromStr for Aid {
    type Err = AidError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::new(&hex::decode(text)?)
    }
}

impl fmt::Display for Aid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&Hex(self.as_bytes()).to_string())
    }
}

impl fmt::Debug for Aid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Aid({self})")
    }
}

/// Bytes or text that are not an AID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AidError {
    /// The text is not hex.
    #[error(transparent)]
    Hex(#[from] HexError),
    /// There are no bytes, or more than 16.
    #[error("an AID has 1 to 16 bytes, and this has {0}")]
    Length(usize),
}
