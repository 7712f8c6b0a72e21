//! Checking a day's transactions, as a clearing house does.
//!
//! [`Clearing::run`] streams a CSV file through all cores. It verifies each TAC, finds duplicates
//! and gaps in each card's counter, and adds up what each terminal took. No row stops the rest.
//!
//! ```
//! use chipwire_crypto::{SecretKey, TripleDes};
//! use chipwire_purse::Profile;
//! use chipwire_purse::batch::MasterKey;
//! use chipwire_purse::clearing::{Clearing, Event};
//!
//! let tac_master_key = SecretKey::<TripleDes>::new(b"a key for a test");
//! let clearing = Clearing::new(MasterKey::new(Profile::TRIPLE_DES, &tac_master_key)?);
//!
//! let mut day = Vec::new();
//! clearing.write_sample_day(1000, &mut day)?;
//! let report = clearing.run(day.as_slice(), |event| {
//!     if let Event::Flagged(row) = event {
//!         eprintln!("line {}: {}", row.line, row.reason);
//!     }
//!     Ok(())
//! })?;
//! assert_eq!((report.records, report.valid), (1000, 1000));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The file has the [`COLUMNS`] in any order. `serial`, `type`, `terminal` and `tac` are hex, the
//! other numbers are decimal, and money is in fen.

use std::io::{self, Read};
use std::{iter, mem};

use chipwire_keysys::pboc::Factor;
use chipwire_text::table::{Block, Table, TableError};
use rayon::prelude::*;

use crate::Error;
use crate::batch::{self, MasterKey};

mod cells;
mod check;
mod ledger;
mod report;
mod row;
mod sample;
mod time;

use check::Checked;
use ledger::Ledger;
pub use report::{Event, Flagged, Gap, Reason, Report, Total, Totals};
use row::Layout;
pub use time::DateOrder;

/// The columns that a clearing file must have. Others are ignored.
pub const COLUMNS: [&str; 9] =
    ["serial", "type", "amount", "terminal", "terminal_seq", "counter", "balance", "time", "tac"];

/// Enough blocks in a round to keep a core busy while the next round is read.
const BLOCKS_PER_THREAD: usize = 4;

/// Bounds the memory of a round, however many cores there are.
const MAX_BLOCKS: usize = 32;

/// Where the factor of one level of diversification comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// It is the same for every row.
    Fixed(Factor),
    /// Each row has it, as 8 bytes of hex, in the column of this name.
    Column(String),
}

impl Level {
    /// The names of those `levels` that are in a column.
    fn columns(levels: &[Self]) -> impl Iterator<Item = &str> {
        levels.iter().filter_map(|level| match level {
            Self::Fixed(_) => None,
            Self::Column(name) => Some(name.as_str()),
        })
    }
}

/// The keys and settings with which files are cleared.
#[derive(Clone, Debug)]
pub struct Clearing {
    master: MasterKey,
    levels: Vec<Level>,
    date_order: Option<DateOrder>,
}

impl Clearing {
    /// Clears cards whose TAC key is `tac_master_key` diversified by their serial.
    pub fn new(tac_master_key: MasterKey) -> Self {
        Self { master: tac_master_key, levels: Vec::new(), date_order: None }
    }

    /// Adds a level of diversification before the serial's. Add the root's first.
    #[must_use]
    pub fn with_level(mut self, level: Level) -> Self {
        self.levels.push(level);
        self
    }

    /// Says how to read a date such as `01/02/2024`. Without this such a row is malformed.
    #[must_use]
    pub fn with_date_order(self, order: DateOrder) -> Self {
        Self { date_order: Some(order), ..self }
    }

    /// Clears the CSV file in `input`, and tells `observe` of progress and of each flagged row.
    ///
    /// Malformed and invalid rows come as they are read, in order. Duplicates and suspects follow
    /// at the end, in order too. The call blocks, and works on Rayon's current thread pool.
    pub fn run(
        &self,
        input: impl Read + Send,
        mut observe: impl FnMut(Event<'_>) -> io::Result<()> + Send,
    ) -> Result<Report, ClearingError> {
        let mut table = Table::new(input, &self.columns())?;
        let layout = Layout::new(&table, &self.levels, self.date_order);
        let round = MAX_BLOCKS.min(BLOCKS_PER_THREAD * rayon::current_num_threads());

        let (mut ledger, mut report) = (Ledger::new(), Report::default());
        let (mut blocks, mut checked) = (read(&mut table, round)?, Vec::<Checked>::new());
        // While one round is checked, the round before it is booked and the one after it is read.
        while !blocks.is_empty() || !checked.is_empty() {
            let (last, this) = (mem::take(&mut checked), mem::take(&mut blocks));
            let book_and_read = || {
                for block in last {
                    block
                        .book(&layout, &mut ledger, &mut report, &mut observe)
                        .map_err(ClearingError::Output)?;
                }
                read(&mut table, round)
            };
            let check = || this.into_par_iter().map(|block| self.check(&layout, block)).collect();
            let (next, now): (_, Result<_, ClearingError>) = rayon::join(book_and_read, check);
            (blocks, checked) = (next?, now?);
        }
        ledger.close(&mut report, &mut observe).map_err(ClearingError::Output)?;
        Ok(report)
    }

    /// The levels for one batch. `by_row` has the factors of each level that is in a column.
    fn upper<'a>(&self, by_row: &'a [Vec<Factor>]) -> Vec<batch::Level<'a>> {
        let mut by_row = by_row.iter().map(Vec::as_slice);
        let upper = self.levels.iter().map(|level| match level {
            Level::Fixed(factor) => batch::Level::Fixed(*factor),
            Level::Column(_) => batch::Level::Each(by_row.next().unwrap_or_default()),
        });
        upper.collect()
    }

    fn columns(&self) -> Vec<&str> {
        COLUMNS.into_iter().chain(Level::columns(&self.levels)).collect()
    }
}

fn read(table: &mut Table<'_>, count: usize) -> Result<Vec<Block>, ClearingError> {
    Ok(iter::from_fn(|| table.next_block().transpose()).take(count).collect::<Result<_, _>>()?)
}

/// Why a file could not be cleared at all. A bad row is not such a reason.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClearingError {
    /// The file cannot be read, or has no header with every column.
    #[error(transparent)]
    File(#[from] TableError),
    /// The file has 2³¹ lines or more.
    #[error("the file has more than 2,147,483,647 lines; split it by card serial")]
    TooManyLines,
    /// The observer failed, or a sample day cannot be written.
    #[error(transparent)]
    Output(io::Error),
    /// The keys cannot be derived.
    #[error(transparent)]
    Key(#[from] Error),
}
