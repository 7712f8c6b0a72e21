use chipwire_apdu::{Aid, tlv};

/// Reads fields that follow each other with no tags. `None` means that the bytes ran out.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    pub(crate) fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// A big-endian number of `width` bytes.
    pub(crate) fn number(&mut self, width: usize) -> Option<usize> {
        let digits = self.take(width)?;
        digits.iter().try_fold(0_usize, |n, &digit| Some(n.checked_mul(256)? | usize::from(digit)))
    }

    /// A value after its BER length.
    pub(crate) fn value(&mut self) -> Option<&'a [u8]> {
        let (len, rest) = tlv::read_length(self.0).ok()?;
        self.0 = rest;
        self.take(len)
    }

    /// An AID after its length.
    pub(crate) fn aid(&mut self) -> Option<Aid> {
        let len = self.number(1)?;
        Aid::new(self.take(len)?).ok()
    }
}
