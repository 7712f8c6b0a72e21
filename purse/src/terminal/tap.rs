//! One card's visit to a terminal.

use chipwire_apdu::Command;
use chipwire_crypto::Pin;
use chipwire_transport::{Outcome, Transport};

use super::{Receipt, Terminal};
use crate::commands::Proof;
use crate::journal::{Entry, Intent, Resolution, Review, State};
use crate::protocol::{Finishing, Initialized, Initializing};
use crate::recovery::Finding;
use crate::{Direction, Error, Order, Proposal, Purse, PurseKey, Serial};

/// A card at a [`Terminal`], with its purse selected.
///
/// Any of its futures may be dropped at any moment. With a journal, that is like a torn card.
#[derive(Debug)]
pub struct Tap<'a, T> {
    pub(super) terminal: &'a mut Terminal,
    pub(super) purse: Purse<T>,
    pub(super) settled: Vec<Entry>,
    /// How many of `settled` the caller or an order has had its chance to claim.
    claimed: usize,
}

const NO_SAM: Error = Error::Invalid("the terminal needs a SAM for this transaction");
const NO_HOST: Error = Error::Invalid("the terminal needs a host for this transaction");

impl<'a, T: Transport> Tap<'a, T> {
    pub(super) fn new(terminal: &'a mut Terminal, purse: Purse<T>) -> Self {
        Self { terminal, purse, settled: Vec::new(), claimed: 0 }
    }

    /// The purse, to read its files or look after it.
    pub fn purse(&mut self) -> &mut Purse<T> {
        &mut self.purse
    }

    /// Presents the PIN, which loads and the deposit need. Some cards want it for each transaction.
    pub async fn verify_pin(&mut self, pin: &Pin) -> Result<(), Error> {
        self.purse.verify_pin(pin).await
    }

    /// The torn transactions that this tap has settled, even if it failed afterwards.
    ///
    /// One that is committed, and is not on a [`Receipt`], is money for which nothing was given.
    pub fn settled(&self) -> &[Entry] {
        &self.settled
    }

    /// Settles the card's torn transactions, and returns them. What to do about each is then up
    /// to the caller: [`run`](Self::run) takes them for its order by their reference only.
    ///
    /// Call it first if the order depends on what the card holds. A gate that reads "has left" from
    /// a card may be reading its own torn tap, which has paid and for which it never opened.
    pub async fn recover(&mut self) -> Result<&[Entry], Error> {
        self.settle_pending(|_| true).await?;
        self.claimed = self.settled.len();
        Ok(&self.settled)
    }

    /// Carries out `order`, once.
    ///
    /// It first settles the card's torn transactions. If an earlier attempt at the order turns out
    /// to have moved the money, the receipt is that attempt's and nothing moves now. An attempt is
    /// at the same order if it has the same reference; with no references, if it has just been
    /// settled and has the same type and amount.
    ///
    /// Two errors need care. After [`Error::Torn`] the money may have moved, and after
    /// [`Error::Unverified`] it has. After every other, this call has moved none.
    pub async fn run(&mut self, order: &Order) -> Result<Receipt, Error> {
        let (step, initialize) = Initializing::begin(order, self.terminal.id)?;
        if self.needs_application(order)? {
            self.purse.application().await?;
        }
        // A second intent on the same counter would make the first one's fate harder to tell.
        self.settle_pending(|kind| kind.shares_counter(order.kind)).await?;
        if let Some(earlier) = self.earlier_attempt(order).await? {
            let was = &earlier.intent.proposal;
            let is_same = (was.kind, was.amount) == (order.kind, order.amount);
            let receipt = Receipt::recovered(&earlier).filter(|_| is_same);
            return receipt.ok_or_else(|| Error::EarlierAttempt(Box::new(earlier)));
        }
        self.admit(order)?;

        let step = step.initialized(&self.purse.get_mut().exchange(&initialize).await?)?;
        for command in order.cache_commands() {
            self.purse.send(&command).await?;
        }
        let (intent, step, command) = self.approve(order, step).await?;
        let id = match &mut self.terminal.journal {
            Some(journal) => journal.begin(&intent).await.map(Some),
            None => Ok(None),
        };
        match id {
            Ok(id) => self.complete(intent, id, step, &command).await,
            Err(error) => {
                self.cancel(&intent).await;
                Err(error)
            }
        }
    }

