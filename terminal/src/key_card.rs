//! The root key card, issuer cards and device cards.

use std::fmt;

use chipwire_apdu::{Aid, Command, iso7816};
use chipwire_crypto::{Pin, SecretKey, TripleDes};
use chipwire_keysys::hierarchy::{CardNumber, KeyCode, RootFactor};
use chipwire_transport::Transport;
use zeroize::Zeroizing;

use crate::Error;
use crate::exchange::{self, Meanings, status};

/// A key under a transport key: its length, its bytes and padding.
pub(crate) type SealedKey = [u8; 24];

const MEANINGS: Meanings = &[
    (0x6701, "the root key card needs its PIN"),
    (0x6702, "the root key card has another transport key"),
    (0x6703, "the root key card knows no such kind of key"),
    (0x6707, "the root key card has no system root"),
    (0x6709, "the root key card has no factor for this key; give it the scheme's factors"),
    (0x670A, "the root key card has a factor for this key already"),
    (0x670B, "the root key card has no transport key"),
    (0x6721, "the issuer card needs its PIN"),
    (0x6722, "the issuer card has another transport key"),
    (0x6723, "the issuer card knows no such kind of key"),
    (0x6724, "the issuer card has another transport key, or this root from another scheme"),
    (0x6725, "the issuer card lacks an application root; make it again from the root key card"),
    (0x6726, "the issuer card was given no card number"),
    (0x672A, "the issuer card has no transport key"),
    (0x6741, "the device card needs its PIN"),
    (0x6742, "the device card has another transport key"),
    (0x6743, "the device card knows no such kind of key"),
    (0x6744, "the device card has no challenge waiting"),
    (0x6745, "the device card has another transport key, or this root from another scheme"),
    (0x6746, "the device card lacks this application root"),
    (0x674B, "the device card was given no card number"),
    (0x674C, "the device card has not found the user card genuine"),
    (0x674D, "the device card has no transport key"),
];

/// The three kinds of card that hold keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyCardKind {
    /// Holds the system root, and makes issuer and device cards.
    Root,
    /// Holds every application root, and makes user cards.
    Issuer,
    /// Holds some application roots, and opens user cards at a terminal.
    Device,
}

impl KeyCardKind {
    /// The AID of the card's key application.
    pub const fn aid(self) -> Aid {
        Aid::from_array(match self {
            Self::Root => *b"KEYMC\x01",
            Self::Issuer => *b"KEYIC\x01",
            Self::Device => *b"KEYDC\x01",
        })
    }

    /// The AID of the card's batch application, if it has one.
    pub const fn batch_aid(self) -> Option<Aid> {
        match self {
            Self::Root => Some(Aid::from_array(*b"KEYBC\x01")),
            Self::Issuer => Some(Aid::from_array(*b"KEYBC\x02")),
            Self::Device => None,
        }
    }

    /// Whether `card` is of this kind. It is asked with SELECT alone.
    pub async fn is_in(self, card: &mut impl Transport) -> Result<bool, Error> {
        match exchange::select(card, &self.aid()).await {
            // Blocked cards, and cards of other makes, have their own ways to say no.
            Err(Error::Refused(_)) => Ok(false),
            answer => answer,
        }
    }

    /// Finds which of two readers holds this kind of card, and returns that one first.
    pub async fn locate<T: Transport>(self, mut one: T, mut other: T) -> Result<(T, T), Error> {
        if self.is_in(&mut one).await? {
            Ok((one, other))
        } else if self.is_in(&mut other).await? {
            Ok((other, one))
        } else {
            Err(Error::NoKeyCard(self))
        }
    }
}

impl fmt::Display for KeyCardKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Root => "root key card",
            Self::Issuer => "issuer card",
            Self::Device => "device card",
        })
    }
}

/// A key card that has accepted its PIN.
///
/// The PIN is kept, since the card asks for it after each selection. Once a use of it has failed,
/// or has an unknown outcome, it is never sent again.
#[derive(Debug)]
pub struct KeyCard<T> {
    card: T,
    kind: KeyCardKind,
    pin: Option<Pin>,
}

impl<T: Transport> KeyCard<T> {
    /// Selects the key application of `kind`, and verifies `pin`, once.
    pub async fn open(card: T, kind: KeyCardKind, pin: Pin) -> Result<Self, Error> {
        exchange::pin_bytes(&pin)?;
        let mut opened = Self { card, kind, pin: Some(pin) };
        opened.unlock().await.map(|()| opened)
    }

    /// The kind of card.
    pub fn kind(&self) -> KeyCardKind {
        self.kind
    }

    /// The link to the card.
    pub fn get_ref(&self) -> &T {
        &self.card
    }

