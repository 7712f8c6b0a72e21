use std::collections::HashSet;
use std::path::Path;

use chipwire_text::table::Sheet;

use crate::{Error, Serial};

/// The cards that a terminal refuses, such as those reported lost.
///
/// ```
/// # use chipwire_purse::BlockList;
/// let list = BlockList::parse("serial,reason\n00012001081700000001,lost\n")?;
/// assert!(list.contains("00012001081700000001".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct BlockList(HashSet<Serial>);

impl BlockList {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the file at `path`, in any encoding that people save. See [`parse`](Self::parse).
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::parse(&chipwire_text::read(path).map_err(|error| Error::BlockList(error.into()))?)
    }

    /// Reads a CSV table with a column `serial`, or serials alone, one on each line.
    ///
    /// One bad serial fails the whole list, since passing over it would let that card pay.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let bad = |error: String| Error::BlockList(error.into());
        let has_header = text.lines().take(100).any(|line| {
            !line.trim_start().starts_with('#') && line.to_ascii_lowercase().contains("serial")
        });
        let header = if has_header { "" } else { "serial\n" };
        let sheet = Sheet::parse(&format!("{header}{text}"), &["serial"]).map_err(|error| {
            bad(match has_header {
                true => error.to_string(),
                false => "give one serial on each line, or a header with a column `serial`".into(),
            })
        })?;
        let column = sheet.column("serial");
        let serial = |(line, cells): (u64, &[String])| {
            let cell = column.and_then(|column| cells.get(column)).map_or("", String::as_str);
            cell.parse().map_err(|error| {
                let line = line.saturating_sub((!has_header).into());
                bad(format!("line {line}: {error}; a spreadsheet must keep serials as text"))
            })
        };
        sheet.rows().map(serial).collect()
    }

    /// Adds a card, and says whether it is new to the list.
    pub fn insert(&mut self, serial: Serial) -> bool {
        self.0.insert(serial)
    }

    /// Takes a card off, and says whether it was on the list.
    pub fn remove(&mut self, serial: Serial) -> bool {
        self.0.remove(&serial)
    }

    /// Whether the card is on the list.
    pub fn contains(&self, serial: Serial) -> bool {
        self.0.contains(&serial)
    }

    /// The number of cards.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether no card is on the list.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromIterator<Serial> for BlockList {
    fn from_iter<I: IntoIterator<Item = Serial>>(serials: I) -> Self {
        Self(serials.into_iter().collect())
    }
}
