use alloc::vec::Vec;

use super::Tag;

/// Builds a sequence of data objects, with the shortest length for each.
#[derive(Clone, Debug, Default)]
pub struct Writer {
    bytes: Vec<u8>,
}

impl Writer {
    /// An empty sequence.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an object with this value.
    pub fn put(&mut self, tag: u32, value: impl AsRef<[u8]>) -> &mut Self {
        self.bytes.extend(Tag(tag).bytes());
        self.put_untagged(value)
    }

    /// Adds an object that holds whatever `fill` adds.
    pub fn nest(&mut self, tag: u32, fill: impl FnOnce(&mut Self)) -> &mut Self {
        let mut inner = Self::new();
        fill(&mut inner);
        self.put(tag, inner.bytes)
    }

    /// Adds a length and a value with no tag, as in the fields of GlobalPlatform's INSTALL.
    pub fn put_untagged(&mut self, value: impl AsRef<[u8]>) -> &mut Self {
        let value = value.as_ref();
        let digits = value.len().to_be_bytes().into_iter().skip_while(|&digit| digit == 0);
        match value.len() {
            0 => self.bytes.push(0),
            1..=0x7F => {}
            _ => self.bytes.push(digits.clone().fold(0x80, |count, _| count + 1)),
        }
        self.bytes.extend(digits);
        self.put_raw(value)
    }

    /// Adds bytes that are encoded already.
    pub fn put_raw(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.bytes.extend_from_slice(bytes.as_ref());
        self
    }

    /// What has been written so far.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Ends the sequence.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}
