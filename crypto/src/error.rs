use core::fmt;

use crate::Cipher;

/// Input that a cryptographic operation cannot take. It never holds secret bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The cipher has no key of this length.
    #[error("a key for {cipher} has {} bytes, and this has {found}", OneOf(cipher.key_lens()))]
    KeyLength {
        /// The cipher that the key was meant for.
        cipher: Cipher,
        /// The number of bytes given.
        found: usize,
    },
    /// The key belongs to another cipher.
    #[error("a key for {expected} is needed, and this is for {found}")]
    WrongCipher {
        /// The cipher that is needed.
        expected: Cipher,
        /// The key's cipher.
        found: Cipher,
    },
    /// The data is not a whole number of blocks.
    #[error("{found} bytes are not a whole number of {cipher} blocks; pad the data first")]
    PartialBlock {
        /// The key's cipher.
        cipher: Cipher,
        /// The number of bytes given.
        found: usize,
    },
    /// The initial value is longer than a block.
    #[error("an initial value of {found} bytes is longer than a {cipher} block")]
    IvLength {
        /// The key's cipher.
        cipher: Cipher,
        /// The number of bytes given.
        found: usize,
    },
    /// A batch was not given one input for each of its keys.
    #[error("a batch of {expected} keys needs as many inputs, and this has {found}")]
    Count {
        /// The number of keys.
        expected: usize,
        /// The number of inputs.
        found: usize,
    },
    /// The room for a batch's keys is for keys of another length.
    #[error("the keys have {expected} bytes each, and the output has room for {found}")]
    OutputLength {
        /// The length of each key.
        expected: usize,
        /// The length of each item of the output.
        found: usize,
    },
    /// The data does not end in the padding that it should.
    #[error("the padding is wrong")]
    Padding,
    /// A PIN is empty, or has a character that is not a digit.
    #[error("a PIN is made of the digits 0 to 9")]
    Pin,
    /// The operating system gave no random bytes.
    #[error("the system's random number generator failed")]
    Random,
}

/// Shows "16, 24 or 32".
struct OneOf(&'static [usize]);

impl fmt::Display for OneOf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [] => Ok(()),
            [only] => write!(f, "{only}"),
            [first, last] => write!(f, "{first} or {last}"),
            [first, rest @ ..] => write!(f, "{first}, {}", Self(rest)),
        }
    }
}
