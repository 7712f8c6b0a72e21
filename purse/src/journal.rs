//! What a terminal remembers, so that no crash and no torn card loses money.
//!
//! A [`Terminal`](crate::Terminal) makes an [`Intent`] durable before it sends the command that
//! moves the money, and then notes the [`State`] that it came to. What the card cannot settle, a
//! person does, with a [`Resolution`].

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use async_trait::async_trait;
use chipwire_apdu::Aid;

use crate::{Error, Proposal, Serial, Tac, TerminalId, Transaction};

mod encoding;
mod entry;
#[cfg(feature = "std")]
mod export;
#[cfg(feature = "std")]
mod memory;
#[cfg(feature = "sqlite")]
mod sqlite;
mod state;

pub use entry::Entry;
#[cfg(feature = "std")]
pub use export::{Exported, export};
#[cfg(feature = "std")]
pub use memory::MemoryJournal;
#[cfg(feature = "sqlite")]
pub use sqlite::SqliteJournal;
pub use state::{Doubt, Resolution, Review, State};

/// A terminal's durable record of transactions. A failure of the store is [`Error::Journal`].
///
/// To write your own, keep each entry as the bytes of [`Entry::encode`], with indexes for the
/// look-ups below, and change it with [`Entry::settle`] and [`Entry::resolve`]. Each change must be
/// atomic, also against other terminals that share the store.
#[async_trait]
pub trait Journal: Send {
    /// Adds a pending entry and returns its number. It must survive a power cut once this returns.
    ///
    /// Unless the intent says that it repeats one, a sequence number that its terminal has in
    /// another entry is [`Error::SequenceReused`].
    async fn begin(&mut self, intent: &Intent) -> Result<u64, Error>;

    /// Does [`Entry::settle`] to the entry `id`, as durably.
    async fn settle(&mut self, id: u64, state: State) -> Result<(), Error>;

    /// Does [`Entry::resolve`] to the entry `id`, as durably, and returns the entry.
    async fn resolve(&mut self, id: u64, resolution: Resolution) -> Result<Entry, Error>;

    /// The entries of the card `serial` that are [pending](Entry::is_pending), oldest first.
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
#[non_exhaustive]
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
    /// An intent with no sequence number and no reference yet.
    pub fn new(
        aid: Aid,
        issuer: [u8; 8],
        serial: Serial,
        key_index: u8,
        proposal: Proposal,
    ) -> Self {
        Self {
            aid,
            issuer,
            serial,
            key_index,
            proposal,
            terminal_seq: None,
            repeats_sequence: false,
            reference: None,
        }
    }

    /// The record of the transaction, once the card has answered it with `tac`.
    pub fn transaction(&self, tac: Tac) -> Result<Transaction, Error> {
        self.proposal.transaction(self.serial, self.terminal_seq.unwrap_or(0), tac)
    }
}
