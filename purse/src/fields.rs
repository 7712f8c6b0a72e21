use crate::{Error, Money};

/// Reads fields of fixed widths, one after another, from bytes whose length has been checked.
pub(crate) struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    /// The fields of `what`, which has `expected` bytes or more.
    pub(crate) fn at_least(
        expected: usize,
        what: &'static str,
        bytes: &'a [u8],
    ) -> Result<Self, Error> {
        match bytes.len() {
            found if found < expected => Err(Error::Length { what, expected, found }),
            _ => Ok(Self(bytes)),
        }
    }

    /// The fields of `what`, which has just `expected` bytes.
    pub(crate) fn exactly(
        expected: usize,
        what: &'static str,
        bytes: &'a [u8],
    ) -> Result<Self, Error> {
        match bytes.len() {
            found if found != expected => Err(Error::Length { what, expected, found }),
            _ => Ok(Self(bytes)),
        }
    }

    pub(crate) fn array<const N: usize>(&mut self) -> [u8; N] {
        self.0.split_off(..N).and_then(|field| field.try_into().ok()).unwrap_or([0; N])
    }

    pub(crate) fn byte(&mut self) -> u8 {
        u8::from_be_bytes(self.array())
    }

    pub(crate) fn counter(&mut self) -> u16 {
        u16::from_be_bytes(self.array())
    }

    pub(crate) fn money(&mut self) -> Money {
        Money::from_bytes(self.array())
    }

    pub(crate) fn limit(&mut self) -> Money {
        Money::from_limit(self.array())
    }

    /// A field after two bytes of length, unless it is empty or cut short.
    pub(crate) fn counted(&mut self) -> Option<&'a [u8]> {
        let length = usize::from(u16::from_be_bytes(self.array()));
        self.0.split_off(..length).filter(|field| !field.is_empty())
    }

    pub(crate) fn rest(self) -> &'a [u8] {
        self.0
    }
}
