//! A command as the applets see it, with its secure messaging.

use chipwire_apdu::{Channel, Class, Command, Header, StatusWord};
use chipwire_crypto::{AnyKey, Mac, Padding};
use zeroize::Zeroizing;

use super::cryptogram;

pub(super) struct Request<'a> {
    command: &'a Command,
    pub(super) instruction: u8,
    pub(super) p1: u8,
    pub(super) p2: u8,
    pub(super) data: &'a [u8],
    /// The answer to GET CHALLENGE, if that was the command before.
    challenge: Option<Vec<u8>>,
}

impl<'a> Request<'a> {
    pub(super) fn new(command: &'a Command, challenge: Option<Vec<u8>>) -> Self {
        let Header { instruction, p1, p2, .. } = command.header();
        Self { command, instruction: instruction.0, p1, p2, data: command.data(), challenge }
    }

    pub(super) fn ne(&self) -> usize {
        self.command.ne()
    }

    pub(super) fn is_secure(&self) -> bool {
        self.command.header().class.is_secure()
    }

    /// Whether the class is `class`, its channel and secure messaging aside.
    pub(super) fn has_class(&self, class: Class) -> bool {
        self.command.header().class.with_secure(false).with_channel(Channel::BASIC) == Ok(class)
    }

    /// Demands `class`, with or without secure messaging.
    pub(super) fn require_class(&self, class: Class) -> Result<(), StatusWord> {
        require(self.has_class(class), StatusWord::CLASS_NOT_SUPPORTED)
    }

    /// Demands `class` without secure messaging.
    pub(super) fn require_plain(&self, class: Class) -> Result<(), StatusWord> {
        self.require_class(class)?;
        require(!self.is_secure(), StatusWord::SECURE_MESSAGING_NOT_SUPPORTED)
    }

    pub(super) fn require_parameters(&self, p1: u8, p2: u8) -> Result<(), StatusWord> {
        require((self.p1, self.p2) == (p1, p2), StatusWord::INCORRECT_P1_P2)
    }

    /// The data, which must have `N` bytes.
    pub(super) fn exactly<const N: usize>(&self) -> Result<[u8; N], StatusWord> {
        self.data.try_into().map_err(|_| StatusWord::WRONG_LENGTH)
    }

    pub(super) fn challenge(&self) -> Result<&[u8], StatusWord> {
        self.challenge.as_deref().ok_or(StatusWord::REFERENCE_DATA_NOT_USABLE)
    }

    /// The data before the MAC, once that is found right.
    pub(super) fn authenticated(&self, key: &AnyKey) -> Result<&'a [u8], StatusWord> {
        let split = self.data.split_last_chunk::<4>().filter(|_| self.is_secure());
        let (data, mac) = split.ok_or(StatusWord::SECURE_MESSAGING_MISSING)?;
        let lc = u8::try_from(self.data.len()).map_err(|_| StatusWord::WRONG_LENGTH)?;
        let expected = self.mac(key, &[&self.command.header().to_bytes(), &[lc], data])?;
        require(expected.verify(mac), StatusWord::SECURE_MESSAGING_INCORRECT).map(|()| data)
    }

    /// Like [`authenticated`](Self::authenticated), for data that is encrypted as well.
    pub(super) fn decrypted(&self, key: &AnyKey) -> Result<Zeroizing<Vec<u8>>, StatusWord> {
        cryptogram::decrypt(key, self.authenticated(key)?).ok_or(StatusWord::WRONG_DATA)
    }

    /// A MAC that starts from this command's challenge.
    pub(super) fn mac(&self, key: &AnyKey, parts: &[&[u8]]) -> Result<Mac, StatusWord> {
        cryptogram::message_mac(key, self.challenge()?, Padding::Method2, parts)
    }
}

pub(super) fn require(condition: bool, otherwise: StatusWord) -> Result<(), StatusWord> {
    if condition { Ok(()) } else { Err(otherwise) }
}

/// Takes the fields of a command's data one after the other. Too few or too many bytes give 6700.
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl Fields<'_> {
    pub(super) fn take<const N: usize>(&mut self) -> Result<[u8; N], StatusWord> {
        let (field, rest) = self.0.split_first_chunk().ok_or(StatusWord::WRONG_LENGTH)?;
        self.0 = rest;
        Ok(*field)
    }

    pub(super) fn last<const N: usize>(self) -> Result<[u8; N], StatusWord> {
        self.0.try_into().map_err(|_| StatusWord::WRONG_LENGTH)
    }
}
