use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;

use chipwire_apdu::{Aid, Refused, StatusWord};
use chipwire_crypto::Cipher;

use crate::journal::{Entry, Intent, State};
use crate::{Date, Serial, Transaction, TransactionType};

type Cause = Box<dyn core::error::Error + Send + Sync>;

/// Why an operation on a purse failed. It never holds a key or a PIN.
///
/// Money has moved after [`Unverified`](Self::Unverified), and may have after [`Torn`](Self::Torn).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The link to the card failed.
    #[cfg(feature = "std")]
    #[error(transparent)]
    Transport(#[from] chipwire_transport::Error),
    /// The card refused a command, for a reason that has no variant of its own.
    #[error(transparent)]
    Refused(#[from] Refused),
    /// An answer or a file does not have the length of its layout.
    #[error("{what} should have {expected} bytes, and has {found}")]
    Length {
        /// What was read.
        what: &'static str,
        /// The length of its layout.
        expected: usize,
        /// Its length.
        found: usize,
    },
    /// The request cannot be carried out as it stands, by any card.
    #[error("{0}")]
    Invalid(&'static str),
    /// The card has no application of this name.
    #[error("the card has no purse named {0}; check the AID, or install one")]
    NotFound(Aid),
    /// The purse is in use already.
    #[error("this purse has been issued already, and is left as it is")]
    AlreadyIssued,
    /// The card or its application is blocked.
    #[error("the card or its purse is blocked; ask its issuer ({0})")]
    Blocked(Refused),
    /// The card is on the terminal's block list.
    #[error("card {0} is on the block list")]
    Listed(Serial),
    /// The card is not valid on the day of the transaction.
    #[error("the card is valid from {start} to {expiry} only")]
    OutOfDate {
        /// Its first day.
        start: Date,
        /// Its last day.
        expiry: Date,
    },
    /// The card wants its PIN first.
    #[error("the card needs its PIN for this ({0})")]
    PinRequired(Refused),
    /// The PIN is wrong, or has no tries left.
    #[error("the PIN is wrong or blocked ({0})")]
    WrongPin(Refused),
    /// The card has no key at the order's index.
    #[error("the card has no such key; check the key index ({0})")]
    NoSuchKey(Refused),
    /// The balance is too low. Like the next two, it holds the refusal if the card saw it first.
    #[error("the balance is too low{}", aside(.0))]
    InsufficientFunds(Option<Refused>),
    /// The balance would be higher than the card allows.
    #[error("the balance would overflow; load less{}", aside(.0))]
    BalanceOverflow(Option<Refused>),
    /// The card has made all the transactions that it can count.
    #[error("the card's transaction counter is exhausted; replace the card{}", aside(.0))]
    CounterExhausted(Option<Refused>),
    /// The command is not the next of a transaction, as when it is replayed.
    #[error("the card has no transaction open: the command is a replay, or out of order ({0})")]
    OutOfSequence(Refused),
    /// The card found the terminal's MAC1 wrong.
    #[error("the card rejected MAC1: check the purchase key, its cipher and its factors ({0})")]
    Mac1Rejected(Refused),
    /// The card found the host's MAC2 wrong.
    #[error("the card rejected the host's MAC2 ({0})")]
    Mac2Rejected(Refused),
    /// The host found the card's MAC1 wrong.
    #[error("the card's MAC1 is wrong: check the key, its cipher and its factors")]
    WrongMac1,
    /// The terminal found the card's MAC2 wrong.
    #[error("the card's MAC2 is wrong, so it may not be genuine")]
    WrongMac2,
    /// The host found the MAC3 of an unload wrong.
    #[error("the card's MAC3 is wrong, so it may not be genuine")]
    WrongMac3,
    /// The PSAM or its link failed.
    #[error("the PSAM failed: {0}")]
    Psam(Box<Self>),
    /// The issuer's host declined, or could not be reached.
    #[error("the host did not approve: {0}")]
    Host(Cause),
    /// The journal could not be read or written.
    #[error("the journal failed: {0}")]
    Journal(Cause),
    /// The journal has no entry with this number.
    #[error("the journal has no entry {0}")]
    NoEntry(u64),
    /// A person tried to resolve an entry of which the card left no doubt.
    #[error(
        "entry {0} is {1}; only one that is pending, unknown or marked for review can be resolved"
    )]
    NothingToResolve(u64, State),
    /// The terminal sequence number is not above the journal's last.
    #[error("terminal sequence number {0} is not above the last one in the journal")]
    SequenceReused(u32),
    /// The terminal has used its last sequence number.
    #[error("the terminal has used its last sequence number; give it a new terminal id")]
    SequenceExhausted,
    /// The block list is not a list of serials.
    #[error("the block list is bad: {0}")]
    BlockList(Cause),
    /// An earlier attempt at the order moved money, or may have, and yields no receipt for this one.
    ///
    /// If it [needs review](Entry::needs_review), a person can [resolve](Entry::resolve) it.
    #[error(
        "an earlier {} of {}, journal entry {}, is {}; no money moved now",
        name(.0.intent.proposal.kind), .0.intent.proposal.amount, .0.id, .0.summary()
    )]
    EarlierAttempt(Box<Entry>),
    /// The command that moves the money got no clear answer. In a journal, the intent is pending.
    #[error(
        "the {} of {} is torn, with its outcome unknown until the card is presented again: {cause}",
        name(intent.proposal.kind), intent.proposal.amount
    )]
    Torn {
        /// What the card may have done.
        intent: Box<Intent>,
        /// What went wrong.
        cause: Box<Self>,
    },
    /// The card made the transaction, and then a check or the journal failed.
    #[error(
        "the card has made the {} of {}, with TAC {}, but {cause}{}",
        name(transaction.kind), transaction.amount, transaction.tac,
        if *is_pending { "; the journal has not noted this" } else { "" }
    )]
    Unverified {
        /// What the card did.
        transaction: Box<Transaction>,
        /// What went wrong.
        cause: Box<Self>,
        /// Whether the journal could not note it, so that this error may be the only record of the TAC.
        is_pending: bool,
    },
    /// A key could not be derived or used.
    #[error(transparent)]
    Key(#[from] chipwire_keysys::Error),
    /// A key does not suit the profile.
    #[error("this purse takes {expected} keys of 16 bytes, and this is a {cipher} key of {len}")]
    UnsuitableKey {
        /// The profile's cipher.
        expected: Cipher,
        /// The key's cipher.
        cipher: Cipher,
        /// The key's length in bytes.
        len: usize,
    },
    /// The transaction has no TAC that the TAC key could check.
    #[error("this transaction of type {0} has no TAC to check")]
    NoTac(TransactionType),
    /// The TAC is not that of the transaction.
    #[error("the TAC is wrong: check the TAC key and its diversification")]
    WrongTac,
    /// The card has none of the applications that were looked for.
    #[error("the card has no purse that is known here; if it has one, give its AID")]
    NoPurse,
}

