//! Links and journals that fail, and that note what really happened.

use std::sync::{Arc, Mutex, MutexGuard};

use chipwire_apdu::{Atr, Command, Response};
use chipwire_emulator::{Card, Tear};
use chipwire_purse::journal::{Entry, Intent, Journal, MemoryJournal, Resolution, State};
use chipwire_purse::{
    ApplicationData, Error, Proposal, Receipt, Sam, Serial, SoftwareSam, TerminalId,
    TransactionMac, async_trait,
};
use chipwire_transport::{self as transport, ErrorKind, Transport};

/// Ways to break recovery on purpose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sabotage {
    /// A tap does not look for torn transactions.
    NoRecovery,
    /// What the card cannot prove did not happen, as a card vendor's manual advises.
    UnknownMeansNo,
    /// A proof for our counter is ours.
    TrustAnyProof,
}

/// A journal entry: its terminal and its number.
pub(super) type EntryKey = (u8, u64);

/// A transaction that a card really made.
pub(super) struct Move {
    pub(super) card: usize,
    pub(super) sale: u64,
    pub(super) entry: EntryKey,
    pub(super) proposal: Proposal,
}

/// The moment at which an entry was settled as unknown.
pub(super) struct Witness {
    pub(super) entry: EntryKey,
    pub(super) moves_so_far: usize,
    pub(super) had_pin: bool,
}

#[derive(Default)]
pub(super) struct Truth {
    random: u64,
    sabotage: Option<Sabotage>,
    pub(super) is_calm: bool,
    pub(super) sale: u64,
    card: usize,
    has_pin: bool,
    /// The intent that has been made durable during this visit.
    intent: Option<(EntryKey, Proposal)>,
    pub(super) died_after_commit: bool,
    pub(super) moves: Vec<Move>,
    pub(super) witnesses: Vec<Witness>,
    pub(super) receipts: Vec<(usize, Receipt)>,
    pub(super) faults: usize,
    pub(super) restarts: usize,
}

impl Truth {
    /// A number below `bound`, by SplitMix64.
    pub(super) fn pick(&mut self, bound: usize) -> usize {
        self.random = self.random.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.random ^ (self.random >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        usize::try_from((mixed ^ (mixed >> 31)) % bound as u64).unwrap()
    }

    pub(super) fn begin_visit(&mut self, card: usize, has_pin: bool) -> Option<Sabotage> {
        (self.card, self.has_pin, self.intent, self.died_after_commit) =
            (card, has_pin, None, false);
        self.sabotage
    }

    /// One of `choices`, `percent` times in a hundred.
    fn fault(&mut self, percent: usize, choices: &[Fault]) -> Option<Fault> {
        let happens = !self.is_calm && self.pick(100) < percent;
        self.faults += usize::from(happens);
        happens.then(|| choices[self.pick(choices.len())])
    }
}

#[derive(Clone)]
pub(super) struct Shared(Arc<Mutex<Truth>>);

impl Shared {
    pub(super) fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        Self(Arc::new(Mutex::new(Truth { random: seed, sabotage, ..Truth::default() })))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Truth> {
        self.0.lock().unwrap()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    NotSent,
    CommandLost,
    AnswerLost,
    TornBefore,
    TornAfter,
    KilledBefore,
    KilledAfter,
}

use Fault::{AnswerLost, CommandLost, KilledAfter, KilledBefore, NotSent, TornAfter, TornBefore};

/// The link to a user's card or to a PSAM.
#[derive(Clone)]
pub(super) struct Wire {
    card: Arc<Mutex<Card>>,
    shared: Shared,
    is_purse: bool,
}

impl Wire {
    pub(super) fn new(mut card: Card, shared: &Shared, is_purse: bool) -> Self {
        card.seed_random(shared.lock().pick(usize::MAX) as u64);
        Self { card: Arc::new(Mutex::new(card)), shared: shared.clone(), is_purse }
    }

    /// The link, with the card freshly powered.
    pub(super) fn presented(&self) -> Self {
        self.card.lock().unwrap().power_cycle();
        self.clone()
    }

