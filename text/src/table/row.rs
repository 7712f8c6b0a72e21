use std::sync::Arc;

use super::RowError;
use super::header::{Header, normalize};
use super::scan::{Cell, lossy};

/// A run of whole rows, which can be read on any thread.
#[derive(Debug)]
pub struct Block {
    pub(super) bytes: Vec<u8>,
    pub(super) first_line: u64,
    pub(super) header: Arc<Header>,
}

impl Block {
    /// The block's rows.
    pub fn rows(&self) -> Rows<'_> {
        Rows { rest: &self.bytes, line: self.first_line, header: &self.header, cells: Vec::new() }
    }
}

/// The rows of a [`Block`]. It lends one at a time, so that reading allocates nothing.
#[derive(Debug)]
pub struct Rows<'a> {
    rest: &'a [u8],
    line: u64,
    header: &'a Header,
    cells: Vec<Cell<'a>>,
}

impl Rows<'_> {
    /// The next row that holds data, sound or not.
    pub fn next_row(&mut self) -> Option<Row<'_>> {
        while !self.rest.is_empty() {
            let scanned = self.header.dialect.scan(self.rest, &mut self.cells);
            let line = self.line;
            (self.rest, self.line) = (scanned.rest, line + scanned.lines);
            if scanned.error.is_some() || self.holds_data() {
                let mut extra = self.cells.iter().skip(self.header.names.len());
                let extra = extra.any(|cell| !cell.value().is_empty());
                let error = scanned.error.or(extra.then_some(RowError::ExtraCells));
                return Some(Row { line, source: scanned.row, cells: &self.cells, error });
            }
        }
        None
    }

    fn holds_data(&self) -> bool {
        let names = &self.header.names;
        match self.cells.iter().find_map(|cell| cell.value().first()) {
            None => false,
            Some(b'0'..=b'9') => true,
            // A full row that starts with # is data, such as a spreadsheet's #REF!.
            Some(b'#') if self.cells.len() == 1 || self.cells.len() < names.len() / 2 => false,
            Some(_) if self.cells.len() != names.len() => true,
            Some(_) => self.cells.iter().zip(names).any(|(c, name)| normalize(&c.text()) != *name),
        }
    }
}

/// One row of a table.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    line: u64,
    source: &'a [u8],
    cells: &'a [Cell<'a>],
    error: Option<RowError>,
}

impl<'a> Row<'a> {
    /// The row's first line in the file, counted from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// What is wrong with the row's shape. If anything is, its cells mean nothing.
    pub fn error(&self) -> Option<RowError> {
        self.error
    }

    /// The bytes of the cell in `column`, for numbers and codes. A missing cell is empty.
    #[inline]
    pub fn bytes(&self, column: usize) -> &'a [u8] {
        self.cells.get(column).map_or(&[], |cell| cell.value())
    }

    /// The text of the cell in `column`.
    ///
    /// A stream's encoding is judged cell by cell, which can take a short GBK name for UTF-8. A
    /// [`Sheet`](super::Sheet) judges the whole file.
    pub fn text(&self, column: usize) -> String {
        self.cells.get(column).map(|cell| cell.text()).unwrap_or_default()
    }

    pub(super) fn len(&self) -> usize {
        self.cells.len()
    }

    /// The row as the file has it, for a report.
    pub fn source(&self) -> String {
        lossy(self.source.trim_ascii_end())
    }
}
