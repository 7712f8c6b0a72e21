//! Holds the journals against the cards, the issuer's keys and what really happened.

use std::collections::{BTreeMap, HashMap, HashSet};

use chipwire_purse::journal::{Doubt, Entry, Journal, Review, State};
use chipwire_purse::{Account, KeyUsage, Proposal, Purse};

use super::faults::{Move, Witness};
use super::{OPENING_BALANCE, World, log_of, poll_once};
use crate::scheme::{pin, serial};

/// Sums of money are what the cards gained, in fen.
#[derive(Debug, Default)]
pub(super) struct Totals {
    transactions: usize,
    pub(super) faults: usize,
    pub(super) restarts: usize,
    entries: usize,
    not_committed: usize,
    cleared: usize,
    /// Receipts that an earlier attempt had paid for.
    pub(super) recovered: usize,
    pub(super) without_tac: usize,
    pub(super) unknown: BTreeMap<Doubt, usize>,
    unknown_but_made: usize,
    fen_on_cards: i64,
    fen_cleared: i64,
    fen_without_tac: i64,
    fen_unknown_but_made: i64,
}

macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}

pub(super) fn audit(world: &mut World) -> Result<Totals, String> {
    let on_cards: Vec<_> = (0..world.cards.len()).map(|card| gains(world, card)).collect();
    let truth = world.shared.lock();
    let mut totals =
        Totals { transactions: truth.moves.len(), faults: truth.faults, ..Totals::default() };
    totals.restarts = truth.restarts;
    totals.fen_on_cards = on_cards.iter().flatten().sum();

    let mut sales = HashSet::new();
    let mut histories = vec![Vec::new(); on_cards.len()];
    for (index, made) in truth.moves.iter().enumerate() {
        require!(sales.insert(made.sale), "sale {} moved money twice", made.sale);
        histories[made.card].push((index, made));
    }
    let made: HashSet<_> = truth.moves.iter().map(|made| made.entry).collect();
    let witnesses: HashMap<_, _> = truth.witnesses.iter().map(|it| (it.entry, it)).collect();
    for (site, receipt) in &truth.receipts {
        let entry = (u8::try_from(*site).unwrap(), receipt.entry.unwrap());
        require!(made.contains(&entry), "entry {entry:?} has a receipt, but moved no money");
        totals.recovered += usize::from(receipt.is_recovered);
    }
    let receipts: HashSet<_> = truth.receipts.iter().map(|(site, it)| (site, it.entry)).collect();
    require!(receipts.len() == truth.receipts.len(), "one transaction paid for two sales");

    let tac_key = |card| world.scheme.card_key(KeyUsage::Tac, serial(card));
    let tac_keys: Vec<_> = (0..).take(on_cards.len()).map(tac_key).collect();
    let mut in_journals = vec![[0; 2]; on_cards.len()];
    for site in &world.sites {
        let entries =
            poll_once(site.journal.inner.clone().entries(0, usize::MAX)).unwrap().unwrap();
        let numbers = entries.iter().filter_map(|entry| entry.intent.terminal_seq);
        require!(
            numbers.is_sorted_by(|a, b| a < b),
            "terminal {} repeated a number",
            site.journal.site
        );
        totals.entries += entries.len();

        for entry @ Entry { intent, state, .. } in &entries {
            let key = (site.journal.site, entry.id);
            let number = u16::from_be_bytes([intent.serial.0[8], intent.serial.0[9]]);
            let (card, was_made, gain) =
                (usize::from(number), made.contains(&key), gain(&intent.proposal));
            let clears = state.tac().map(|tac| {
                intent.transaction(tac).unwrap().verify_tac(world.scheme.0, &tac_keys[card]).is_ok()
            });
            let is_right = match *state {
                State::NotCommitted => {
                    totals.not_committed += 1;
                    !was_made
                }
                State::Committed { tac: Some(_), review } => {
                    totals.cleared += 1;
                    totals.fen_cleared += gain;
                    was_made
                        && clears == Some(true)
                        && matches!(review, None | Some(Review::Unchecked))
                }
                State::Committed { tac: None, .. } => {
                    totals.without_tac += 1;
                    totals.fen_without_tac += gain;
                    was_made
                }
                State::Unknown { doubt, .. } => {
                    *totals.unknown.entry(doubt).or_default() += 1;
                    totals.unknown_but_made += usize::from(was_made);
                    totals.fen_unknown_but_made += if was_made { gain } else { 0 };
                    clears.is_none_or(|clears| clears == was_made)
                        && is_justified(
                            doubt,
                            &intent.proposal,
                            witnesses[&key],
                            &histories[card],
                            log_of(number),
                        )
                }
                _ => false,
            };
            require!(is_right, "entry {key:?} is {state}; the card made it: {was_made}");
            if matches!(state, State::Committed { .. })
                || (was_made && matches!(state, State::Unknown { .. }))
            {
                in_journals[card]
                    [usize::from(intent.proposal.kind.account() == Some(Account::Deposit))] += gain;
            }
        }
    }
    require!(in_journals == on_cards, "the journals and the cards' balances differ");
    let explained = totals.fen_cleared + totals.fen_without_tac + totals.fen_unknown_but_made;
    require!(explained == totals.fen_on_cards, "the totals differ: {totals:?}");
    let settled = totals.cleared + totals.without_tac + totals.unknown_but_made;
    require!(settled == totals.transactions, "the counts differ: {totals:?}");
    Ok(totals)
}

/// Whether the card, as it really was at that moment, gave ground for `doubt`.
fn is_justified(
    doubt: Doubt,
    ours: &Proposal,
    witness: &Witness,
    history: &[(usize, &Move)],
    (log_records, is_log_private): (u8, bool),
) -> bool {
    let past = &history[..history.partition_point(|(index, _)| *index < witness.moves_so_far)];
    let log = &past[past.len().saturating_sub(log_records.into())..];
    let counter = |it: &Proposal| (it.kind.account(), it.kind.direction(), it.counter);
    let user = |moves: &[(usize, &Move)]| {
        moves
            .iter()
            .rev()
            .map(|(_, made)| made)
            .find(|made| counter(&made.proposal) == counter(ours))
            .map(|made| made.entry)
    };
    match doubt {
        Doubt::LogOverwritten => user(past).is_some() && user(log).is_none(),
        Doubt::LogUnreadable => user(past).is_some() && is_log_private && !witness.had_pin,
        // Another took the counter, and nothing shows that this card would have logged our type.
        Doubt::LogAmbiguous => {
            user(log).is_some_and(|entry| entry != witness.entry)
                && log.iter().all(|(_, made)| made.proposal.kind != ours.kind)
        }
        _ => false,
    }
}

fn gain(proposal: &Proposal) -> i64 {
    i64::from(proposal.amount.fen()) * if proposal.kind.is_credit() { 1 } else { -1 }
}

/// What the card's purse and deposit have gained, by its own word.
fn gains(world: &World, card: usize) -> [i64; 2] {
    let read = async {
        let mut purse = Purse::select(world.cards[card].presented(), world.scheme.0).await?;
        purse.verify_pin(&pin()).await?;
        let balances =
            [purse.balance(Account::Purse).await?, purse.balance(Account::Deposit).await?];
        Ok::<_, chipwire_purse::Error>(
            balances.map(|it| i64::from(it.fen()) - i64::from(OPENING_BALANCE)),
        )
    };
    poll_once(read).unwrap().unwrap()
}
