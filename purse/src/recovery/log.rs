//! Finding out from a card's log who used a counter.
//!
//! A record with our terminal, time and amount is not enough: it may be that of the transaction
//! before, made in the same second. Nor is its counter, which some cards log before its step and
//! some after. So the newest record is held against the card's counter, to learn which it does.

use super::Finding;
use crate::commands::Proof;
use crate::journal::Doubt;
use crate::{LogRecord, Proposal, TransactionType};

/// Judges `ours` by the start of the log, on a card whose counter has gone on to `counter`.
///
/// More records can change only a finding of unknown.
pub(super) fn judge(
    ours: &Proposal,
    counter: u16,
    proof: Option<Proof>,
    log: &[LogRecord],
) -> Finding {
    let unknown = |doubt| Finding::Unknown(doubt, proof);
    let is_ours = |record: &LogRecord| {
        // What a limit update logs as its amount is not known.
        let same_amount =
            record.amount == ours.amount || ours.kind == TransactionType::UPDATE_LIMIT;
        same_amount
            && (record.kind, record.terminal, record.time) == (ours.kind, ours.terminal, ours.time)
    };
    let peers = log.iter().filter(|record| record.kind.shares_counter(ours.kind));

    let Some(newest) = peers.clone().next() else { return unknown(Doubt::LogOverwritten) };
    let logs_after_step = match counter.checked_sub(newest.counter) {
        Some(0) => true,
        Some(1) => false,
        _ => return unknown(Doubt::LogAmbiguous),
    };
    let logged_counter = ours.counter.saturating_add(logs_after_step.into());
    let Some(user) = peers.clone().find(|record| record.counter == logged_counter) else {
        let has_gap = peers.clone().any(|record| record.counter < logged_counter);
        return unknown(if has_gap { Doubt::LogAmbiguous } else { Doubt::LogOverwritten });
    };
    if is_ours(user) {
        return Finding::Committed(proof);
    }
    if logs_after_step {
        return Finding::NotCommitted;
    }

    // A card that logs after the step, and left its last transaction out of the log, looks the
    // same. Then `user` is the transaction before ours, and ours is the next record or in none.
    let next_is_ours = peers.clone().any(|record| record.counter > user.counter && is_ours(record));
    let logs_our_type = log.iter().any(|record| record.kind == ours.kind);
    // Were ours the last transaction, unlogged, the card would have had its proof.
    let is_users_card = log.first() == Some(user) && proof.is_none();
    if !next_is_ours && (logs_our_type || is_users_card) {
        Finding::NotCommitted
    } else {
        unknown(Doubt::LogAmbiguous)
    }
}
