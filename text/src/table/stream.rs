use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::{fmt, mem};

use encoding_rs::UTF_8;
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::{memchr, memrchr};

use super::header::{Header, position, refuse_workbook};
use super::{Block, MAX_ROW_LEN, TableError};
use crate::decode::marked_encoding;

/// Several rows of the greatest length, and few enough bytes to stay in a core's cache.
const BLOCK_LEN: usize = 4 * MAX_ROW_LEN;

/// A table of any size, read a [`Block`] at a time.
pub struct Table<'r> {
    /// Gives UTF-8 or GBK, in which the bytes that shape a table are ASCII.
    reader: Box<dyn Read + Send + 'r>,
    header: Arc<Header>,
    /// Read and not yet handed out. It starts with a row.
    buffer: Vec<u8>,
    line: u64,
    /// Whether the rest of an overlong line is still to be dropped.
    skipping: bool,
}

impl<'r> Table<'r> {
    /// Reads up to the header, which must have each of the `required` names.
    pub fn new(mut reader: impl Read + Send + 'r, required: &[&str]) -> Result<Self, TableError> {
        let mut buffer = Vec::new();
        fill(&mut reader, &mut buffer)?;
        refuse_workbook(&buffer)?;
        let (encoding, body) = marked_encoding(&buffer);
        let mut reader: Box<dyn Read + Send> = match encoding {
            Some(utf16) if utf16 != UTF_8 => {
                let whole = Cursor::new(mem::take(&mut buffer)).chain(reader);
                Box::new(DecodeReaderBytesBuilder::new().encoding(Some(utf16)).build(whole))
            }
            _ => {
                buffer = body.to_vec();
                Box::new(reader)
            }
        };
        fill(&mut reader, &mut buffer)?;

        let (header, rest) = Header::find(&buffer, required)?;
        let rest = buffer.split_off(buffer.len() - rest.len());
        let line = 1 + header.dialect.count_lines(&buffer);
        Ok(Self { reader, header: Arc::new(header), buffer: rest, line, skipping: false })
    }

    /// The header's names, [normalised](super::normalize).
    pub fn columns(&self) -> &[String] {
        &self.header.names
    }

    /// The place of the column `name` in a row.
    pub fn column(&self, name: &str) -> Option<usize> {
        position(self.columns(), name)
    }

    /// The next rows, until the file ends.
    pub fn next_block(&mut self) -> Result<Option<Block>, TableError> {
        let newline = self.header.dialect.newline;
        fill(&mut self.reader, &mut self.buffer)?;
        while self.skipping && !self.buffer.is_empty() {
            let end = memchr(newline, &self.buffer);
            self.skipping = end.is_none();
            self.buffer.drain(..end.unwrap_or(self.buffer.len()));
            fill(&mut self.reader, &mut self.buffer)?;
        }
        if self.buffer.is_empty() {
            return Ok(None);
        }

        let mut end = self.buffer.len();
        if end >= BLOCK_LEN {
            let whole = self.whole_rows();
            self.skipping = whole == 0;
            end = if self.skipping { end } else { whole };
        }
        let rest = self.buffer.split_off(end);
        let bytes = mem::replace(&mut self.buffer, rest);
        let first_line = self.line;
        self.line += self.header.dialect.count_lines(&bytes);
        Ok(Some(Block { bytes, first_line, header: Arc::clone(&self.header) }))
    }

    /// The length of the buffer's rows that no later byte can be part of.
    fn whole_rows(&self) -> usize {
        let dialect = self.header.dialect;
        let lines = memrchr(dialect.newline, &self.buffer).map_or(0, |at| at + 1);
        if memchr(b'"', &self.buffer).is_none() {
            return lines;
        }
        // A quoted cell may hold a line break, so only reading from the start finds a row's end.
        let (mut rest, mut cells) = (self.buffer.as_slice(), Vec::new());
        while rest.len() > MAX_ROW_LEN {
            rest = dialect.scan(rest, &mut cells).rest;
        }
        lines.min(self.buffer.len() - rest.len())
    }
}

/// Reads until `buffer` holds a block's length or the input ends.
fn fill(reader: &mut impl Read, buffer: &mut Vec<u8>) -> io::Result<()> {
    let wanted = BLOCK_LEN.saturating_sub(buffer.len());
    buffer.reserve_exact(wanted);
    reader.take(wanted as u64).read_to_end(buffer).map(drop)
}

impl fmt::Debug for Table<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("columns", &self.header.names).finish_non_exhaustive()
    }
}
