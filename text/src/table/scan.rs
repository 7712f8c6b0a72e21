//! Where rows and cells end.

use memchr::{memchr, memchr_iter, memchr2};

use super::{MAX_ROW_LEN, RowError};

/// The most cells of one row that may hold a line break. Lines like `a","b` each close a quote and
/// open the next, and without a bound every one of them would be followed for 64 KiB.
const MAX_BROKEN_CELLS: usize = 16;

/// The two bytes that give a table its shape.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dialect {
    pub(super) separator: u8,
    pub(super) newline: u8,
}

/// A cell without its outer quotes. Quotes inside a quoted cell are still doubled.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) quoted: bool,
}

/// One row, split from the front of some bytes.
pub(super) struct Scanned<'a> {
    /// Without its line ending.
    pub(super) row: &'a [u8],
    pub(super) rest: &'a [u8],
    pub(super) lines: u64,
    pub(super) error: Option<RowError>,
}

impl Dialect {
    /// Splits off the first row and puts its cells in `cells`. A bad row is always one line.
    pub(super) fn scan<'a>(self, bytes: &'a [u8], cells: &mut Vec<Cell<'a>>) -> Scanned<'a> {
        cells.clear();
        let (line, rest) = split_around(bytes, memchr(self.newline, bytes));
        let one_line = |error| Scanned { row: line, rest, lines: 1, error };
        if line.len() > MAX_ROW_LEN {
            return one_line(Some(RowError::TooLong));
        }
        if memchr(b'"', line).is_none() {
            self.split_plain(line, cells);
            return one_line(None);
        }
        // One byte past the limit tells a row that ends there from one that was cut off.
        let window = bytes.get(..=MAX_ROW_LEN).unwrap_or(bytes);
        match self.scan_quoted(window, cells).filter(|&length| length <= MAX_ROW_LEN) {
            Some(length) => {
                let (row, rest) = split_around(bytes, Some(length));
                Scanned { row, rest, lines: 1 + self.count_lines(row), error: None }
            }
            None => one_line(Some(RowError::OpenQuote)),
        }
    }

    pub(super) fn count_lines(self, bytes: &[u8]) -> u64 {
        memchr_iter(self.newline, bytes).count() as u64
    }

    /// Splits a line without quotes, 8 bytes at a time: cells are too short for `memchr` to pay.
    fn split_plain<'a>(self, line: &'a [u8], cells: &mut Vec<Cell<'a>>) {
        const LOW: u64 = u64::from_ne_bytes([0x7F; 8]);
        let mut start = 0;
        let mut cut = |end: usize| {
            cells.push(Cell { bytes: line.get(start..end).unwrap_or_default(), quoted: false });
            start = end + 1;
        };
        let (words, tail) = line.as_chunks();
        for (place, word) in words.iter().enumerate() {
            let differs = u64::from_le_bytes(*word) ^ u64::from_ne_bytes([self.separator; 8]);
            // The top bit of each byte that is zero.
            let mut found = !(((differs & LOW) + LOW) | differs | LOW);
            while found != 0 {
                cut(8 * place + found.trailing_zeros() as usize / 8);
                found &= found - 1;
            }
        }
        for (at, _) in (8 * words.len()..).zip(tail).filter(|(_, byte)| **byte == self.separator) {
            cut(at);
        }
        cut(line.len());
    }

    /// The length of a row that may have quoted cells, if they are all closed.
    fn scan_quoted<'a>(self, row: &'a [u8], cells: &mut Vec<Cell<'a>>) -> Option<usize> {
        let (mut rest, mut may_break) = (row, MAX_BROKEN_CELLS);
        loop {
            let (cell, after) = match self.skip_blanks(rest) {
                [b'"', inside @ ..] => {
                    let (bytes, after) = split_around(inside, Some(closing_quote(inside)?));
                    if bytes.contains(&self.newline) {
                        may_break = may_break.checked_sub(1)?;
                    }
                    (Cell { bytes, quoted: true }, self.skip_blanks(after))
                }
                _ => {
                    let end = memchr2(self.separator, self.newline, rest).unwrap_or(rest.len());
                    let (bytes, after) = rest.split_at(end);
                    (Cell { bytes, quoted: false }, after)
                }
            };
            cells.push(cell);
            match after.split_first() {
                Some((&byte, next)) if byte == self.separator => rest = next,
                Some((&byte, _)) if byte != self.newline => return None,
                _ => return Some(row.len() - after.len()),
            }
        }
    }

    fn skip_blanks(self, mut bytes: &[u8]) -> &[u8] {
        while let [blank @ (b' ' | b'\t' | b'\r'), rest @ ..] = bytes
            && ![self.separator, self.newline].contains(blank)
        {
            bytes = rest;
        }
        bytes
    }
}

/// The place of the first quote that is not one of a pair.
fn closing_quote(inside: &[u8]) -> Option<usize> {
    let mut quotes = memchr_iter(b'"', inside);
    loop {
        let at = quotes.next()?;
        if inside.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        quotes.next();
    }
}

/// What stands before and after the byte `at`. With none, everything stands before.
fn split_around(bytes: &[u8], at: Option<usize>) -> (&[u8], &[u8]) {
    let (before, from) = at.and_then(|at| bytes.split_at_checked(at)).unwrap_or((bytes, &[]));
    (before, from.get(1..).unwrap_or_default())
}

impl<'a> Cell<'a> {
    /// The cell's value: without white space, and without what kept it text in a spreadsheet.
    #[inline]
    pub(super) fn value(self) -> &'a [u8] {
        match self.bytes {
            [b'0'..=b'9' | b'A'..=b'Z', .., b'0'..=b'9' | b'A'..=b'Z'] => self.bytes,
            _ => self.unwrapped(),
        }
    }

    fn unwrapped(self) -> &'a [u8] {
        match trim(self.bytes) {
            [b'=', b'"', b'"', text @ .., b'"', b'"'] if self.quoted => text,
            [b'=', b'"', text @ .., b'"'] => text,
            [b'\'', text @ ..]
                if matches!(text.first(), Some(b'0'..=b'9' | b'=' | b'+' | b'-' | b'@')) =>
            {
                text
            }
            [b'\'', text @ ..] if text.iter().all(u8::is_ascii_hexdigit) => text,
            text => text,
        }
    }

    pub(super) fn text(self) -> String {
        let text = lossy(self.value());
        if self.quoted { text.replace("\"\"", "\"") } else { text }
    }
}

/// UTF-8 if the bytes are that, and otherwise GBK.
pub(super) fn lossy(bytes: &[u8]) -> String {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.to_owned(),
        Err(_) => encoding_rs::GB18030.decode_without_bom_handling(bytes).0.into_owned(),
    }
}

/// Also takes off the invisible characters that come with copied text and joined files.
fn trim(bytes: &[u8]) -> &[u8] {
    let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{200B}' | '\u{FEFF}' | '\x1A');
    std::str::from_utf8(bytes)
        .map_or(bytes.trim_ascii(), |text| text.trim_matches(is_blank).as_bytes())
}
