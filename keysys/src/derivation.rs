use alloc::vec::Vec;

use chipwire_crypto::{Algorithm, AnyKey, Cipher, SecretKey};
use zeroize::Zeroizing;

use crate::Error;

/// How to get a child key from a parent key. It holds nothing secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Derivation {
    method: Method,
    cipher: Cipher,
    key_len: usize,
}

/// What is computed under the parent key. The child is the start of the result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The ECB encryption of these blocks.
    Ecb(Vec<u8>),
    /// The CBC encryption of these blocks, with a zero initial value.
    Cbc(Vec<u8>),
    /// The CMACs of these messages, joined: the counter mode of NIST SP 800-108.
    Cmac(Vec<Vec<u8>>),
    /// The XOR of the parent's two halves, as PBOC makes the key of a TAC.
    XorHalves,
}

impl Derivation {
    /// The derivation of a key of `cipher` with `key_len` bytes.
    pub fn new(method: Method, cipher: Cipher, key_len: usize) -> Self {
        Self { method, cipher, key_len }
    }

    /// What is computed under the parent key.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The child's cipher.
    pub fn cipher(&self) -> Cipher {
        self.cipher
    }

    /// The child's length in bytes.
    pub fn key_len(&self) -> usize {
        self.key_len
    }

    /// Derives the child of a key in memory.
    pub fn apply<A: Algorithm>(&self, parent: &SecretKey<A>) -> Result<AnyKey, Error> {
        let mut output = Zeroizing::new(Vec::new());
        match &self.method {
            Method::Ecb(blocks) => {
                output.extend_from_slice(blocks);
                parent.encrypt_ecb(&mut output)?;
            }
            Method::Cbc(blocks) => {
                output.extend_from_slice(blocks);
                parent.encrypt_cbc(&[], &mut output)?;
            }
            Method::Cmac(messages) => {
                // Growing the buffer later would leave a copy of the key behind.
                output.reserve_exact(messages.len() * parent.cipher().block_len());
                for message in messages {
                    output.extend_from_slice(parent.cmac(&[message]).as_bytes());
                }
            }
            Method::XorHalves => {
                let bytes = parent.expose_secret();
                let (left, right) = bytes.split_at(bytes.len() / 2);
                output.extend(left.iter().zip(right).map(|(left, right)| left ^ right));
            }
        }
        self.child_of(&output)
    }

    /// The child, given what the [method](Self::method) computed. A [`KeyHandle`] ends with this.
    ///
    /// [`KeyHandle`]: crate::KeyHandle
    pub fn child_of(&self, output: &[u8]) -> Result<AnyKey, Error> {
        let (cipher, found) = (self.cipher, output.len());
        let child = output.get(..self.key_len);
        Ok(AnyKey::new(cipher, child.ok_or(chipwire_crypto::Error::KeyLength { cipher, found })?)?)
    }
}
