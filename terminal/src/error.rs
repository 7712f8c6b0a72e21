use std::{fmt, io};

use chipwire_apdu::Refused;
use chipwire_keysys::hierarchy::{CardNumber, ChipSerial, KeyCode};

use crate::KeyCardKind;

/// A workflow failed. It never holds a key or a PIN.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A link failed.
    #[error(transparent)]
    Transport(#[from] chipwire_transport::Error),
    /// A card refused a command. The scheme's own status words are named.
    #[error(transparent)]
    Refused(#[from] Refused),
    /// Loading, installing, listing or deleting failed.
    #[error(transparent)]
    Management(chipwire_gp_scp::Error),
    /// The system gave no random bytes, or a key has the wrong length.
    #[error(transparent)]
    Crypto(#[from] chipwire_crypto::Error),
    /// The answer to the named command has the wrong form.
    #[error("the answer to {0} is malformed")]
    Malformed(&'static str),

    /// A scheme file, a list of cardholders or a ledger is bad. The caller names the file.
    #[error("{}", Problems(.0))]
    File(Vec<Problem>),
    /// The ledger cannot be written.
    #[error("cannot write the record of cards: {0}")]
    Ledger(io::Error),
    /// A value, place or name does not suit the scheme. Nothing was sent for it.
    #[error("{0}")]
    Invalid(String),

    /// The card is not the key card that is needed.
    #[error("no {0} is there; check which card is in which reader")]
    NoKeyCard(KeyCardKind),
    /// A key card refused its PIN.
    #[error("wrong PIN for the {card}; tries left before it locks for good: {tries_left}")]
    WrongPin {
        /// The card.
        card: KeyCardKind,
        /// The number of wrong PINs that will lock it.
        tries_left: u8,
    },
    /// A key card has had too many wrong PINs.
    #[error("the {0} is locked for good after too many wrong PINs; replace it")]
    Locked(KeyCardKind),
    /// The last use of a key card's PIN did not succeed, so it is not sent again.
    #[error("the PIN of the {0} is not sent again after a failure; open the card anew")]
    PinWithheld(KeyCardKind),
    /// The device card does not have the root of this key.
    #[error("the device card has no key {0}; have it added at the issuing station")]
    NoDeviceKey(KeyCode),

    /// The card has no application 00, or no number in it.
    #[error("the card has no card number: it is blank, or not a user card")]
    NotIssued,
    /// The card could not prove that it has the key of its number.
    #[error("card {0} is not genuine: it belongs to another scheme, or its number was copied")]
    NotGenuine(CardNumber),
    /// A field's bytes are not in its format.
    #[error("the field's bytes are not in its format; read them as hex")]
    NotInFormat,
    /// The card's manager speaks another secure channel protocol.
    #[error("the card's manager does not speak SCP01, which is all that a key card can")]
    NotScp01,
    /// The batch application does not know the keys of the card's manager.
    #[error(
        "the card's manager (key version {version:02X}) does not have {}; no key was tried on it",
        if *.issued {
            "this scheme's keys: it belongs to another scheme, or came with the scheme's key_version"
        } else {
            "the factory keys: check them, or the card belongs to another scheme"
        }
    )]
    ForeignKeys {
        /// The version of the card's keys.
        version: u8,
        /// Whether they were compared with the scheme's keys, and not the factory's.
        issued: bool,
    },
    /// A card that was to become the root key card has keys of this, the scheme's, version.
    #[error(
        "the card has keys of the scheme's version {0:02X}: present a blank one, or if it is \
         blank, choose another key_version"
    )]
    NotBlank(u8),
    /// The card is locked or terminated.
    #[error("the card is {0}, and not on its way to being issued")]
    LifeCycle(&'static str),
    /// The card is already a card of the named other kind.
    #[error("the card is already in use as {0}; present a blank one")]
    OtherKind(&'static str),
    /// The card has this number, and so is someone else's.
    #[error("the card belongs to another cardholder, number {0}; present a blank one")]
    OtherCardholder(CardNumber),
    /// The ledger has the card's number on another chip.
    #[error("number {number} is on record for the chip {chip}, and this is another; destroy it")]
    Duplicate {
        /// The card's number.
        number: CardNumber,
        /// The chip on record.
        chip: ChipSerial,
    },
    /// A blank card has the chip serial of another card, which is unfinished.
    #[error(
        "this blank card has the same chip serial, {chip}, as the unfinished card {number}; \
         finish or release that one first"
    )]
    SharedSerial {
        /// The unfinished card's number.
        number: CardNumber,
        /// The serial that both cards have.
        chip: ChipSerial,
    },
    /// A blank card was presented to a batch in which every card is done or begun.
    #[error("no cardholder is waiting for a blank card")]
    NobodyWaiting,
}

impl From<chipwire_gp_scp::Error> for Error {
    fn from(error: chipwire_gp_scp::Error) -> Self {
        match error {
            chipwire_gp_scp::Error::Transport(error) => Self::Transport(error),
            chipwire_gp_scp::Error::Refused(refused) => Self::Refused(refused),
            other => Self::Management(other),
        }
    }
}

impl Error {
    pub(crate) fn invalid(reason: impl fmt::Display) -> Self {
        Self::Invalid(reason.to_string())
    }

    pub(crate) fn file(line: Option<u64>, reason: impl fmt::Display) -> Self {
        Self::File(vec![Problem::new(line, reason)])
    }
}

/// One thing that is wrong with a file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The line, counted from 1.
    pub line: Option<u64>,
    /// What is wrong there.
    pub reason: String,
}

impl Problem {
    pub(crate) fn new(line: Option<u64>, reason: impl fmt::Display) -> Self {
        Self { line, reason: reason.to_string() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "line {line}: {}", self.reason),
            None => f.write_str(&self.reason),
        }
    }
}

struct Problems<'a>(&'a [Problem]);

impl fmt::Display for Problems<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 20;
        if let [only] = self.0 {
            return only.fmt(f);
        }
        write!(f, "{} problems", self.0.len())?;
        self.0.iter().take(SHOWN).try_for_each(|problem| write!(f, "\n  {problem}"))?;
        if self.0.len() > SHOWN { f.write_str("\n  …") } else { Ok(()) }
    }
}
