//! Many cards and terminals, with every step liable to fail, and an audit at the end.
//!
//! A seed fixes the whole run, and a failure prints it.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use chipwire_emulator::purse::{self as card, LogCounter};
use chipwire_purse::commands::RecordId;
use chipwire_purse::journal::MemoryJournal;
use chipwire_purse::psam::{Psam, PsamApplication};
use chipwire_purse::{
    Account, Error, Money, Order, Receipt, Terminal, Timestamp, TransactionType as Type,
};

use crate::scheme::{self, DES, RECORDS, SM4, Scheme, terminal_id};

mod audit;
mod faults;

use audit::Totals;
use faults::{FaultyJournal, GullibleSam, Sabotage, Shared, Wire};

const TERMINALS: u8 = 8;
const OPENING_BALANCE: u32 = 5_000;

struct World {
    scheme: Scheme,
    shared: Shared,
    cards: Vec<Wire>,
    sites: Vec<Site>,
    /// The card, terminal and type of sales that follow from a failed one, the last first.
    plans: Vec<(usize, usize, Type)>,
}

/// What outlives a terminal's process, and the process if it runs.
struct Site {
    journal: FaultyJournal,
    psam: Option<Wire>,
    process: Option<Terminal>,
}

impl World {
    fn new(scheme: Scheme, seed: u64, cards: u16, sabotage: Option<Sabotage>) -> Self {
        let shared = Shared::new(seed, sabotage);
        let card = |number| {
            let account = || card::Account::new().with_balance(OPENING_BALANCE);
            let (log_records, is_log_private) = log_of(number);
            let profile = scheme.card(number).with_purse(account()).with_deposit(account());
            let profile = profile.with_pin(&scheme::pin()).with_log_records(log_records);
            let profile = profile
                .with_log_counter([LogCounter::Before, LogCounter::After][usize::from(number % 2)]);
            let profile = profile.with_log_behind_pin(is_log_private);
            Wire::new(profile.build().unwrap(), &shared, true)
        };
        let site = |number: u8| Site {
            journal: FaultyJournal {
                inner: MemoryJournal::new(),
                shared: shared.clone(),
                site: number,
            },
            psam: number
                .is_multiple_of(2)
                .then(|| Wire::new(scheme.psam(number).build().unwrap(), &shared, false)),
            process: None,
        };
        Self {
            scheme,
            cards: (0..cards).map(card).collect(),
            sites: (0..TERMINALS).map(site).collect(),
            shared,
            plans: Vec::new(),
        }
    }

    /// One customer's sale. After a failure they try again, or walk away with it unsettled.
    fn sale(&mut self, number: u64) {
        let pick = |bound: usize| self.shared.lock().pick(bound);
        let (card, site, kind) = self.plans.pop().unwrap_or_else(|| {
            let kind = Type([6, 6, 6, 6, 9, 9, 9, 2, 2, 5, 1][pick(11)]);
            (pick(self.cards.len()), pick(self.sites.len()), kind)
        });
        // Few amounts and a slow clock, so that transactions often look alike.
        let amount =
            if kind.is_credit() { [500, 1_000][pick(2)] } else { [0, 200, 200, 300][pick(4)] };
        let time = Timestamp::from_unix(1_900_000_000 + number / 200).unwrap();

        let mut order = Order::new(kind, Money::from_fen(amount), time);
        if kind == Type::CAPP_PURCHASE {
            order = order.with_record(RECORDS, RecordId::Tag(0xAA), [0xAA, 2, 0, 1]);
        }
        let has_reference = site % 4 < 2;
        if has_reference {
            order = order.with_reference(number.to_string());
        }
        let needs_pin = kind.is_credit() || kind.account() == Some(Account::Deposit);

        self.shared.lock().sale = number;
        loop {
            let restarts = self.shared.lock().restarts;
            let is_over = match self.visit(card, site, Some(&order), needs_pin) {
                Some(Ok(receipt)) => {
                    self.shared.lock().receipts.push((site, receipt.unwrap()));
                    true
                }
                Some(Err(
                    Error::Unverified { .. }
                    | Error::EarlierAttempt(_)
                    | Error::InsufficientFunds(_),
                )) => true,
                Some(Err(
                    Error::Transport(_) | Error::Torn { .. } | Error::Psam(_) | Error::Journal(_),
                )) => false,
                Some(Err(error)) => panic!("sale {number}: {error}"),
                None => false,
            };
            // Only a reference tells a restarted terminal that this is the sale that it finished.
            let mut state = self.shared.lock();
            let is_forgotten =
                state.restarts > restarts && state.died_after_commit && !has_reference;
            if is_over || is_forgotten {
                return;
            }
            match state.pick(10) {
                0 | 1 => return,
                // To the next terminal and back, where that one's proof has our counter.
                2 | 3 => {
                    let next = (site + 1) % self.sites.len();
                    return self.plans.extend([(card, site, kind), (card, next, kind)]);
                }
                _ => {}
            }
        }
    }

