use alloc::boxed::Box;

use chipwire_crypto::Cipher;

/// A key could not be derived or used. It never holds secret bytes.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A key or its input has the wrong length or cipher.
    #[error(transparent)]
    Crypto(#[from] chipwire_crypto::Error),
    /// The scheme is not defined for the key's cipher.
    #[error("{scheme} is not defined for {cipher} keys")]
    Unsupported {
        /// The scheme's name.
        scheme: &'static str,
        /// The key's cipher.
        cipher: Cipher,
    },
    /// The device that holds the key failed or refused.
    #[error("the key store failed: {0}")]
    Store(Box<dyn core::error::Error + Send + Sync>),
}
