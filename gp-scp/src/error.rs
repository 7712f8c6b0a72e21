use alloc::string::{String, ToString};
use core::fmt::Display;

use chipwire_apdu::Refused;
use chipwire_crypto::Cipher;

use crate::{Kdf, Level, Scp};

const DO_NOT_GUESS: &str = "do not guess, since a card locks for good after a few failed tries";

/// Why a secure channel or a card management step failed. It never holds secret bytes.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The link failed, or a secure channel below has ended.
    #[cfg(feature = "std")]
    #[error(transparent)]
    Transport(#[from] chipwire_transport::Error),
    /// The card refused a command.
    #[error(transparent)]
    Refused(#[from] Refused),
    /// A key could not be derived or used.
    #[error(transparent)]
    Key(#[from] chipwire_keysys::Error),
    /// The request cannot be encoded or makes no sense. None of it was sent.
    #[error("{0}")]
    Invalid(String),
    /// The bytes are not a whole load file.
    #[error("{0}")]
    LoadFile(String),
    /// The card's answer does not have the form that the command calls for.
    #[error("the card's answer to {command} is malformed: {fault}")]
    Malformed {
        /// The command's name.
        command: &'static str,
        /// What is wrong with the answer.
        fault: String,
    },
    /// The card answers to none of the usual names of a card manager.
    #[error("no card manager was found; if this is a GlobalPlatform card, give the manager's AID")]
    NoCardManager,
    /// The card's cryptogram does not fit the keys. EXTERNAL AUTHENTICATE was not sent.
    #[error(
        "wrong key: the card's cryptogram ({protocol}, key version {key_version:02X}) does not \
         match, so no authentication was attempted; {DO_NOT_GUESS}"
    )]
    WrongKey {
        /// The protocol that the card named.
        protocol: Scp,
        /// The key version that the card named.
        key_version: u8,
    },
    /// The key is right but the diversification is not. EXTERNAL AUTHENTICATE was not sent.
    #[error(
        "wrong key: the card's cryptogram does not match, so no authentication was attempted; \
         the same key fits with {}",
        fits.map_or("no diversification".into(), |kdf| alloc::format!("{kdf} diversification"))
    )]
    WrongKdf {
        /// The scheme that the card's keys were made with, if any.
        fits: Option<Kdf>,
    },
    /// The card's pseudo-random challenge does not fit the keys. EXTERNAL AUTHENTICATE was not sent.
    #[error(
        "the card's pseudo-random challenge does not match, so no authentication was attempted: \
         the {suspect} key is probably wrong; {DO_NOT_GUESS}"
    )]
    WrongChallenge {
        /// The static key that the challenge is made from.
        suspect: crate::KeyRole,
    },
    /// The card's protocol needs a key of a cipher that the given key cannot serve.
    #[error("wrong key: a key for {0} is needed here, and the given key cannot be one")]
    WrongCipher(Cipher),
    /// The card wants challenges and MACs of 16 bytes.
    #[error("the card refused the 8-byte challenge (6700): it probably uses SCP03 in S16 mode")]
    NeedsS16,
    /// The card speaks a protocol, or a variant of one, that this crate does not.
    #[error("{0} is not supported")]
    Unsupported(String),
    /// The card cannot give the security level. EXTERNAL AUTHENTICATE was not sent.
    #[error("this card's {protocol} has no security level {level}; ask for a lower one")]
    Level {
        /// The protocol that the card named.
        protocol: Scp,
        /// The level that was asked for.
        level: Level,
    },
    /// A command has more data than fits. It was not sent, and the channel is as it was.
    #[error("{found} bytes of data are more than the {limit} that this secure channel carries")]
    TooLong {
        /// The length of the data.
        found: usize,
        /// The most that fits.
        limit: usize,
    },
    /// The data takes more commands than their one-byte number can count. None was sent.
    #[error("the data takes {blocks} blocks of {size} bytes, and block numbers end at 256")]
    TooManyBlocks {
        /// The number of commands.
        blocks: usize,
        /// The data in each.
        size: usize,
    },
    /// A response's MAC is missing or wrong. The session has ended.
    #[error("the response's MAC is missing or wrong, so the secure channel was closed")]
    ResponseMac,
    /// The session has ended.
    #[error("the secure channel has ended; open a new one")]
    Closed,
    /// The card accepted PUT KEY, but its answer does not name the keys that were sent.
    #[error(
        "the card accepted the keys but returned other check values; keep both the old and the \
         new keys until you know which it holds"
    )]
    CheckValues,
    /// A certificate or an elliptic-curve key cannot be read.
    #[error("{0}")]
    Credential(String),
    /// The card's certificates do not lead to the trust anchor.
    #[error("the card is not trusted: {0}")]
    Untrusted(String),
    /// The receipt of SCP11's key agreement is wrong.
    #[error(
        "the card's receipt does not match: the card does not hold its certified key, or the \
         host's key is not the one in the host's certificate"
    )]
    KeyAgreement,
    /// The receipt of a step of delegated management is wrong.
    #[error("the card's receipt does not match the receipt key")]
    Receipt,
}

impl Error {
    pub(crate) fn invalid(reason: impl Display) -> Self {
        Self::Invalid(reason.to_string())
    }

    pub(crate) fn load_file(fault: impl Display) -> Self {
        Self::LoadFile(fault.to_string())
    }

    pub(crate) fn malformed(command: &'static str, fault: impl Display) -> Self {
        Self::Malformed { command, fault: fault.to_string() }
    }
}

impl From<chipwire_crypto::Error> for Error {
    fn from(error: chipwire_crypto::Error) -> Self {
        Self::Key(error.into())
    }
}
