//! CSV files as spreadsheets and people save them.
//!
//! - The encoding is UTF-8, UTF-16 or GBK, with any line ending.
//! - Cells are parted by commas, semicolons, tabs or bars, and may be quoted. Up to 16 quoted
//!   cells of a row may hold line breaks.
//! - The header is the first row that has every required name, whatever stands above it. Names
//!   match in any order and letter case, and with spaces or hyphens for underscores.
//! - Empty rows, `#` comments and repeats of the header are passed over.
//! - A cell loses the white space around it, and the `="…"` or `'` that kept it text.
//!
//! A bad row is reported and never takes the rows after it along, not even with an open quote.
//! That, the bound on a row's length and blocks that can be read in parallel are why this is not
//! the `csv` crate.
//!
//! ```
//! use chipwire_text::table::Sheet;
//!
//! let sheet = Sheet::parse("Staff\n\nName;Card Number\nLi Lei;=\"007\"\n", &["card_number"])?;
//! assert_eq!(sheet.columns(), ["name", "card_number"]);
//! let rows: Vec<_> = sheet.rows().collect();
//! assert_eq!(rows, [(4, &["Li Lei".to_owned(), "007".to_owned()][..])]);
//! # Ok::<(), chipwire_text::table::TableError>(())
//! ```

use std::io;

mod header;
mod row;
mod scan;
mod sheet;
mod stream;

pub use header::normalize;
pub use row::{Block, Row, Rows};
pub use sheet::Sheet;
pub use stream::Table;

/// The length in bytes of the longest row that is read.
pub const MAX_ROW_LEN: usize = 64 << 10;

/// A file that is not the table asked for. The message leaves the file's name to the caller.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// The file cannot be read as text.
    #[error(transparent)]
    File(#[from] crate::Error),
    /// The file is a workbook.
    #[error("this is a spreadsheet's own file or an archive; save the sheet as CSV")]
    Workbook,
    /// No row near the top has all the required names. These are missing from the closest one.
    #[error("no header row names every column; missing: {}", .0.join(", "))]
    MissingColumns(Vec<String>),
    /// The header has this required name twice.
    #[error("two columns are named {0}; rename or delete one")]
    RepeatedColumn(String),
    /// A [`Sheet`] has more than four million cells.
    #[error("the table has more than the limit of {} cells; split it", sheet::MAX_CELLS)]
    TooManyCells,
    /// A row of a [`Sheet`] is bad.
    #[error("line {line}: {error}")]
    Row {
        /// The row's first line, counted from 1.
        line: u64,
        /// What is wrong with it.
        error: RowError,
    },
}

impl From<io::Error> for TableError {
    fn from(error: io::Error) -> Self {
        Self::File(error.into())
    }
}

/// A row whose cells cannot be told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RowError {
    /// The row is longer than [`MAX_ROW_LEN`].
    #[error("the row is longer than the limit of 64 KiB")]
    TooLong,
    /// A quoted cell does not end in a quote.
    #[error("a quoted cell is not closed")]
    OpenQuote,
    /// Something stands to the right of the header's last column.
    #[error("the row has more cells than the header; a cell that holds the separator needs quotes")]
    ExtraCells,
}
