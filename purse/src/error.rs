use chipwire_apdu::Refused;
use chipwire_crypto::Cipher;

use crate::TransactionType;

/// Why an operation on a purse failed. It never holds a key or a PIN.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The link to the card failed.
    #[cfg(feature = "std")]
    #[error(transparent)]
    Transport(#[from] chipwire_transport::Error),
    /// The card refused a command.
    #[error(transparent)]
    Refused(#[from] Refused),
    /// An answer or a file does not have the length of its layout.
    #[error("{what} should have {expected} bytes, and has {found}")]
    Length {
        /// What was read.
        what: &'static str,
        /// The length of its layout.
        expected: usize,
        /// Its length.
        found: usize,
    },
    /// A key could not be derived or used.
    #[error(transparent)]
    Key(#[from] chipwire_keysys::Error),
    /// A key does not suit the profile.
    #[error("this purse takes {expected} keys of 16 bytes, and this is a {cipher} key of {len}")]
    UnsuitableKey {
        /// The profile's cipher.
        expected: Cipher,
        /// The key's cipher.
        cipher: Cipher,
        /// The key's length in bytes.
        len: usize,
    },
    /// The transaction has no TAC that the TAC key could check.
    #[error("this transaction of type {0} has no TAC to check")]
    NoTac(TransactionType),
    /// The TAC is not that of the transaction.
    #[error("the TAC is wrong: check the TAC key and its diversification")]
    WrongTac,
    /// The card has none of the applications that were looked for.
    #[error("the card has no purse that is known here; if it has one, give its AID")]
    NoPurse,
}

impl From<chipwire_crypto::Error> for Error {
    fn from(error: chipwire_crypto::Error) -> Self {
        Self::Key(error.into())
    }
}
