//! What names a key, a card and a chip.

use alloc::string::String;
use core::fmt::{self, Write};
use core::str::FromStr;

/// What a key is for within its application.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum KeyPurpose {
    /// Guards and encrypts the replacement of keys.
    Master = 1,
    /// Guards reading. In application 00, the card proves with it that it is genuine.
    Read = 2,
    /// Guards writing. In application 00, it resets the PIN.
    Write = 3,
    /// Guards the writing of the first file, in an application that has two write keys.
    SecondWrite = 4,
}

impl KeyPurpose {
    /// The purpose with this code: `01` to `04` name roots, `11` to `14` card keys, and both are read.
    const fn from_byte(byte: u8) -> Result<Self, NameError> {
        match byte {
            0x01 | 0x11 => Ok(Self::Master),
            0x02 | 0x12 => Ok(Self::Read),
            0x03 | 0x13 => Ok(Self::Write),
            0x04 | 0x14 => Ok(Self::SecondWrite),
            _ => Err(NameError::KeyCode),
        }
    }
}

/// Names a key of a scheme. `0102` is the read key of application 01.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyCode {
    /// The application's code.
    pub application: u8,
    /// What the key is for.
    pub purpose: KeyPurpose,
}

impl KeyCode {
    /// `0001`: the root of the card-manager keys, and of application 00's master key.
    pub const CARD_MANAGER: Self = Self::new(0, KeyPurpose::Master);
    /// `0002`: the key with which a card proves that it is genuine.
    pub const CARD_CHECK: Self = Self::new(0, KeyPurpose::Read);
    /// `0003`: the key that resets the cardholder's PIN.
    pub const PIN_RELOAD: Self = Self::new(0, KeyPurpose::Write);

    /// The key of `application` that has `purpose`.
    pub const fn new(application: u8, purpose: KeyPurpose) -> Self {
        Self { application, purpose }
    }

    /// The code of the root.
    pub const fn to_bytes(self) -> [u8; 2] {
        [self.application, self.purpose as u8]
    }

    /// The code of the key on a card.
    pub const fn to_card_bytes(self) -> [u8; 2] {
        [self.application, 0x10 | self.purpose as u8]
    }
}

impl FromStr for KeyCode {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        let groups = text.split(|c: char| c.is_whitespace() || c == ':');
        let digits: String = groups
            .map(|it| it.strip_prefix("0x").or_else(|| it.strip_prefix("0X")).unwrap_or(it))
            .collect();
        let is_hex = digits.len() == 4 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        let code = u16::from_str_radix(&digits, 16).ok().filter(|_| is_hex);
        let [application, purpose] = code.ok_or(NameError::KeyCode)?.to_be_bytes();
        Ok(Self::new(application, KeyPurpose::from_byte(purpose)?))
    }
}

impl fmt::Display for KeyCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X}", u16::from_be_bytes(self.to_bytes()))
    }
}

impl fmt::Debug for KeyCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "KeyCode({self})")
    }
}

/// The number of a user card: 16 ASCII letters and digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CardNumber([u8; 16]);

impl CardNumber {
    /// The number as a card stores it.
    pub fn parse(bytes: &[u8]) -> Result<Self, NameError> {
        let bytes = <[u8; 16]>::try_from(bytes).ok();
        let valid = bytes.filter(|bytes| bytes.iter().all(u8::is_ascii_alphanumeric));
        valid.map(Self).ok_or(NameError::CardNumber)
    }

    /// The number's characters.
    pub const fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

impl FromStr for CardNumber {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, NameError> {
        Self::parse(text.as_bytes())
    }
}

impl fmt::Display for CardNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| f.write_char(byte.into()))
    }
}

impl fmt::Debug for CardNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CardNumber({self})")
    }
}

/// A chip's serial number and batch: bytes 5 to 10 of its answer to INITIALIZE UPDATE.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ChipSerial(pub [u8; 6]);

impl fmt::Display for ChipSerial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for ChipSerial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ChipSerial({self})")
    }
}

/// Text or bytes that name no key or card.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// It is not a [`KeyCode`].
    #[error("a key code is four hex digits: the application, then 01 to 04 or 11 to 14")]
    KeyCode,
    /// It is not a [`CardNumber`].
    #[error("a card number has exactly 16 letters and digits")]
    CardNumber,
}
