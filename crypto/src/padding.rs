use alloc::vec::Vec;

use crate::{Cipher, Error};

/// How data is filled to whole blocks (ISO/IEC 9797-1, 6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Padding {
    /// Method 1: as few `00` as it takes to fill at least one block.
    Method1,
    /// Method 2: always `80`, then as few `00` as it takes. Cards mostly use this.
    Method2,
}

impl Padding {
    /// `data` with its padding for `cipher`, allocated once so that it can be wiped.
    pub fn pad(self, cipher: Cipher, data: &[u8]) -> Vec<u8> {
        let length = (data.len() + self.marker().len()).max(1).next_multiple_of(cipher.block_len());
        let mut padded = Vec::with_capacity(length);
        padded.extend_from_slice(data);
        padded.extend_from_slice(self.marker());
        padded.resize(length, 0);
        padded
    }

    /// `padded` without its padding. Method 1 cannot be told from data, so it removes nothing.
    ///
    /// The time taken depends on the padding: check the data's MAC first where the protocol allows.
    pub fn unpad(self, cipher: Cipher, padded: &[u8]) -> Result<&[u8], Error> {
        if self == Self::Method1 {
            return Ok(padded);
        }
        let zeros = padded.iter().rev().take_while(|&&byte| byte == 0).count();
        match padded.get(..padded.len() - zeros) {
            Some([data @ .., 0x80]) if zeros < cipher.block_len() => Ok(data),
            _ => Err(Error::Padding),
        }
    }

    /// What comes between the data and the zeros.
    pub(crate) fn marker(self) -> &'static [u8] {
        match self {
            Self::Method1 => &[],
            Self::Method2 => &[0x80],
        }
    }
}
