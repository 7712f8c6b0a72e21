//! Secure messaging: a MAC, and perhaps encryption, under one of the card's own keys.
//!
//! The MAC starts from the answer to a GET CHALLENGE that is sent just before the command.

use alloc::boxed::Box;
use alloc::vec::Vec;

use async_trait::async_trait;
use chipwire_apdu::{Class, Command};
use chipwire_crypto::{Algorithm, Cipher, Padding, SecretKey, TripleDes};
use zeroize::Zeroizing;

use crate::Error;

/// How a command is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protection {
    /// It gets a MAC.
    Mac,
    /// Its data is encrypted, and then it gets a MAC.
    Encrypted,
}

/// The card's key for secure messaging: a [`SecretKey`], or a key inside a PSAM.
#[async_trait]
pub trait MessageKey: Send {
    /// The key's cipher.
    fn cipher(&self) -> Cipher;

    /// The same as [`mac`].
    async fn mac(&mut self, challenge: &[u8], message: &[u8]) -> Result<[u8; 4], Error>;

    /// Encrypts whole blocks in ECB mode.
    async fn encrypt(&mut self, blocks: &[u8]) -> Result<Vec<u8>, Error>;
}

#[async_trait]
impl<A: Algorithm> MessageKey for SecretKey<A> {
    fn cipher(&self) -> Cipher {
        Self::cipher(self)
    }

    async fn mac(&mut self, challenge: &[u8], message: &[u8]) -> Result<[u8; 4], Error> {
        mac(self, challenge, message)
    }

    async fn encrypt(&mut self, blocks: &[u8]) -> Result<Vec<u8>, Error> {
        encrypt(self, blocks)
    }
}

/// The MAC of `message`, from `challenge` filled with zeros. 3DES makes a retail MAC.
pub fn mac<A: Algorithm>(
    key: &SecretKey<A>,
    challenge: &[u8],
    message: &[u8],
) -> Result<[u8; 4], Error> {
    if key.cipher() != Cipher::TripleDes {
        return Ok(key.cbc_mac_with(challenge, Padding::Method2, &[message])?.first());
    }
    let mut iv = [0; 8];
    fill_iv(&mut iv, challenge)?;
    let key = SecretKey::<TripleDes>::from_slice(key.expose_secret())?;
    Ok(key.retail_mac_with(iv, Padding::Method2, &[message]).first())
}

/// `command` as it is sent under `key`, after the card gave `challenge`.
pub fn protect<A: Algorithm>(
    command: &Command,
    protection: Protection,
    key: &SecretKey<A>,
    challenge: &[u8],
) -> Result<Command, Error> {
    let unsigned = Unsigned::new(match protection {
        Protection::Mac => command.clone(),
        Protection::Encrypted => {
            command.clone().with_data(encrypt(key, &frame(key.cipher(), command.data())?)?)
        }
    })?;
    let mac = mac(key, challenge, &unsigned.message)?;
    Ok(unsigned.signed(mac))
}

/// Like [`protect`], for a key that may be in a PSAM.
pub async fn protect_with(
    command: &Command,
    protection: Protection,
    key: &mut dyn MessageKey,
    challenge: &[u8],
) -> Result<Command, Error> {
    let unsigned = Unsigned::new(match protection {
        Protection::Mac => command.clone(),
        Protection::Encrypted => {
            let blocks = frame(key.cipher(), command.data())?;
            command.clone().with_data(key.encrypt(&blocks).await?)
        }
    })?;
    let mac = key.mac(challenge, &unsigned.message).await?;
    Ok(unsigned.signed(mac))
}

pub(crate) fn fill_iv(iv: &mut [u8], challenge: &[u8]) -> Result<(), Error> {
    let start = iv.get_mut(..challenge.len());
    start.ok_or(Error::Invalid("a challenge is at most one block"))?.copy_from_slice(challenge);
    Ok(())
}

const TOO_LONG: Error = Error::Invalid("the data is too long for one command with a MAC");

/// A command that waits for its MAC, and what that covers.
struct Unsigned {
    command: Command,
    message: Zeroizing<Vec<u8>>,
}

impl Unsigned {
    fn new(command: Command) -> Result<Self, Error> {
        let class = Class::from(command.header().class.0 | 0x04);
        let command = command.with_class(class);
        let lc = u8::try_from(command.data().len() + 4).map_err(|_| TOO_LONG)?;
        let message = [&command.header().to_bytes()[..], &[lc], command.data()].concat();
        Ok(Self { command, message: Zeroizing::new(message) })
    }

    fn signed(self, mac: [u8; 4]) -> Command {
        let data = [self.command.data(), &mac].concat();
        self.command.with_data(data)
    }
}

/// A length byte, the data, and padding unless these fill their last block.
fn frame(cipher: Cipher, data: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
    let length = u8::try_from(data.len()).map_err(|_| TOO_LONG)?;
    let framed = Zeroizing::new([&[length], data].concat());
    Ok(match framed.len() % cipher.block_len() {
        0 => framed,
        _ => Zeroizing::new(Padding::Method2.pad(cipher, &framed)),
    })
}

fn encrypt<A: Algorithm>(key: &SecretKey<A>, blocks: &[u8]) -> Result<Vec<u8>, Error> {
    let mut blocks = Zeroizing::new(blocks.to_vec());
    key.encrypt_ecb(&mut blocks)?;
    Ok(core::mem::take(&mut blocks))
}
