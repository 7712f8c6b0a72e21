//! Hexadecimal as people type it and as card tools print it.

use alloc::vec::Vec;
use core::fmt::{self, Write};

/// Shows bytes as upper-case hex with no separators.
///
/// ```
/// # use chipwire_apdu::hex::Hex;
/// assert_eq!(Hex(&[0x90, 0x00]).to_string(), "9000");
/// ```
#[derive(Clone, Copy)]
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Formatting each byte with `{:02X}` takes two to three times as long.
        let digit = |nibble: u8| char::from(nibble + if nibble < 10 { b'0' } else { b'A' - 10 });
        let mut nibbles = self.0.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]);
        nibbles.try_for_each(|nibble| f.write_char(digit(nibble)))
    }
}

impl fmt::Debug for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Reads hex in any case, in groups parted by white space, colons or commas.
///
/// A group may start with `0x`. Each group must hold whole bytes, so that a lost digit is an error
/// and does not shift the bytes after it. The one exception is a lone prefixed digit, as in `0x4`.
///
/// The result is allocated once, so wiping it leaves no copy of a key behind.
///
/// ```
/// # use chipwire_apdu::hex;
/// assert_eq!(hex::decode("0x00 a4:04 0x0C")?, [0x00, 0xA4, 0x04, 0x0C]);
/// # Ok::<(), hex::HexError>(())
/// ```
pub fn decode(text: &str) -> Result<Vec<u8>, HexError> {
    let mut bytes = Vec::with_capacity(text.len() / 2);
    let mut position = 1;
    for group in text.split(|c: char| c.is_whitespace() || c == ':' || c == ',') {
        decode_group(group, position, &mut bytes)?;
        position += group.chars().count() + 1;
    }
    Ok(bytes)
}

/// Reads exactly `N` bytes of hex, in the forms that [`decode`] takes.
pub fn decode_array<const N: usize>(text: &str) -> Result<[u8; N], HexError> {
    let bytes = zeroize::Zeroizing::new(decode(text)?);
    bytes.as_slice().try_into().map_err(|_| HexError::Length { expected: N, found: bytes.len() })
}

fn decode_group(group: &str, position: usize, bytes: &mut Vec<u8>) -> Result<(), HexError> {
    let digits = group.strip_prefix("0x").or_else(|| group.strip_prefix("0X")).unwrap_or(group);
    let prefix = group.len() - digits.len();
    let mut high = (prefix > 0 && digits.len() <= 1).then_some(0);
    for (offset, digit) in digits.chars().enumerate() {
        let nibble = digit.to_digit(16).and_then(|nibble| u8::try_from(nibble).ok());
        let nibble = nibble.ok_or(HexError::NotADigit { position: position + prefix + offset })?;
        match high.take() {
            Some(high) => bytes.push(high << 4 | nibble),
            None => high = Some(nibble),
        }
    }
    high.map_or(Ok(()), |_| Err(HexError::OddDigits { position }))
}

/// Text that is not the hex asked for. It never quotes the text, which may be a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HexError {
    /// A character is neither a hex digit nor a separator.
    #[error("character {position} is not a hex digit")]
    NotADigit {
        /// Where it stands, counted in characters from 1.
        position: usize,
    },
    /// A group of digits ends in half a byte.
    #[error("odd number of hex digits in the group that starts at character {position}")]
    OddDigits {
        /// Where the group starts, counted in characters from 1.
        position: usize,
    },
    /// The hex is sound, but of another length.
    #[error("expected {expected} byte{} of hex, found {found}", if *.expected == 1 { "" } else { "s" })]
    Length {
        /// The number of bytes asked for.
        expected: usize,
        /// The number of bytes in the text.
        found: usize,
    },
}
