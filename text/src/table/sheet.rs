use std::path::Path;

use super::header::{position, refuse_workbook};
use super::{Table, TableError};

/// Each cell takes some tens of bytes, however short it is in the file.
pub(super) const MAX_CELLS: usize = 4_000_000;

/// A table of at most 64 MiB and four million cells, read whole. Any bad row refuses the file.
#[derive(Clone, Debug)]
pub struct Sheet {
    columns: Vec<String>,
    rows: Vec<(u64, Vec<String>)>,
}

impl Sheet {
    /// Reads the file at `path`, whose header must have each of the `required` names.
    pub fn open(path: impl AsRef<Path>, required: &[&str]) -> Result<Self, TableError> {
        let bytes = crate::read_bytes(path, crate::MAX_FILE_LEN)?;
        refuse_workbook(&bytes)?;
        Self::parse(&crate::decode(&bytes)?, required)
    }

    /// Like [`open`](Self::open), for text in memory.
    pub fn parse(text: &str, required: &[&str]) -> Result<Self, TableError> {
        let mut table = Table::new(text.as_bytes(), required)?;
        let mut sheet = Self { columns: table.columns().to_vec(), rows: Vec::new() };
        let mut total = 0;
        while let Some(block) = table.next_block()? {
            let mut rows = block.rows();
            while let Some(row) = rows.next_row() {
                if let Some(error) = row.error() {
                    return Err(TableError::Row { line: row.line(), error });
                }
                let cells = (0..row.len().min(sheet.columns.len())).map(|column| row.text(column));
                total += cells.len();
                if total > MAX_CELLS {
                    return Err(TableError::TooManyCells);
                }
                sheet.rows.push((row.line(), cells.collect()));
            }
        }
        Ok(sheet)
    }

    /// The header's names, [normalised](super::normalize). A name that is not required may repeat.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The place of the column `name` in a row.
    pub fn column(&self, name: &str) -> Option<usize> {
        position(&self.columns, name)
    }

    /// Each row's first line, counted from 1, and its cells. A row may end before the header does.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = (u64, &[String])> {
        self.rows.iter().map(|(line, cells)| (*line, cells.as_slice()))
    }
}
