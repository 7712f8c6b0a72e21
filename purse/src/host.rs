//! Who authorises loads, unloads and limit updates.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;

use async_trait::async_trait;
use chipwire_crypto::AnyKey;

use crate::{
    ApplicationData, Error, KeyUsage, Profile, Proposal, PurseKey, Timestamp, Transaction,
    TransactionMac, TransactionType,
};

/// The issuer's host, as a terminal reaches it.
///
/// After a crash, [`confirm`](Self::confirm) or [`cancel`](Self::cancel) may be called again for
/// the same transaction. If the terminal dies before it has journalled an authorisation, neither
/// is; the card never got it. Nor is either called for an entry that ends unknown or without its
/// TAC, and a `confirm` that fails is not repeated: the journal marks all three for review.
#[async_trait]
pub trait Host: Send {
    /// Whether the terminal must read the application file of a card that did not offer it.
    fn needs_application(&self) -> bool {
        true
    }

    /// Checks the card's MAC1, and approves with the transaction's time and MAC2.
    ///
    /// A host that declines, or cannot be reached, gives [`Error::Host`].
    async fn authorize(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
    ) -> Result<(Timestamp, TransactionMac), Error>;

    /// Learns that the card made the transaction, and checks its TAC or MAC3.
    async fn confirm(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        transaction: &Transaction,
    ) -> Result<(), Error>;

    /// Learns that the card did not make a transaction that was approved, and never will.
    async fn cancel(&mut self, _card: Option<&ApplicationData>, _proposal: &Proposal) {}
}

/// A [`Host`] that keeps no accounts: it approves every genuine card, at the terminal's time.
#[derive(Clone, Debug)]
pub struct SoftwareHost {
    profile: Profile,
    keys: BTreeMap<KeyUsage, PurseKey>,
}

impl SoftwareHost {
    /// A host that has no keys yet.
    pub fn new(profile: Profile) -> Self {
        Self { profile, keys: BTreeMap::new() }
    }

    /// Gives it the load, unload, update or TAC key. Without the last, it checks no TAC.
    #[must_use]
    pub fn with_key(mut self, usage: KeyUsage, key: PurseKey) -> Self {
        self.keys.insert(usage, key);
        self
    }

    async fn session(
        &self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
    ) -> Result<AnyKey, Error> {
        let usage = proposal.kind.key_usage().filter(|_| !proposal.is_offline());
        let key = usage.and_then(|usage| self.keys.get(&usage));
        let key = key.ok_or(Error::Invalid("the host has no key for this type of transaction"))?;
        key.session(self.profile, card, &proposal.session(self.profile, 0)).await
    }
}

#[async_trait]
impl Host for SoftwareHost {
    fn needs_application(&self) -> bool {
        self.keys.values().any(PurseKey::is_master)
    }

    async fn authorize(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
    ) -> Result<(Timestamp, TransactionMac), Error> {
        let session = self.session(card, proposal).await?;
        proposal.verify_mac1(&session)?;
        Ok((proposal.time, proposal.compute_mac2(&session)))
    }

    async fn confirm(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        transaction: &Transaction,
    ) -> Result<(), Error> {
        if proposal.kind == TransactionType::UNLOAD {
            return proposal.verify_mac3(&self.session(card, proposal).await?, transaction.tac);
        }
        match self.keys.get(&KeyUsage::Tac) {
            Some(key) => key.verify_tac(self.profile, card, transaction).await,
            None => Ok(()),
        }
    }
}