    /// Also fails if the terminal is not equipped for `order`, before any money can move.
    fn needs_application(&self, order: &Order) -> Result<bool, Error> {
        let terminal = &self.terminal;
        terminal.tac_key.as_ref().map_or(Ok(()), |key| key.check(terminal.profile))?;
        if order.reference.is_some() && terminal.journal.is_none() {
            return Err(Error::Invalid("a reference needs a journal to be kept in"));
        }
        let for_keys = match order.kind.direction() {
            Some(Direction::Offline) => terminal.sam.as_ref().ok_or(NO_SAM)?.needs_application(),
            _ => terminal.host.as_ref().ok_or(NO_HOST)?.needs_application(),
        };
        Ok(for_keys
            || terminal.journal.is_some()
            || terminal.checks_dates
            || !terminal.block_list.is_empty()
            || terminal.tac_key.as_ref().is_some_and(PurseKey::is_master))
    }

    /// The last attempt at `order` that has, or may have, moved the money.
    async fn earlier_attempt(&mut self, order: &Order) -> Result<Option<Entry>, Error> {
        let claimed = std::mem::replace(&mut self.claimed, self.settled.len());
        let attempts = match (&order.reference, &mut self.terminal.journal) {
            (Some(reference), Some(journal)) => journal.find(reference).await?,
            _ => {
                let is_alike = |entry: &&Entry| {
                    let Proposal { kind, amount, .. } = entry.intent.proposal;
                    entry.intent.reference.is_none() && (kind, amount) == (order.kind, order.amount)
                };
                self.settled.iter().skip(claimed).filter(is_alike).cloned().collect()
            }
        };
        // What is still pending is on another card, which may never come back.
        let counts = |entry: &Entry| match entry.resolution {
            Some(resolution) => resolution == Resolution::Committed,
            None => !matches!(entry.state, State::Pending | State::NotCommitted),
        };
        Ok(attempts.into_iter().rfind(counts))
    }

    fn admit(&self, order: &Order) -> Result<(), Error> {
        let Some(card) = self.purse.known_application() else { return Ok(()) };
        if self.terminal.block_list.contains(card.serial) {
            return Err(Error::Listed(card.serial));
        }
        if self.terminal.checks_dates && !(card.start..=card.expiry).contains(&order.time.date()) {
            return Err(Error::OutOfDate { start: card.start, expiry: card.expiry });
        }
        Ok(())
    }

    /// Gets the SAM's or the host's MAC, and makes the last command.
    async fn approve(
        &mut self,
        order: &Order,
        step: Initialized,
    ) -> Result<(Intent, Finishing, Command), Error> {
        let (terminal, card) = (&mut *self.terminal, self.purse.known_application());
        let (issuer, serial) = card.map_or(([0; 8], Serial::UNKNOWN), |it| (it.issuer, it.serial));
        let mut intent =
            Intent::new(self.purse.aid(), issuer, serial, order.key_index, *step.proposal());
        intent.reference.clone_from(&order.reference);
        let (step, command) = if intent.proposal.is_offline() {
            let last = match &mut terminal.journal {
                Some(journal) => journal.last_sequence(terminal.id).await?,
                None => None,
            };
            let unused = last.map_or(Some(0), |last| last.checked_add(1));
            let unused = unused.ok_or(Error::SequenceExhausted)?;
            let sam = terminal.sam.as_mut().ok_or(NO_SAM)?;
            let (number, mac1) = sam.mac1(card, &intent.proposal, unused).await?;
            intent.terminal_seq = Some(number);
            intent.repeats_sequence = terminal.allows_repeated_sequence && last == Some(number);
            if number < unused && !intent.repeats_sequence {
                return Err(Error::SequenceReused(number));
            }
            step.debit(number, mac1)?
        } else {
            let host = terminal.host.as_mut().ok_or(NO_HOST)?;
            let (time, mac2) = host.authorize(card, &intent.proposal).await?;
            intent.proposal.time = time;
            step.authorize(time, mac2)?
        };
        Ok((intent, step, command))
    }

