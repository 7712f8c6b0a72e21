//! The data of commands and responses. Whatever is malformed gives 6A80.

use chipwire_apdu::{Aid, StatusWord, tlv};

use super::{Result, require};

/// The fields of a command that are still to be read.
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    pub(super) fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or(StatusWord::WRONG_DATA)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.take(N)?.try_into().map_err(malformed)
    }

    pub(super) fn byte(&mut self) -> Result<u8> {
        self.array().map(|[byte]| byte)
    }

    /// A value after a length of one byte.
    pub(super) fn short(&mut self) -> Result<&'a [u8]> {
        let len = self.byte()?;
        self.take(len.into())
    }

    /// A value after a BER length.
    pub(super) fn long(&mut self) -> Result<&'a [u8]> {
        let (len, rest) = tlv::read_length(self.0).map_err(malformed)?;
        self.0 = rest;
        self.take(len)
    }

    pub(super) fn aid(&mut self) -> Result<Aid> {
        aid(self.short()?)
    }

    pub(super) fn optional_aid(&mut self) -> Result<Option<Aid>> {
        Some(self.short()?).filter(|bytes| !bytes.is_empty()).map(aid).transpose()
    }

    /// A field that this kind of command leaves empty.
    pub(super) fn absent(&mut self) -> Result {
        require(self.byte()? == 0, StatusWord::WRONG_DATA)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn end(&self) -> Result {
        require(self.is_empty(), StatusWord::WRONG_DATA)
    }
}

/// An AID of the 5 to 16 bytes that the registry takes.
pub(super) fn aid(bytes: &[u8]) -> Result<Aid> {
    Aid::new(bytes).ok().filter(|aid| aid.rid().is_some()).ok_or(StatusWord::WRONG_DATA)
}

pub(super) fn objects(bytes: &[u8]) -> Result<Vec<tlv::Tlv<'_>>> {
    tlv::Reader::new(bytes).collect::<Result<_, _>>().map_err(malformed)
}

pub(super) fn optional<'a>(bytes: &'a [u8], path: &[u32]) -> Result<Option<&'a [u8]>> {
    tlv::find(bytes, path).map_err(malformed)
}

pub(super) fn mandatory<'a>(bytes: &'a [u8], path: &[u32]) -> Result<&'a [u8]> {
    optional(bytes, path)?.ok_or(StatusWord::WRONG_DATA)
}

pub(super) fn malformed<E>(_: E) -> StatusWord {
    StatusWord::WRONG_DATA
}

/// One data object, encoded.
pub(super) fn object(tag: u32, value: impl AsRef<[u8]>) -> Vec<u8> {
    let mut writer = tlv::Writer::new();
    writer.put(tag, value);
    writer.into_bytes()
}

/// Each of `values` after its length.
pub(super) fn with_lengths(values: &[&[u8]]) -> Vec<u8> {
    let mut writer = tlv::Writer::new();
    for value in values {
        writer.put_untagged(value);
    }
    writer.into_bytes()
}
