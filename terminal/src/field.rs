//! Values as people write them, and as cards store them.

use std::str::FromStr;

use chipwire_apdu::hex::{self, Hex};

use crate::Error;

/// How a value is stored. An empty value is stored as zeros in every format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// One line of UTF-8, followed by zeros. GBK, and padding with spaces or `FF`, are read too.
    Text,
    /// Decimal digits, two in each byte, after leading zeros. All of them are read back.
    Bcd,
    /// A decimal number of any size, as an unsigned big-endian integer.
    Binary,
    /// Exactly the field's bytes, in hex.
    Hex,
}

impl Format {
    /// The `length` bytes that stand for `value`. Nothing is ever cut to fit.
    pub fn encode(self, value: &str, length: usize) -> Result<Vec<u8>, Error> {
        let too_long = |found, room, unit| {
            Error::invalid(format_args!("the value has {found} {unit}, and the field holds {room}"))
        };
        if length > crate::scheme::MAX_FILE_LEN {
            return Err(Error::invalid("the field is longer than any file"));
        }
        if matches!(self, Self::Bcd | Self::Binary) && !value.bytes().all(|c| c.is_ascii_digit()) {
            return Err(Error::invalid("the value may only have the digits 0 to 9"));
        }
        let mut bytes = vec![0; length];
        match self {
            _ if value.is_empty() => {}
            Self::Text if value.contains(char::is_control) => {
                return Err(Error::invalid("text cannot hold line breaks or other control codes"));
            }
            Self::Text => {
                let start = bytes.get_mut(..value.len());
                let start = start.ok_or_else(|| too_long(value.len(), length, "bytes in UTF-8"))?;
                start.copy_from_slice(value.as_bytes());
            }
            Self::Bcd if value.len() > 2 * length => {
                return Err(too_long(value.len(), 2 * length, "digits"));
            }
            Self::Bcd => {
                for (byte, pair) in bytes.iter_mut().rev().zip(value.as_bytes().rchunks(2)) {
                    *byte = pair.iter().fold(0, |byte, digit| byte << 4 | digit & 0x0F);
                }
            }
            Self::Binary => {
                for digit in value.bytes() {
                    let mut carry = digit & 0x0F;
                    for byte in bytes.iter_mut().rev() {
                        [carry, *byte] = (u16::from(*byte) * 10 + u16::from(carry)).to_be_bytes();
                    }
                    if carry != 0 {
                        let reason = format!("the number is too large for {} bits", 8 * length);
                        return Err(Error::Invalid(reason));
                    }
                }
            }
            Self::Hex => {
                bytes = hex::decode(value).map_err(Error::invalid)?;
                if bytes.len() != length {
                    return Err(too_long(bytes.len(), length, "bytes"));
                }
            }
        }
        Ok(bytes)
    }

    /// The value that `bytes` stand for, unless they are not in this format.
    pub fn decode(self, bytes: &[u8]) -> Option<String> {
        match self {
            Self::Text => {
                let end = bytes.iter().rposition(|byte| !matches!(byte, 0x00 | b' ' | 0xFF));
                let text = bytes.get(..end.map_or(0, |last| last + 1))?;
                match str::from_utf8(text) {
                    _ if text.contains(&0) => None,
                    Ok(text) => Some(text.to_owned()),
                    Err(_) => chipwire_text::decode(text).ok(),
                }
            }
            Self::Bcd => Some(Hex(bytes).to_string())
                .filter(|digits| digits.bytes().all(|digit| digit.is_ascii_digit())),
            Self::Binary => Some(decimal(bytes)),
            Self::Hex => Some(Hex(bytes).to_string()),
        }
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "text" => Ok(Self::Text),
            "bcd" => Ok(Self::Bcd),
            "binary" => Ok(Self::Binary),
            "hex" => Ok(Self::Hex),
            _ => Err(Error::invalid("a format is text, bcd, binary or hex")),
        }
    }
}

fn decimal(big_endian: &[u8]) -> String {
    // The least significant digit comes first.
    let mut digits = vec![0_u32];
    for &byte in big_endian {
        let mut carry = u32::from(byte);
        for digit in &mut digits {
            carry += *digit * 256;
            (carry, *digit) = (carry / 10, carry % 10);
        }
        while carry > 0 {
            digits.push(carry % 10);
            carry /= 10;
        }
    }
    digits.iter().rev().filter_map(|&digit| char::from_digit(digit, 10)).collect()
}

/// Where a value stands in a file, and in which format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub(crate) offset: usize,
    pub(crate) length: usize,
    pub(crate) format: Format,
}

impl Layout {
    /// The `length` bytes at `offset`.
    pub const fn new(offset: usize, length: usize, format: Format) -> Self {
        Self { offset, length, format }
    }

    /// Where the value starts in its file.
    pub const fn offset(&self) -> usize {
        self.offset
    }

    /// The number of its bytes.
    pub const fn length(&self) -> usize {
        self.length
    }

    /// How it is stored.
    pub const fn format(&self) -> Format {
        self.format
    }

    /// The same place within record `number`, counted from 1, of records of `record_len` bytes.
    pub fn in_record(self, number: usize, record_len: usize) -> Result<Self, Error> {
        if self.end() > record_len {
            return Err(Error::invalid("the field runs past the end of its record"));
        }
        let before = number.checked_sub(1).ok_or_else(|| Error::invalid("records count from 1"))?;
        Ok(Self { offset: before.saturating_mul(record_len).saturating_add(self.offset), ..self })
    }

    /// The bytes that stand for `value` here.
    pub fn encode(&self, value: &str) -> Result<Vec<u8>, Error> {
        self.format.encode(value, self.length)
    }

    pub(crate) fn end(&self) -> usize {
        self.offset.saturating_add(self.length)
    }
}
