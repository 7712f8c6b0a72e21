//! The work on one block of rows, which any core can do.

use std::io;

use chipwire_text::table::{Block, Row};

use super::ledger::{Entry, Ledger};
use super::row::Layout;
use super::{Clearing, ClearingError, Event, Flagged, Level, Reason, Report};
use crate::batch::Verdict;

/// The most characters of a row that are kept for its report.
const MAX_SOURCE: usize = 1024;

/// A block's rows: those with a right TAC, and the others.
pub(super) struct Checked {
    entries: Vec<Entry>,
    flagged: Vec<Flagged>,
}

impl Clearing {
    pub(super) fn check(
        &self,
        layout: &Layout<'_>,
        block: &Block,
    ) -> Result<Checked, ClearingError> {
        let (mut lines, mut transactions, mut flagged) = (Vec::new(), Vec::new(), Vec::new());
        let mut factors: Vec<_> = Level::columns(&self.levels).map(|_| Vec::new()).collect();
        let mut rows = block.rows();
        while let Some(row) = rows.next_row() {
            match layout.parse(&row, &mut factors) {
                Ok(transaction) => {
                    lines.push(row.line());
                    transactions.push(transaction);
                }
                Err(cause) => flagged.push(flag(&row, Reason::Malformed(cause))),
            }
        }

        let verdicts = self.master.verify_tacs(&self.upper(&factors), &transactions)?;
        let mut entries = Vec::with_capacity(transactions.len());
        // Wrong TACs are rare, so their rows are found again rather than all rows kept.
        let mut rows = block.rows();
        for ((transaction, verdict), line) in transactions.iter().zip(verdicts).zip(lines) {
            if verdict == Verdict::Valid {
                entries.push(Entry::new(transaction, line).ok_or(ClearingError::TooManyLines)?);
                continue;
            }
            while let Some(row) = rows.next_row() {
                if row.line() == line {
                    flagged.push(flag(&row, Reason::Invalid));
                    break;
                }
            }
        }
        flagged.sort_by_key(|row| row.line);
        Ok(Checked { entries, flagged })
    }
}

fn flag(row: &Row<'_>, reason: Reason) -> Flagged {
    let mut source = row.source();
    if let Some((end, _)) = source.char_indices().nth(MAX_SOURCE) {
        source.truncate(end);
    }
    Flagged { line: row.line(), reason, source: Some(source) }
}

impl Checked {
    pub(super) fn book(
        self,
        ledger: &mut Ledger,
        report: &mut Report,
        observe: &mut impl FnMut(Event<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        report.records += (self.entries.len() + self.flagged.len()) as u64;
        ledger.extend(self.entries);
        for row in &self.flagged {
            match row.reason {
                Reason::Invalid => report.invalid += 1,
                _ => report.malformed += 1,
            }
            observe(Event::Flagged(row))?;
        }
        observe(Event::Progress(report.records))
    }
}