impl Error {
    pub(crate) const NO_SERIAL: Self =
        Self::Invalid("a master key needs the card's application file, for its serial");

    /// The status word, if the card's refusal is what went wrong.
    pub fn status(&self) -> Option<StatusWord> {
        match self {
            Self::Refused(refused)
            | Self::Blocked(refused)
            | Self::PinRequired(refused)
            | Self::WrongPin(refused)
            | Self::NoSuchKey(refused)
            | Self::InsufficientFunds(Some(refused))
            | Self::BalanceOverflow(Some(refused))
            | Self::CounterExhausted(Some(refused))
            | Self::OutOfSequence(refused)
            | Self::Mac1Rejected(refused)
            | Self::Mac2Rejected(refused) => Some(refused.status()),
            _ => None,
        }
    }

    pub(crate) fn from_refusal(refused: Refused) -> Self {
        const SELECT: u8 = 0xA4;
        const INITIALIZE: u8 = 0x50;
        const GET_PROOF: u8 = 0x5A;
        const GET_BALANCE: u8 = 0x5C;
        const READ_BINARY: u8 = 0xB0;
        const READ_RECORD: u8 = 0xB2;
        const VERIFY: u8 = 0x20;
        const CHANGE_PIN: u8 = 0x5E;
        let header = refused.command();
        let explained = |meaning| refused.with_meaning(meaning);
        match (refused.status().0, header.instruction.0) {
            (0x6A81 | 0x9303, _) | (0x6283, SELECT) => Self::Blocked(refused),
            (0x6982, INITIALIZE | GET_PROOF | GET_BALANCE | READ_BINARY | READ_RECORD)
                if !header.class.is_secure() =>
            {
                Self::PinRequired(refused)
            }
            (0x63C0..=0x63CF | 0x6983, VERIFY | CHANGE_PIN) => Self::WrongPin(refused),
            (0x9403, _) | (0x6A83, INITIALIZE) => Self::NoSuchKey(refused),
            (0x9401, _) => Self::InsufficientFunds(Some(refused)),
            (0x9402, _) => Self::CounterExhausted(Some(refused)),
            (0x9501, _) => Self::BalanceOverflow(Some(refused)),
            (0x6901, _) => Self::OutOfSequence(refused),
            (0x6985, INITIALIZE) => {
                explained("conditions not met; has the purse been issued?").into()
            }
            (0x6988, _) => explained("the MAC is wrong; check the key before another try").into(),
            (0x9407, _) => explained("the record is locked").into(),
            _ => Self::Refused(refused),
        }
    }

    pub(crate) fn journal_version(found: i32, known: i32) -> Self {
        let message = format!(
            "its format is version {found}, and this chipwire knows version {known}; upgrade chipwire"
        );
        Self::Journal(message.into())
    }
}

fn aside(refused: &Option<Refused>) -> String {
    refused.map(|refused| format!(" ({refused})")).unwrap_or_default()
}

fn name(kind: TransactionType) -> &'static str {
    kind.name().unwrap_or("transaction")
}

impl From<chipwire_crypto::Error> for Error {
    fn from(error: chipwire_crypto::Error) -> Self {
        Self::Key(error.into())
    }
}
