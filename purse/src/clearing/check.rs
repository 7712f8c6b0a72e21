//! The work on one block of rows, which any core can do.

use std::io;

use chipwire_text::table::{Block, Row};

use super::ledger::{Entry, Ledger};
use super::row::Layout;
use super::{Clearing, ClearingError, Event, Flagged, Level, Reason, Report};
use crate::batch::Verdict;

/// The most characters of a row that are kept for its report.
const MAX_SOURCE: usize = 1024;

/// A little more than a block has, when its rows are the nine columns alone.
const USUAL_ROWS: usize = 4096;

/// A block's rows: those with a right TAC, and the others.
pub(super) struct Checked {
    entries: Vec<Entry>,
    /// The lines of the others, in order. Their reports are made one at a time from `block`, since
    /// a report can take a hundred times the memory of a short row.
    rejected: Vec<u64>,
    block: Block,
}

impl Clearing {
    pub(super) fn check(
        &self,
        layout: &Layout<'_>,
        block: Block,
    ) -> Result<Checked, ClearingError> {
        let (mut lines, mut transactions) =
            (Vec::with_capacity(USUAL_ROWS), Vec::with_capacity(USUAL_ROWS));
        let mut rejected = Vec::new();
        let mut factors: Vec<_> = Level::columns(&self.levels).map(|_| Vec::new()).collect();
        let mut rows = block.rows();
        while let Some(row) = rows.next_row() {
            match layout.parse(&row, &mut factors) {
                Ok(transaction) => {
                    lines.push(row.line());
                    transactions.push(transaction);
                }
                Err(_) => rejected.push(row.line()),
            }
        }

        let verdicts = self.master.verify_tacs(&self.upper(&factors), &transactions)?;
        let mut entries = Vec::with_capacity(transactions.len());
        for ((transaction, verdict), line) in transactions.iter().zip(verdicts).zip(lines) {
            if verdict == Verdict::Valid {
                let Some(entry) = Entry::new(transaction, line) else {
                    return Err(ClearingError::TooManyLines);
                };
                entries.push(entry);
            } else {
                rejected.push(line);
            }
        }
        rejected.sort_unstable();
        Ok(Checked { entries, rejected, block })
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
        layout: &Layout<'_>,
        ledger: &mut Ledger,
        report: &mut Report,
        observe: &mut impl FnMut(Event<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        report.records += (self.entries.len() + self.rejected.len()) as u64;
        ledger.extend(self.entries);
        let (mut rows, mut rejected) = (self.block.rows(), self.rejected.as_slice());
        while let [line, later @ ..] = rejected
            && let Some(row) = rows.next_row()
        {
            if row.line() != *line {
                continue;
            }
            rejected = later;
            let (count, reason) = match layout.parse(&row, &mut []) {
                Ok(_) => (&mut report.invalid, Reason::Invalid),
                Err(flaw) => (&mut report.malformed, Reason::Malformed(flaw.explain(&row))),
            };
            *count += 1;
            observe(Event::Flagged(&flag(&row, reason)))?;
        }
        observe(Event::Progress(report.records))
    }
}
