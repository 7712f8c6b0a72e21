//! How a transaction is shown.

use chipwire_purse::journal::Entry;
use chipwire_purse::{KeyUsage, Serial, Transaction, TransactionType};
use serde_json::{Value, json};

use super::journal::entry_json;
use crate::global::Global;
use crate::output;

/// What is said of a transaction besides its own fields.
#[derive(Default)]
pub(super) struct Report<'a> {
    pub(super) entry: Option<u64>,
    pub(super) is_recovered: bool,
    pub(super) checks_tac: bool,
    pub(super) problem: Option<String>,
    pub(super) settled: &'a [Entry],
}

impl Report<'_> {
    pub(super) fn print(&self, global: &Global, transaction: &Transaction) {
        let is_verified = self.checks_tac && self.problem.is_none();
        if global.json {
            let mut report = transaction_json(transaction);
            let rest = [
                ("tac_verified", json!(is_verified)),
                ("recovered", json!(self.is_recovered)),
                ("entry", json!(self.entry)),
                ("problem", json!(self.problem)),
                ("settled", self.settled.iter().map(entry_json).collect()),
            ];
            if let Some(fields) = report.as_object_mut() {
                fields.extend(rest.map(|(name, value)| (name.to_owned(), value)));
            }
            return output::json(&report);
        }
        let Transaction { serial, kind, amount, tac, .. } = *transaction;
        let when =
            if self.is_recovered { ", made by an earlier attempt; no money moved now" } else { "" };
        output::field(
            "Transaction",
            format_args!("{} of {amount}{when}", kind.name().unwrap_or_default()),
        );
        if serial != Serial::UNKNOWN {
            output::field("Card", serial);
        }
        output::field("Balance", transaction.balance);
        output::field("Time", transaction.time);
        if kind.key_usage() == Some(KeyUsage::Purchase) {
            output::field("Terminal sequence", transaction.terminal_seq);
        }
        let label = if kind == TransactionType::UNLOAD { "MAC3" } else { "TAC" };
        output::field(
            label,
            format_args!("{tac} ({}verified)", if is_verified { "" } else { "not " }),
        );
    }
}

pub(in crate::commands) fn transaction_json(transaction: &Transaction) -> Value {
    json!({
        "serial": (transaction.serial != Serial::UNKNOWN).then(|| transaction.serial.to_string()),
        "type": transaction.kind.to_string(),
        "amount": transaction.amount.fen(),
        "terminal": transaction.terminal.to_string(),
        "terminal_seq": transaction.terminal_seq,
        "counter": transaction.counter,
        "balance": transaction.balance.fen(),
        "time": transaction.time.to_string(),
        "tac": transaction.tac.to_string(),
    })
}