    /// Presents a card, for an order or to be settled. `None` if the terminal's process dies.
    fn visit(
        &mut self,
        card: usize,
        site: usize,
        order: Option<&Order>,
        with_pin: bool,
    ) -> Option<Result<Option<Receipt>, Error>> {
        let (scheme, place) = (self.scheme, &mut self.sites[site]);
        let wire = self.cards[card].presented();
        let is_gullible =
            self.shared.lock().begin_visit(card, with_pin) == Some(Sabotage::TrustAnyProof);
        let result = poll_once(async {
            if place.process.is_none() {
                let terminal = Terminal::new(scheme.0, terminal_id(place.journal.site));
                let terminal =
                    terminal.with_host(scheme.host()).with_journal(place.journal.clone());
                place.process = Some(match &place.psam {
                    Some(psam) => terminal
                        .with_sam(Psam::open(psam.presented(), PsamApplication::Default).await?),
                    None if is_gullible => terminal.with_sam(GullibleSam(scheme.sam())),
                    None => terminal.with_sam(scheme.sam()),
                });
            }
            let mut tap = place.process.as_mut().unwrap().tap(wire).await?;
            if with_pin {
                tap.verify_pin(&scheme::pin()).await?;
            }
            match order {
                Some(order) => tap.run(order).await.map(Some),
                None => tap.recover().await.map(|_| None),
            }
        });
        if result.is_none() {
            place.process = None;
            self.shared.lock().restarts += 1;
        }
        result
    }
}

/// The length of a card's log, and whether it needs the PIN.
fn log_of(card: u16) -> (u8, bool) {
    (if card % 5 == 4 { 3 } else { 10 }, card % 7 == 6)
}

/// Nothing here waits, so a future that is not ready belongs to a process that has been killed.
fn poll_once<T>(future: impl Future<Output = T>) -> Option<T> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// Makes sales until the cards have made `transactions`, lets every card be settled, and audits.
fn simulate(
    scheme: Scheme,
    seed: u64,
    cards: u16,
    transactions: usize,
    sabotage: Option<Sabotage>,
) -> Result<Totals, String> {
    let mut world = World::new(scheme, seed, cards, sabotage);
    for number in 0.. {
        world.sale(number);
        if world.shared.lock().moves.len() >= transactions {
            break;
        }
    }
    world.shared.lock().is_calm = true;
    for (card, site) in
        (0..cards.into()).flat_map(|card| (0..TERMINALS.into()).map(move |site| (card, site)))
    {
        world.visit(card, site, None, true).unwrap().unwrap();
    }
    audit::audit(&mut world).map_err(|fault| format!("seed {seed}: {fault}"))
}

#[test]
fn the_money_adds_up() {
    for (scheme, seed) in [(DES, 1), (DES, 2), (SM4, 3)] {
        let totals = simulate(scheme, seed, 14, 600, None).unwrap();
        println!("seed {seed}: {totals:?}");
        let rarest = [
            totals.faults,
            totals.restarts,
            totals.recovered,
            totals.without_tac,
            totals.unknown.len(),
        ];
        assert!(rarest.into_iter().all(|count| count > 0), "the faults are too mild: {totals:?}");
    }
}

#[test]
fn the_audit_fails_when_recovery_is_broken() {
    for sabotage in [Sabotage::NoRecovery, Sabotage::UnknownMeansNo, Sabotage::TrustAnyProof] {
        let fault = simulate(DES, 1, 7, 600, Some(sabotage)).unwrap_err();
        println!("{sabotage:?}: {fault}");
    }
}

#[test]
#[ignore = "long; CHIPWIRE_TRANSACTIONS and CHIPWIRE_SEED choose the run"]
fn a_long_run_adds_up() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let transactions = setting("CHIPWIRE_TRANSACTIONS", 5_000);
    let seed = setting("CHIPWIRE_SEED", 4) as u64;
    let cards = u16::try_from(transactions / 1_000).unwrap().max(14);
    println!(
        "{cards} cards, seed {seed}: {:#?}",
        simulate(DES, seed, cards, transactions, None).unwrap()
    );
}
