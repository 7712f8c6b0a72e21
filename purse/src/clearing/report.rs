//! What clearing finds.

use std::fmt;

use crate::{Direction, Money, Serial, TerminalId, TransactionType};

/// The result of clearing a file. Each record is valid, invalid, a duplicate or malformed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The rows that hold data.
    pub records: u64,
    /// The rows with a right TAC that repeat no earlier one. Only these enter the totals.
    pub valid: u64,
    /// The rows with a wrong TAC.
    pub invalid: u64,
    /// The rows with a right TAC and the serial, counter and direction of an earlier valid row.
    pub duplicates: u64,
    /// The rows that cannot be read.
    pub malformed: u64,
    /// The valid rows that are [suspect](Reason::Suspect).
    pub suspects: u64,
    /// The counter values that are missing between a card's valid rows, by serial.
    pub gaps: Vec<Gap>,
    /// What each terminal took and gave, by terminal.
    pub terminals: Vec<(TerminalId, Totals)>,
}

impl Report {
    /// What all terminals took and gave.
    pub fn totals(&self) -> Totals {
        self.terminals.iter().fold(Totals::default(), |sum, (_, totals)| sum.merged(*totals))
    }
}

/// The money that valid rows moved. A limit update moves none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// Purchases and cash withdrawals.
    pub debits: Total,
    /// Loads.
    pub credits: Total,
}

/// A number of transactions and their sum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Total {
    /// The number of transactions.
    pub count: u64,
    /// Their amounts together. Fewer than 2³¹ rows of 32 bits cannot overflow it.
    pub fen: u64,
}

impl Totals {
    pub(super) fn add(&mut self, kind: TransactionType, amount: Money) {
        let one = Total { count: 1, fen: amount.fen().into() };
        if kind.is_debit() {
            self.debits = self.debits.plus(one);
        } else if kind.is_credit() {
            self.credits = self.credits.plus(one);
        }
    }

    pub(super) fn merged(self, other: Self) -> Self {
        Self { debits: self.debits.plus(other.debits), credits: self.credits.plus(other.credits) }
    }
}

impl Total {
    fn plus(self, other: Self) -> Self {
        Self {
            count: self.count.saturating_add(other.count),
            fen: self.fen.saturating_add(other.fen),
        }
    }
}

/// Transactions that a card must have made, and that the file does not have as valid rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Gap {
    /// The card.
    pub serial: Serial,
    /// Which of its counters.
    pub direction: Direction,
    /// The first value that is missing.
    pub first: u16,
    /// The last value that is missing.
    pub last: u16,
}

/// What [`Clearing::run`](super::Clearing::run) tells as it goes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// So many records have been checked.
    Progress(u64),
    /// A row needs attention.
    Flagged(&'a Flagged),
}

/// A row that was rejected, or is suspect.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flagged {
    /// The row's first line, counted from 1.
    pub line: u64,
    /// What is wrong with it.
    pub reason: Reason,
    /// The start of the row as the file has it. Duplicates and suspects have none, since they are
    /// found after the file is read.
    pub source: Option<String>,
}

/// What is wrong with a row.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// It cannot be read, for this cause.
    Malformed(String),
    /// Its TAC is wrong.
    Invalid,
    /// It is the same transaction as the valid row on this line.
    Duplicate(u64),
    /// It has the TAC, amount and terminal of the same card's row on this line, under another
    /// counter or other leading bytes of the serial.
    ///
    /// A purchase's TAC covers neither, so this is what a row looks like that was copied and
    /// changed to be paid twice. It counts as valid.
    Suspect(u64),
}

impl Reason {
    /// The verdict in one word.
    pub fn verdict(&self) -> &'static str {
        match self {
            Self::Malformed(_) => "malformed",
            Self::Invalid => "invalid",
            Self::Duplicate(_) => "duplicate",
            Self::Suspect(_) => "suspect",
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Malformed(cause) => f.write_str(cause),
            Self::Invalid => f.write_str("the TAC is wrong"),
            Self::Duplicate(line) => write!(f, "the same transaction as line {line}"),
            Self::Suspect(line) => {
                write!(
                    f,
                    "the TAC of line {line} under another counter or serial; counted as valid"
                )
            }
        }
    }
}
