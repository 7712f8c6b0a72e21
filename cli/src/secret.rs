//! Keys and PINs as arguments: the value itself, or `@FILE`.

use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use chipwire_apdu::hex;
use chipwire_crypto::{AnyKey, Cipher, Error};
use chipwire_keysys::KeyHandle;
use zeroize::Zeroizing;

use crate::failure::{Failure, Result};

pub(crate) mod token;

/// No key file is larger.
const MAX_FILE_LEN: u64 = 1 << 20;

/// An option that holds a secret. Declare it with `env = "…", hide_env_values = true`.
///
/// It takes any text and is checked when it is used, because clap quotes a value that it refuses.
/// Each method takes the option's name for its errors.
#[derive(Clone)]
pub(crate) struct SecretArg(Zeroizing<String>);

impl SecretArg {
    /// The secret as it was typed, or as its file holds it, without white space around it.
    pub(crate) fn text(&self, option: &str) -> Result<Zeroizing<String>> {
        let Some(path) = self.0.strip_prefix('@') else {
            return Ok(Zeroizing::new(self.0.trim().to_owned()));
        };
        let bytes = chipwire_text::read_bytes(path, MAX_FILE_LEN).map(Zeroizing::new);
        let text = bytes.and_then(|bytes| chipwire_text::decode(&bytes)).map(Zeroizing::new);
        // An `@` before the secret itself must not get it quoted as the name of a missing file.
        let is_hex = path.chars().all(|c| c.is_ascii_hexdigit()) || hex::decode(path).is_ok();
        let name = if is_hex { "the file named after the @" } else { path };
        let text = text.map_err(|error| Failure::input(error).context(name).context(option))?;
        Ok(Zeroizing::new(text.trim().to_owned()))
    }

    /// The bytes that the secret spells in hex.
    pub(crate) fn bytes(&self, option: &str) -> Result<Zeroizing<Vec<u8>>> {
        let bytes = hex::decode(&self.text(option)?).map(Zeroizing::new);
        bytes.map_err(|error| Failure::input(error).context(option))
    }

    /// The secret as a key of `cipher`.
    pub(crate) fn key(&self, option: &str, cipher: Cipher) -> Result<AnyKey> {
        let key = AnyKey::new(cipher, &self.bytes(option)?);
        key.map_err(|error| Failure::input(error).context(option))
    }

    /// Like [`key`](Self::key) for a master key, which may also stay in a token: `pkcs11:…`.
    pub(crate) async fn handle(&self, option: &str, cipher: Cipher) -> Result<Arc<dyn KeyHandle>> {
        match self.token_key(option).await? {
            None => Ok(Arc::new(self.key(option, cipher)?)),
            Some(key) if key.cipher() == cipher => Ok(key),
            Some(key) => {
                let error = Error::WrongCipher { expected: cipher, found: key.cipher() };
                Err(Failure::input(error).context(option))
            }
        }
    }

    /// The key in a token, if the secret is a `pkcs11:` URI. Such a key knows its cipher.
    pub(crate) async fn token_key(&self, option: &str) -> Result<Option<Arc<dyn KeyHandle>>> {
        let Some(uri) = token::Uri::parse(&self.text(option)?) else { return Ok(None) };
        async { uri?.key().await }.await.map(Some).map_err(|failure| failure.context(option))
    }
}

impl FromStr for SecretArg {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(Zeroizing::new(text.to_owned())))
    }
}

impl fmt::Debug for SecretArg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecretArg(..)")
    }
}
