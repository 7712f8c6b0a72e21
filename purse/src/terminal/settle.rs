//! Settling the torn transactions of the card that is at the terminal.

use chipwire_transport::Transport;

use super::Tap;
use crate::commands::Proof;
use crate::journal::{Entry, Intent, Review, State};
use crate::recovery::{Finding, Recovery, Step};
use crate::{Error, TransactionType};

impl<T: Transport> Tap<'_, T> {
    /// Settles the purse's pending entries. Where the card refuses to tell, as for a load without
    /// the PIN, the entry stays pending; that is an error only if its type `must_settle`.
    pub(super) async fn settle_pending(
        &mut self,
        must_settle: impl Fn(TransactionType) -> bool + Send,
    ) -> Result<(), Error> {
        let Some(journal) = &mut self.terminal.journal else { return Ok(()) };
        let aid = self.purse.aid();
        let card = self.purse.application().await?;
        let mut pending = journal.pending(card.serial).await?;
        pending.retain(|entry| (entry.intent.aid, entry.intent.issuer) == (aid, card.issuer));
        // Last, so that no later tear comes between its finding and the receipt that claims it.
        pending.sort_by_key(|entry| must_settle(entry.intent.proposal.kind));

        let mut result = Ok(());
        for entry in pending {
            match self.settle(&entry.intent).await {
                Ok(state) => {
                    self.note(Some(entry.id), state).await?;
                    self.settled.push(Entry { state, ..entry });
                }
                Err(error) if error.status().is_none() => return Err(error),
                Err(error) if must_settle(entry.intent.proposal.kind) => result = Err(error),
                Err(_) => {}
            }
        }
        result
    }

    async fn settle(&mut self, intent: &Intent) -> Result<State, Error> {
        let (finding, is_verified) = self.ask(intent).await?;
        Ok(match finding {
            Finding::NotCommitted => {
                self.cancel(intent).await;
                State::NotCommitted
            }
            Finding::Committed(None) => State::Committed { tac: None, review: Some(Review::NoTac) },
            Finding::Committed(Some(proof)) => {
                let review = self.check(intent, proof).await.err().map(|error| Review::of(&error));
                // A host that could not be reached has yet to learn of it, whoever verified it here.
                let has_host = !intent.proposal.is_offline() && self.terminal.host.is_some();
                let review =
                    review.filter(|&it| it != Review::Unchecked || !is_verified || has_host);
                State::Committed { tac: Some(proof.tac), review }
            }
            Finding::Unknown(doubt, None) => State::Unknown { doubt, tac: None },
            // As a last resort, one of the tries of a PSAM that still waits for this MAC2.
            Finding::Unknown(doubt, Some(proof)) => match self.is_mac2_right(intent, proof).await {
                true => {
                    let review =
                        self.check_tac(intent, proof).await.err().map(|it| Review::of(&it));
                    State::Committed { tac: Some(proof.tac), review }
                }
                false => State::Unknown { doubt, tac: Some(proof.tac) },
            },
        })
    }

    /// Asks the card about `intent`. Also says whether a cryptogram bore the finding out.
    pub(super) async fn ask(&mut self, intent: &Intent) -> Result<(Finding, bool), Error> {
        let (recovery, command) = Recovery::begin(intent)?;
        let (mut step, mut is_verified) = (Step::Send(recovery, command), false);
        loop {
            step = match step {
                Step::Send(recovery, command) => {
                    recovery.advance(&self.purse.get_mut().exchange(&command).await?)?
                }
                Step::Check(candidate) => {
                    is_verified = self.recognizes(intent, candidate.proof()).await;
                    candidate.checked(is_verified)
                }
                Step::Done(finding) => return Ok((finding, is_verified)),
            };
        }
    }

    /// Whether a check that is harmless to fail shows `proof` to be that of `intent`.
    async fn recognizes(&mut self, intent: &Intent, proof: Proof) -> bool {
        let (terminal, card) = (&mut *self.terminal, self.purse.known_application());
        if let (Some(key), Ok(transaction)) = (&terminal.tac_key, intent.transaction(proof.tac))
            && key.verify_tac(terminal.profile, card, &transaction).await.is_ok()
        {
            return true;
        }
        terminal.sam.as_ref().is_some_and(|sam| sam.tolerates_wrong_mac2())
            && self.is_mac2_right(intent, proof).await
    }

    async fn is_mac2_right(&mut self, intent: &Intent, proof: Proof) -> bool {
        let (Some(sam), Some(number)) = (&mut self.terminal.sam, intent.terminal_seq) else {
            return false;
        };
        let card = self.purse.known_application();
        sam.verify_mac2(card, &intent.proposal, number, proof.mac2).await.is_ok()
    }
}

impl Review {
    /// What a failed check of a card's proof says about the transaction.
    pub(super) fn of(error: &Error) -> Self {
        match error {
            Error::WrongMac2 => Self::WrongMac2,
            Error::WrongTac | Error::WrongMac3 => Self::WrongTac,
            _ => Self::Unchecked,
        }
    }
}