    /// Sends the command that moves the money, and notes what came of it.
    async fn complete(
        &mut self,
        intent: Intent,
        id: Option<u64>,
        step: Finishing,
        command: &Command,
    ) -> Result<Receipt, Error> {
        let answer = self.purse.get_mut().exchange(command).await;
        let error = match answer.map_err(Error::from).and_then(|answer| step.finish(&answer)) {
            Ok(proof) => return self.commit(&intent, id, proof).await,
            Err(error) => error,
        };
        let is_clean_failure = match &error {
            Error::Transport(error) => error.outcome() == Outcome::NotSent,
            Error::Mac1Rejected(_) | Error::Mac2Rejected(_) => true,
            _ => match error.status().map(|status| status.to_bytes()) {
                Some([0x93..=0x95, _]) => true,
                // These may refuse the GET RESPONSE, or a repeat of the command by the reader. A
                // journal is worth one more command to be sure.
                Some([0x67..=0x6B | 0x6D | 0x6E, _]) => id.is_none(),
                _ => false,
            },
        };
        if !is_clean_failure {
            let is_card_there = !matches!(error, Error::Transport(_));
            let finding = match is_card_there && id.is_some() {
                true => self.ask(&intent).await.ok(),
                false => None,
            };
            match finding {
                Some((Finding::Committed(Some(proof)), _)) => {
                    return self.commit(&intent, id, proof).await;
                }
                Some((Finding::NotCommitted, _)) => {}
                _ => return Err(Error::Torn { intent: Box::new(intent), cause: Box::new(error) }),
            }
        }
        self.cancel(&intent).await;
        // If this fails the entry stays pending, and the card's next tap settles it.
        let _ = self.note(id, State::NotCommitted).await;
        Err(error)
    }

    async fn commit(
        &mut self,
        intent: &Intent,
        id: Option<u64>,
        proof: Proof,
    ) -> Result<Receipt, Error> {
        let transaction = intent.transaction(proof.tac)?;
        let checked = self.check(intent, proof).await;
        let review = checked.as_ref().err().map(Review::of);
        let noted = self.note(id, State::Committed { tac: Some(proof.tac), review }).await;
        let is_pending = noted.is_err();
        match checked.and(noted) {
            Ok(()) => {
                Ok(Receipt { transaction, entry: id, is_recovered: false, is_unchecked: false })
            }
            Err(cause) => Err(Error::Unverified {
                transaction: Box::new(transaction),
                cause: Box::new(cause),
                is_pending,
            }),
        }
    }

    /// Runs every check that the terminal has, and fails with the gravest result.
    pub(super) async fn check(&mut self, intent: &Intent, proof: Proof) -> Result<(), Error> {
        let transaction = intent.transaction(proof.tac)?;
        let (terminal, card) = (&mut *self.terminal, self.purse.known_application());
        let proposal = &intent.proposal;
        let first = match (intent.terminal_seq, &mut terminal.sam, &mut terminal.host) {
            (Some(number), Some(sam), _) => {
                sam.verify_mac2(card, proposal, number, proof.mac2).await
            }
            (None, _, Some(host)) => host.confirm(card, proposal, &transaction).await,
            (Some(_), None, _) => Err(NO_SAM),
            (None, _, None) => Err(NO_HOST),
        };
        let second = self.check_tac(intent, proof).await;
        match &first {
            Err(error) if Review::of(error) == Review::Unchecked => second.and(first),
            _ => first.and(second),
        }
    }

    /// Passes if the terminal has no TAC key, or the transaction no TAC.
    pub(super) async fn check_tac(&mut self, intent: &Intent, proof: Proof) -> Result<(), Error> {
        let transaction = intent.transaction(proof.tac)?;
        let (terminal, card) = (&mut *self.terminal, self.purse.known_application());
        match terminal.tac_key.as_ref().filter(|_| transaction.tac_message().is_some()) {
            Some(key) => key.verify_tac(terminal.profile, card, &transaction).await,
            None => Ok(()),
        }
    }

    pub(super) async fn cancel(&mut self, intent: &Intent) {
        if let Some(host) = self.terminal.host.as_mut().filter(|_| !intent.proposal.is_offline()) {
            host.cancel(self.purse.known_application(), &intent.proposal).await;
        }
    }

    pub(super) async fn note(&mut self, id: Option<u64>, state: State) -> Result<(), Error> {
        match (&mut self.terminal.journal, id) {
            (Some(journal), Some(id)) => journal.settle(id, state).await,
            _ => Ok(()),
        }
    }
}
