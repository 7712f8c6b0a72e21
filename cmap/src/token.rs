use chipwire_apdu::{Aid, Command, Response};
use chipwire_crypto::{AnyKey, Cipher};

use crate::{Algorithm, Error, ManagementKey, commands, inferred};

/// An access token (C.2.5): a random number, and the card's MAC under an application's key.
///
/// Asking for one needs no key and changes nothing. So it is the way to learn which key a card or
/// an application has, and whether an application exists, after an answer was lost.
#[derive(Clone, Copy, Debug)]
pub struct Token {
    algorithm: Algorithm,
    aid: Aid,
    random: [u8; 4],
    mac: [u8; 4],
}

impl Token {
    /// The command that asks the selected [`SYSTEM_SERVICE`](crate::SYSTEM_SERVICE) for the token
    /// of the application `aid`.
    pub fn request(cipher: Cipher, aid: Aid) -> Result<Command, Error> {
        Ok(commands::get_token(Algorithm::of(cipher)?, &aid))
    }

    /// Reads the answer to [`request`](Self::request).
    pub fn parse(cipher: Cipher, aid: Aid, response: &Response) -> Result<Self, Error> {
        Self::parse_with(Algorithm::of(cipher)?, aid, response)
    }

    pub(crate) fn parse_with(
        algorithm: Algorithm,
        aid: Aid,
        response: &Response,
    ) -> Result<Self, Error> {
        let [r0, r1, r2, r3, mac @ ..] =
            commands::answer::<8>(&commands::get_token(algorithm, &aid), response)?;
        Ok(Self { algorithm, aid, random: [r0, r1, r2, r3], mac })
    }

    /// The card's random number.
    pub fn random(&self) -> [u8; 4] {
        self.random
    }

    /// The card's MAC.
    pub fn mac(&self) -> [u8; 4] {
        self.mac
    }

    /// Whether the application's key is `key`.
    ///
    /// The host adds no challenge of its own, so this does not tell a card from a recording of it.
    pub fn is_made_with(&self, key: &ManagementKey) -> bool {
        self.session_key(key).is_ok()
    }

    /// The key for the one command that the token allows, once the card's MAC has been checked.
    pub(crate) fn session_key(&self, key: &ManagementKey) -> Result<AnyKey, Error> {
        let (key, aid) = (inferred::cipher_key(self.algorithm, key)?, self.aid.as_bytes());
        let session_key = inferred::session_key(&key, &[&self.random, &inferred::length(aid)])?;
        match inferred::mac(&session_key, &[], &[aid])?.verify(&self.mac) {
            true => Ok(session_key),
            false => Err(Error::WrongKey(self.aid)),
        }
    }
}
