//! An entry, and the rules by which it changes.

use alloc::format;
use alloc::string::{String, ToString};

use super::{Intent, Resolution, State};
use crate::{Error, Transaction};

/// An intent, and what became of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its number in the journal.
    pub id: u64,
    /// What the terminal set out to do.
    pub intent: Intent,
    /// What the card said of it. No person changes this.
    pub state: State,
    /// What a person decided, which overrules the state.
    pub resolution: Option<Resolution>,
}

impl Entry {
    /// A pending entry.
    pub fn new(id: u64, intent: Intent) -> Self {
        Self { id, intent, state: State::Pending, resolution: None }
    }

    /// Whether its card is to be asked about it.
    pub fn is_pending(&self) -> bool {
        self.state == State::Pending && self.resolution.is_none()
    }

    /// Whether it is pending, unknown or marked for review, and nobody has resolved it.
    pub fn needs_review(&self) -> bool {
        self.state.is_open() && self.resolution.is_none()
    }

    /// Whether the card moved the money, if the card or a person has said.
    pub fn moved_money(&self) -> Option<bool> {
        match (self.resolution, self.state) {
            (Some(resolution), _) => Some(resolution != Resolution::NotCommitted),
            (None, State::Committed { .. }) => Some(true),
            (None, State::NotCommitted) => Some(false),
            (None, State::Pending | State::Unknown { .. }) => None,
        }
    }

    /// The transaction, if it [moved money](Self::moved_money) and has its TAC.
    pub fn transaction(&self) -> Option<Transaction> {
        let tac = self.state.tac().filter(|_| self.moved_money() == Some(true))?;
        self.intent.transaction(tac).ok()
    }

    /// The state and the resolution, in words.
    pub fn summary(&self) -> String {
        match self.resolution {
            Some(resolution) => format!("{}, resolved: {resolution}", self.state),
            None => self.state.to_string(),
        }
    }

    /// Notes what the card said, in place of anything that a person decided while it was pending.
    ///
    /// An entry is settled once. So of two terminals that share a journal, only one gives a receipt
    /// for it, and neither can overwrite the other's TAC.
    pub fn settle(&mut self, state: State) -> Result<(), Error> {
        if self.state != State::Pending {
            let message =
                format!("another terminal has settled entry {} as {}", self.id, self.state);
            return Err(Error::Journal(message.into()));
        }
        (self.state, self.resolution) = (state, None);
        Ok(())
    }

    /// Notes what a person decided, in place of an earlier decision. It moves no money and tells no
    /// host, and the card is not asked about the entry again.
    ///
    /// Unless it is [`Resolution::Committed`], the entry's reference can then be paid anew. Where
    /// the card left no doubt, this fails with [`Error::NothingToResolve`].
    pub fn resolve(&mut self, resolution: Resolution) -> Result<(), Error> {
        if !self.state.is_open() {
            return Err(Error::NothingToResolve(self.id, self.state));
        }
        self.resolution = Some(resolution);
        Ok(())
    }
}