    /// `None` if the terminal is killed.
    fn run(&self, command: &Command) -> Option<Result<Response, transport::Error>> {
        let (mut card, mut truth) = (self.card.lock().unwrap(), self.shared.lock());
        let moves_money = self.is_purse && matches!(command.header().instruction.0, 0x52 | 0x54);
        let choices =
            [NotSent, CommandLost, AnswerLost, TornBefore, TornAfter, KilledBefore, KilledAfter];
        let fault = truth.fault(if moves_money { 25 } else { 3 }, &choices);
        let lost = || Some(Err(transport::Error::unknown(ErrorKind::Timeout, "no answer")));
        match fault {
            Some(NotSent) => {
                return Some(Err(transport::Error::not_sent(ErrorKind::NoCard, "no card")));
            }
            Some(CommandLost) => return lost(),
            Some(KilledBefore) => return None,
            Some(TornBefore) => card.tear(Tear::BeforeCommit, 0),
            Some(TornAfter) => card.tear(Tear::AfterCommit, 0),
            _ => {}
        }
        let answer = card.process(command);
        if moves_money {
            let Some((entry, proposal)) = truth.intent.take() else {
                panic!("the intent is not durable yet")
            };
            // The audit of the balances would show a tear that hid a refusal.
            if fault == Some(TornAfter) || answer.as_ref().is_ok_and(|it| it.status().is_success())
            {
                let (card, sale) = (truth.card, truth.sale);
                truth.moves.push(Move { card, sale, entry, proposal });
            }
        }
        match fault {
            Some(AnswerLost) => lost(),
            Some(KilledAfter) => None,
            _ => Some(answer),
        }
    }
}

async fn or_die<T>(result: Option<T>) -> T {
    match result {
        Some(result) => result,
        None => std::future::pending().await,
    }
}

#[async_trait]
impl Transport for Wire {
    async fn exchange(&mut self, command: &Command) -> Result<Response, transport::Error> {
        or_die(self.run(command)).await
    }

    async fn reset(&mut self) -> Result<Atr, transport::Error> {
        Ok(self.presented().card.lock().unwrap().atr())
    }
}

#[derive(Clone)]
pub(super) struct FaultyJournal {
    pub(super) inner: MemoryJournal,
    pub(super) shared: Shared,
    pub(super) site: u8,
}

impl FaultyJournal {
    /// Fails or dies before a write, or returns whether to die after it.
    async fn before_write(&self) -> Result<bool, Error> {
        let fault = self.shared.lock().fault(3, &[NotSent, KilledBefore, KilledAfter]);
        or_die((fault != Some(KilledBefore)).then_some(())).await;
        match fault {
            Some(NotSent) => Err(Error::Journal("the disk is full".into())),
            _ => Ok(fault.is_some()),
        }
    }
}

#[async_trait]
impl Journal for FaultyJournal {
    async fn begin(&mut self, intent: &Intent) -> Result<u64, Error> {
        let dies = self.before_write().await?;
        let id = self.inner.begin(intent).await?;
        self.shared.lock().intent = Some(((self.site, id), intent.proposal));
        or_die((!dies).then_some(Ok(id))).await
    }

    async fn settle(&mut self, id: u64, mut state: State) -> Result<(), Error> {
        let dies = self.before_write().await?;
        {
            let mut truth = self.shared.lock();
            truth.died_after_commit = dies && state != State::NotCommitted;
            if matches!(state, State::Unknown { .. }) {
                let (moves_so_far, had_pin) = (truth.moves.len(), truth.has_pin);
                truth.witnesses.push(Witness { entry: (self.site, id), moves_so_far, had_pin });
                if truth.sabotage == Some(Sabotage::UnknownMeansNo) {
                    state = State::NotCommitted;
                }
            }
        }
        self.inner.settle(id, state).await?;
        or_die((!dies).then_some(Ok(()))).await
    }

    async fn resolve(&mut self, id: u64, resolution: Resolution) -> Result<Entry, Error> {
        self.inner.resolve(id, resolution).await
    }

    async fn pending(&mut self, serial: Serial) -> Result<Vec<Entry>, Error> {
        let is_blind = {
            let truth = self.shared.lock();
            truth.sabotage == Some(Sabotage::NoRecovery) && !truth.is_calm
        };
        if is_blind { Ok(Vec::new()) } else { self.inner.pending(serial).await }
    }

    async fn find(&mut self, reference: &str) -> Result<Vec<Entry>, Error> {
        self.inner.find(reference).await
    }

    async fn last_sequence(&mut self, terminal: TerminalId) -> Result<Option<u32>, Error> {
        self.inner.last_sequence(terminal).await
    }

    async fn entries(&mut self, after: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        self.inner.entries(after, limit).await
    }
}

/// A SAM to which every MAC2 is right.
pub(super) struct GullibleSam(pub(super) SoftwareSam);

#[async_trait]
impl Sam for GullibleSam {
    async fn mac1(
        &mut self,
        card: Option<&ApplicationData>,
        proposal: &Proposal,
        first_unused: u32,
    ) -> Result<(u32, TransactionMac), Error> {
        self.0.mac1(card, proposal, first_unused).await
    }

    async fn verify_mac2(
        &mut self,
        _: Option<&ApplicationData>,
        _: &Proposal,
        _: u32,
        _: TransactionMac,
    ) -> Result<(), Error> {
        Ok(())
    }

    fn tolerates_wrong_mac2(&self) -> bool {
        true
    }
}
