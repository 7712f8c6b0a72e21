//! What a terminal remembers, so that no crash and no torn card loses money.
//!
//! A [`Terminal`](crate::Terminal) makes an [`Intent`] durable before it sends the command that
//! moves the money, and then notes the [`State`] that it came to.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use async_trait::async_trait;
use chipwire_apdu::Aid;

use crate::{Error, Proposal, Serial, Tac, TerminalId, Transaction};

#[cfg(feature = "std")]
mod export;
#[cfg(feature = "std")]
mod memory;
#[cfg(feature = "sqlite")]
mod sqlite;

#[cfg(feature = "std")]
pub use export::{Exported, export};
#[cfg(feature = "std")]
pub use memory::MemoryJournal;
#[cfg(feature = "sqlite")]
pub use sqlite::SqliteJournal;

/// A terminal's durable record of transactions. A failure of the store is [`Error::Journal`].
#[async_trait]
pub trait Journal: Send {
    /// Adds a pending entry and returns its number. It must survive a power cut once this returns.
    ///
    /// Unless the intent says that it repeats one, a sequence number that its terminal has in
    /// another entry is [`Error::SequenceReused`].
    async fn begin(&mut self, intent: &Intent) -> Result<u64, Error>;

    /// Sets the state of the entry `id`, as durably.
    async fn settle(&mut self, id: u64, state: State) -> Result<(), Error>;

    /// The pending entries of the card `serial`, oldest first.
    async fn pending(&mut self, serial: Serial) -> Result<Vec<Entry>, Error>;

    /// The entries with this reference, oldest first.
    async fn find(&mut self, reference: &str) -> Result<Vec<Entry>, Error>;

    /// The highest sequence number of `terminal`, in entries of any state.
    async fn last_sequence(&mut self, terminal: TerminalId) -> Result<Option<u32>, Error>;

    /// Up to `limit` entries whose number is above `after`, in order. Numbers start at 1.
    async fn entries(&mut self, after: u64, limit: usize) -> Result<Vec<Entry>, Error>;
}

/// A transaction that the terminal is about to complete.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Intent {
    /// The purse's name. With the next two it tells one purse from all others.
    pub aid: Aid,
    /// The card's issuer identifier.
    pub issuer: [u8; 8],
    /// The card's application serial number.
    pub serial: Serial,
    /// The index of the card's key.
    pub key_index: u8,
    /// The transaction, and the card's state before it.
    pub proposal: Proposal,
    /// The terminal's sequence number, in an offline transaction.
    pub terminal_seq: Option<u32>,
    /// Whether the PSAM gave the number of the entry before this one, as it was allowed to.
    pub repeats_sequence: bool,
    /// The name of the sale.
    pub reference: Option<String>,
}

impl Intent {
    /// The record of the transaction, once the card has answered it with `tac`.
    pub fn transaction(&self, tac: Tac) -> Result<Transaction, Error> {
        self.proposal.transaction(self.serial, self.terminal_seq.unwrap_or(0), tac)
    }
}

/// An intent, and what became of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Its number in the journal.
    pub id: u64,
    /// What the terminal set out to do.
    pub intent: Intent,
    /// What became of it.
    pub state: State,
}

impl Entry {
    /// The transaction, if it is committed and has its TAC.
    pub fn transaction(&self) -> Option<Transaction> {
        match self.state {
            State::Committed { tac, .. } => self.intent.transaction(tac?).ok(),
            _ => None,
        }
    }
}

/// What became of an intent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// No answer has been noted. The card's next tap settles it.
    Pending,
    /// No money moved, and none can any more.
    NotCommitted,
    /// The money moved.
    Committed {
        /// The TAC, unless the card had forgotten it by the time that it came back.
        tac: Option<Tac>,
        /// Why a person should look at it.
        review: Option<Review>,
    },
    /// The card came back and could not tell. Its issuer, who sees all terminals, can.
    Unknown {
        /// Why not.
        doubt: Doubt,
        /// The TAC of whichever transaction used the counter. It verifies only if that was this one.
        tac: Option<Tac>,
    },
}

impl State {
    /// `pending`, `not-committed`, `committed` or `unknown`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::NotCommitted => "not-committed",
            Self::Committed { .. } => "committed",
            Self::Unknown { .. } => "unknown",
        }
    }

    /// The name of its [`Review`] or [`Doubt`].
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::Committed { review, .. } => review.map(Review::name),
            Self::Unknown { doubt, .. } => Some(doubt.name()),
            _ => None,
        }
    }

    /// The TAC that is kept with it.
    pub const fn tac(self) -> Option<Tac> {
        match self {
            Self::Committed { tac, .. } | Self::Unknown { tac, .. } => tac,
            _ => None,
        }
    }

    /// The state with this [`name`](Self::name), [`reason`](Self::reason) and [`tac`](Self::tac),
    /// for a journal that stores those.
    pub fn from_parts(name: &str, reason: Option<&str>, tac: Option<Tac>) -> Option<Self> {
        Some(match (name, reason) {
            ("pending", None) => Self::Pending,
            ("not-committed", None) => Self::NotCommitted,
            ("committed", None) => Self::Committed { tac, review: None },
            ("committed", Some(name)) => {
                Self::Committed { tac, review: Some(Review::named(name)?) }
            }
            ("unknown", Some(name)) => Self::Unknown { doubt: Doubt::named(name)?, tac },
            _ => return None,
        })
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pending => f.write_str("pending"),
            Self::NotCommitted => f.write_str("not committed"),
            Self::Committed { tac, review } => {
                f.write_str("committed")?;
                tac.map_or(Ok(()), |tac| write!(f, " with TAC {tac}"))?;
                review.map_or(Ok(()), |review| write!(f, " ({review})"))
            }
            Self::Unknown { doubt, .. } => write!(f, "unknown ({doubt})"),
        }
    }
}

macro_rules! reasons {
    ($(#[$doc:meta])* $enum:ident { $($variant:ident = $name:literal, $meaning:literal;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $enum {
            $(#[doc = concat!("`", $name, "`: ", $meaning, ".")] $variant,)*
        }

        impl $enum {
            /// A name for files and scripts. It never changes.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            fn named(name: &str) -> Option<Self> {
                [$(Self::$variant),*].into_iter().find(|reason| reason.name() == name)
            }
        }

        impl fmt::Display for $enum {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $meaning,)* })
            }
        }
    };
}

reasons! {
    /// What is amiss with a transaction that moved money.
    Review {
        WrongMac2 = "wrong-mac2", "the card's MAC2 was wrong";
        WrongTac = "wrong-tac", "the card's TAC or MAC3 was wrong";
        Unchecked = "unchecked", "the card's proof could not be checked here";
        NoTac = "no-tac", "the card's log shows it, but the card no longer has its TAC";
    }
}

reasons! {
    /// Why a card could not tell whether it made a transaction.
    Doubt {
        LogOverwritten = "log-overwritten", "the card's log does not reach back to it";
        LogUnreadable = "log-unreadable", "the card's counter has moved, and its log cannot be read";
        LogAmbiguous = "log-ambiguous", "the card's log does not hold every transaction";
        CounterWentBack = "counter-went-back", "the card's counter is lower than before";
        CounterUnreadable = "counter-unreadable", "the card no longer has the key that shows its counter";
    }
}
