use alloc::boxed::Box;
use core::fmt;
use core::marker::PhantomData;

use subtle::ConstantTimeEq;

use crate::schedule::{Bytes, Material};
use crate::{Aes, Algorithm, Any, BlockAlgorithm, Cipher, Des, Error, Sm4, TripleDes};

/// A key of the cipher `A`.
///
/// It is wiped on drop and compared in constant time. `Debug` shows its cipher and length only,
/// and there is no `Default`, `Display` or serialisation: the one way to its bytes is
/// [`expose_secret`](Self::expose_secret).
pub struct SecretKey<A: Algorithm> {
    pub(crate) material: Box<Material>,
    algorithm: PhantomData<A>,
}

/// A key whose cipher is chosen at run time.
pub type AnyKey = SecretKey<Any>;

impl<A: Algorithm> SecretKey<A> {
    fn of(material: Box<Material>) -> Self {
        Self { material, algorithm: PhantomData }
    }

    /// The key's cipher.
    pub fn cipher(&self) -> Cipher {
        self.material.cipher()
    }

    /// The key's bytes.
    pub fn expose_secret(&self) -> &[u8] {
        self.material.as_slice()
    }

    /// Three bytes that identify the key without giving it away.
    ///
    /// They start the encryption of a block of `00`, or for AES of `01`, as in GlobalPlatform.
    pub fn check_value(&self) -> CheckValue {
        let mut block = [u8::from(self.cipher() == Cipher::Aes); 16];
        self.encrypt_whole_blocks(&mut block);
        let [a, b, c, ..] = block;
        CheckValue([a, b, c])
    }

    /// Another key of the same cipher.
    pub fn sibling(&self, bytes: &[u8]) -> Result<Self, Error> {
        Material::from_slice(self.cipher(), bytes).map(Self::of)
    }

    /// Moves the cipher from the key's type to run time.
    pub fn into_any(self) -> AnyKey {
        SecretKey::of(self.material)
    }
}

impl<A: BlockAlgorithm> SecretKey<A> {
    /// The key with these bytes.
    pub fn from_slice(bytes: &[u8]) -> Result<Self, Error> {
        Material::from_slice(A::CIPHER, bytes).map(Self::of)
    }
}

impl AnyKey {
    /// The key of `cipher` with these bytes.
    pub fn new(cipher: Cipher, bytes: &[u8]) -> Result<Self, Error> {
        Material::from_slice(cipher, bytes).map(Self::of)
    }

    /// Moves the cipher into the key's type, if it is `A`.
    pub fn into_typed<A: BlockAlgorithm>(self) -> Result<SecretKey<A>, Error> {
        match self.cipher() {
            found if found == A::CIPHER => Ok(SecretKey::of(self.material)),
            found => Err(Error::WrongCipher { expected: A::CIPHER, found }),
        }
    }
}

impl SecretKey<Des> {
    /// The key with these bytes.
    pub fn new(bytes: &[u8; 8]) -> Self {
        Self::of(Material::new(Bytes::Des(*bytes)))
    }
}

impl SecretKey<TripleDes> {
    /// The two-key 3DES key with these bytes. [`from_slice`](Self::from_slice) also takes 24.
    pub fn new(bytes: &[u8; 16]) -> Self {
        Self::of(Material::new(Bytes::TripleDes2(*bytes)))
    }

    /// The key's first 8 bytes, as a key of their own.
    pub fn first_des_key(&self) -> SecretKey<Des> {
        SecretKey::<Des>::new(self.material.first_part())
    }
}

impl SecretKey<Aes> {
    /// The AES-128 key with these bytes. [`from_slice`](Self::from_slice) also takes 24 or 32.
    pub fn new(bytes: &[u8; 16]) -> Self {
        Self::of(Material::new(Bytes::Aes128(*bytes)))
    }
}

impl SecretKey<Sm4> {
    /// The key with these bytes.
    pub fn new(bytes: &[u8; 16]) -> Self {
        Self::of(Material::new(Bytes::Sm4(*bytes)))
    }
}

impl<A: BlockAlgorithm> From<SecretKey<A>> for AnyKey {
    fn from(key: SecretKey<A>) -> Self {
        key.into_any()
    }
}

impl<A: Algorithm> Clone for SecretKey<A> {
    fn clone(&self) -> Self {
        Self::of(self.material.duplicate())
    }
}

impl<A: Algorithm> PartialEq for SecretKey<A> {
    fn eq(&self, other: &Self) -> bool {
        self.cipher() == other.cipher() && self.expose_secret().ct_eq(other.expose_secret()).into()
    }
}

impl<A: Algorithm> Eq for SecretKey<A> {}

impl<A: Algorithm> fmt::Debug for SecretKey<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SecretKey({}, {} bytes)", self.cipher(), self.expose_secret().len())
    }
}

/// A key check value. It is public, and is shown as six hex digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct CheckValue(pub [u8; 3]);

impl fmt::Display for CheckValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for CheckValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CheckValue({self})")
    }
}
