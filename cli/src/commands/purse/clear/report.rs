//! A cleared day as text, as JSON, and as rows of CSV.
//!
//! Hex in a CSV file starts with `0x`, which keeps a spreadsheet from making a number of it.

use chipwire_purse::clearing::{Flagged, Gap, Report, Total, Totals};
use chipwire_purse::{Direction, TerminalId};
use chipwire_text::inert;
use serde::{Serialize, Serializer};

use crate::output;

pub(super) const REJECTS: &str = "line,verdict,reason,row";
pub(super) const TOTALS: &str = "terminal,debits,debit_amount,credits,credit_amount";
pub(super) const GAPS: &str = "serial,direction,first_missing,last_missing";

/// The most terminals that are listed as text.
const MAX_LISTED: usize = 20;

pub(super) fn reject(row: &Flagged) -> [String; 4] {
    let (reason, source) = (row.reason.to_string(), row.source.as_deref().unwrap_or_default());
    [row.line.to_string(), row.reason.verdict().to_owned(), inert(&reason), inert(source)]
}

pub(super) fn totals((terminal, totals): &(TerminalId, Totals)) -> [String; 5] {
    let Sums { debits, debit_amount, credits, credit_amount } = Sums::from(*totals);
    let [a, b, c, d] = [debits, debit_amount, credits, credit_amount].map(|n| n.to_string());
    [format!("0x{terminal}"), a, b, c, d]
}

pub(super) fn gap(gap: &Gap) -> [String; 4] {
    let direction = if gap.direction == Direction::Online { "online" } else { "offline" };
    [format!("0x{}", gap.serial), direction.to_owned(), gap.first.to_string(), gap.last.to_string()]
}

pub(super) fn print(report: &Report, json: bool) {
    let Report { records, valid, invalid, duplicates, malformed, suspects, .. } = *report;
    let (gaps, totals) = (report.gaps.len() as u64, report.totals());
    if suspects > 0 {
        output::warn(format_args!("valid rows that carry another row's TAC: {suspects}"));
    }
    if json {
        let (totals, terminals) = (totals.into(), report.terminals.as_slice());
        return output::stream_json(&Json {
            records,
            valid,
            invalid,
            duplicates,
            malformed,
            suspects,
            gaps,
            totals,
            terminals,
        });
    }

    output::field("Records", records);
    output::field("Valid", valid);
    output::field("Invalid", invalid);
    output::field("Duplicates", duplicates);
    output::field("Malformed", malformed);
    output::field("Counter gaps", gaps);
    output::field("Debits", in_yuan(totals.debits));
    output::field("Credits", in_yuan(totals.credits));
    if report.terminals.len() > MAX_LISTED {
        let count = report.terminals.len();
        return output::field("Terminals", format_args!("{count} (list them with --totals FILE)"));
    }
    for (terminal, totals) in &report.terminals {
        let (debits, credits) = (in_yuan(totals.debits), in_yuan(totals.credits));
        output::field(&format!("  {terminal}"), format_args!("debits {debits}, credits {credits}"));
    }
}

fn in_yuan(total: Total) -> String {
    format!("{}.{:02} in {}", total.fen / 100, total.fen % 100, total.count)
}

#[derive(Serialize)]
struct Json<'a> {
    records: u64,
    valid: u64,
    invalid: u64,
    duplicates: u64,
    malformed: u64,
    suspects: u64,
    gaps: u64,
    totals: Sums,
    #[serde(serialize_with = "terminals")]
    terminals: &'a [(TerminalId, Totals)],
}

fn terminals<S: Serializer>(list: &[(TerminalId, Totals)], to: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct Terminal {
        terminal: String,
        #[serde(flatten)]
        sums: Sums,
    }
    to.collect_seq(
        list.iter().map(|&(id, totals)| Terminal { terminal: id.to_string(), sums: totals.into() }),
    )
}

#[derive(Serialize)]
struct Sums {
    debits: u64,
    debit_amount: u64,
    credits: u64,
    credit_amount: u64,
}

impl From<Totals> for Sums {
    fn from(Totals { debits, credits, .. }: Totals) -> Self {
        Self {
            debits: debits.count,
            debit_amount: debits.fen,
            credits: credits.count,
            credit_amount: credits.fen,
        }
    }
}
