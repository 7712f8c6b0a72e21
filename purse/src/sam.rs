//! Who makes MAC1 and checks MAC2 for a terminal.

use alloc::boxed::Box;

use async_trait::async_trait;
use chipwire_crypto::AnyKey;

use crate::{ApplicationData, Error, Profile, Proposal, PurseKey, TransactionMac};

/// The security module of a terminal, which holds the purchase key: a PSAM, or software.
///
/// Each method gets the card's application file, unless the module has said that it needs none.
#[async_trait]
pub trait Sam: Send {
    /// Whether the terminal must read the application file of a card that did not offer it.
    fn needs_application(&self) -> bool {
        true
    }

    /// Numbers a transaction and makes its MAC1. The journal has used all below `first_unused`.
    async fn mac1(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        first_unused: u32,
    ) -> Result<(u32, TransactionMac), Error>;

    /// Checks the MAC2 of a transaction that the card has made. A wrong one is
    /// [`Error::WrongMac2`]; any other error says that it could not be checked.
    async fn verify_mac2(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        terminal_seq: u32,
        mac2: TransactionMac,
    ) -> Result<(), Error>;

    /// Whether it does no harm to try a MAC2 that could be another terminal's.
    ///
    /// Wrong ones lock a PSAM, so recovery shows it such a MAC2 only when the log cannot tell.
    fn tolerates_wrong_mac2(&self) -> bool {
        false
    }
}

/// A [`Sam`] in software. It numbers transactions from 1, or on from the journal's last.
#[derive(Clone, Debug)]
pub struct SoftwareSam {
    profile: Profile,
    key: PurseKey,
    /// `None` once the last number has been used.
    next: Option<u32>,
}

impl SoftwareSam {
    /// The module with this purchase key.
    pub fn new(profile: Profile, key: PurseKey) -> Self {
        Self { profile, key, next: Some(1) }
    }

    /// Sets the lowest terminal sequence number that it may use.
    #[must_use]
    pub fn with_sequence(self, next: u32) -> Self {
        Self { next: Some(next), ..self }
    }

    async fn session(
        &self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        terminal_seq: u32,
    ) -> Result<AnyKey, Error> {
        self.key.session(self.profile, card, &proposal.session(self.profile, terminal_seq)).await
    }
}

#[async_trait]
impl Sam for SoftwareSam {
    fn needs_application(&self) -> bool {
        self.key.is_master()
    }

    async fn mac1(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        first_unused: u32,
    ) -> Result<(u32, TransactionMac), Error> {
        let terminal_seq = self.next.ok_or(Error::SequenceExhausted)?.max(first_unused);
        let session = self.session(card, proposal, terminal_seq).await?;
        self.next = terminal_seq.checked_add(1);
        Ok((terminal_seq, proposal.compute_mac1(&session)))
    }

    async fn verify_mac2(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        terminal_seq: u32,
        mac2: TransactionMac,
    ) -> Result<(), Error> {
        proposal.verify_mac2(&self.session(card, proposal, terminal_seq).await?, mac2)
    }

    fn tolerates_wrong_mac2(&self) -> bool {
        true
    }
}