    /// The link to the card.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.card
    }

    /// Forgets the PIN, and gives the link back. The card stays unlocked until it is reset.
    pub fn into_inner(self) -> T {
        self.card
    }

    /// Replaces the card's PIN.
    pub async fn change_pin(&mut self, new: Pin) -> Result<(), Error> {
        self.present_pin(|old| exchange::change_pin(old, &new)).await?;
        self.pin = Some(new);
        Ok(())
    }

    /// Replaces the key under which keys enter and leave the card.
    pub async fn change_transport_key(
        &mut self,
        old: &SecretKey<TripleDes>,
        new: &SecretKey<TripleDes>,
    ) -> Result<(), Error> {
        let padding = [0x80, 0, 0, 0, 0, 0, 0];
        let mut field = Zeroizing::new([&[0x10][..], key_bytes(new)?, &padding].concat());
        old.encrypt_cbc(&[], &mut field)?;
        self.unlock().await?;
        let command = Command::new(0x84, 0xF1, 0, 0).with_name("CHANGE TRANSPORT KEY");
        self.send(command.with_sensitive_data().with_data(field.as_slice())).await
    }

    /// Selects the key application and verifies the PIN, as every workflow does first.
    pub(crate) async fn unlock(&mut self) -> Result<(), Error> {
        self.pin = Some(self.present_pin(exchange::verify_pin).await?);
        Ok(())
    }

    /// Sends the PIN in `command`, and hands it back only if the card accepted it.
    async fn present_pin(
        &mut self,
        command: impl FnOnce(&Pin) -> Result<Command, Error>,
    ) -> Result<Pin, Error> {
        let card = self.kind;
        let command = command(self.pin.as_ref().ok_or(Error::PinWithheld(card))?)?;
        if !exchange::select(&mut self.card, &card.aid()).await? {
            return Err(Error::NoKeyCard(card));
        }
        let pin = self.pin.take().ok_or(Error::PinWithheld(card))?;
        self.send(command).await.map(|()| pin).map_err(|error| {
            match status(&error).map(u16::to_be_bytes) {
                Some([0x68, 0]) => Error::Locked(card),
                // ISO/IEC 7816-4 has its own uses for 6881 and above.
                Some([0x68, tries_left @ ..0x80]) => Error::WrongPin { card, tries_left },
                _ => error,
            }
        })
    }

    pub(crate) fn require(&self, kind: KeyCardKind) -> Result<(), Error> {
        if self.kind == kind { Ok(()) } else { Err(Error::NoKeyCard(kind)) }
    }

    /// Gives a root key card a factor, and says whether it had none for that key.
    pub(crate) async fn import_factor(
        &mut self,
        code: KeyCode,
        factor: &RootFactor,
    ) -> Result<bool, Error> {
        let command = keyed(0x80, 0xF0, code.to_bytes()).with_name("IMPORT FACTOR");
        match self.send(command.with_data(factor.0)).await {
            Err(error) if status(&error) == Some(0x670A) => Ok(false),
            imported => imported.map(|()| true),
        }
    }

    pub(crate) async fn export_root(&mut self, code: KeyCode) -> Result<SealedKey, Error> {
        let command = keyed(0x80, 0xF3, code.to_bytes()).with_name("EXPORT ROOT");
        self.fetch(command.with_sensitive_response()).await
    }

    pub(crate) async fn import_root(&mut self, code: KeyCode, key: SealedKey) -> Result<(), Error> {
        let command = keyed(0x84, 0xF2, code.to_bytes()).with_name("IMPORT ROOT");
        self.send(command.with_sensitive_data().with_data(key)).await
    }

    pub(crate) async fn set_card_number(&mut self, number: &CardNumber) -> Result<(), Error> {
        let instruction = if self.kind == KeyCardKind::Device { 0xF7 } else { 0xF3 };
        let command = Command::new(0x80, instruction, 0, 0).with_name("SET CARD NUMBER");
        self.send(command.with_data(*number.as_bytes())).await
    }

    pub(crate) async fn export_card_key(&mut self, code: KeyCode) -> Result<SealedKey, Error> {
        let command = keyed(0x80, 0xF4, code.to_card_bytes()).with_name("EXPORT CARD KEY");
        self.fetch(command.with_sensitive_response()).await
    }

    pub(crate) async fn challenge(&mut self) -> Result<[u8; 8], Error> {
        self.fetch(iso7816::get_challenge(8)).await
    }

    /// Whether `proof` is the user card's right answer to the last challenge.
    pub(crate) async fn check_card(&mut self, proof: [u8; 8]) -> Result<bool, Error> {
        let command = iso7816::external_authenticate(1, 0, proof).with_name("CHECK USER CARD");
        match self.send(command).await {
            Err(error) if status(&error) == Some(0x674C) => Ok(false),
            checked => checked.map(|()| true).map_err(lacking(KeyCode::CARD_CHECK)),
        }
    }

    /// The answer to a user card's challenge, under that card's key `code`.
    pub(crate) async fn answer(&mut self, code: KeyCode, block: [u8; 8]) -> Result<[u8; 8], Error> {
        let command = keyed(0x80, 0xF9, code.to_card_bytes()).with_name("ENCRYPT");
        self.fetch(command.with_data(block)).await.map_err(lacking(code))
    }

    async fn send(&mut self, command: Command) -> Result<(), Error> {
        exchange::send(&mut self.card, &command, MEANINGS).await.map(drop)
    }

    async fn fetch<const N: usize>(&mut self, command: Command) -> Result<[u8; N], Error> {
        exchange::fetch(&mut self.card, command, MEANINGS).await
    }
}

/// The key's bytes. The scheme has no room for three-key 3DES.
pub(crate) fn key_bytes(key: &SecretKey<TripleDes>) -> Result<&[u8; 16], Error> {
    key.expose_secret().try_into().map_err(|_| Error::invalid("the scheme's keys have 16 bytes"))
}

fn keyed(class: u8, instruction: u8, [application, key]: [u8; 2]) -> Command {
    Command::new(class, instruction, application, key)
}

fn lacking(code: KeyCode) -> impl FnOnce(Error) -> Error {
    move |error| if status(&error) == Some(0x6746) { Error::NoDeviceKey(code) } else { error }
}
