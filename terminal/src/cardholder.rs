//! What goes onto each user card.

use std::collections::HashMap;
use std::path::Path;

use chipwire_keysys::hierarchy::CardNumber;
use chipwire_text::table::{Sheet, TableError};

use crate::{Application, Error, Field, Problem, Scheme};

const NUMBER: &str = "number";

/// Checking stops here: so many problems have a common cause.
const MAX_PROBLEMS: usize = 50;

/// A card number, and the data that the card starts with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cardholder {
    number: CardNumber,
    pub(crate) entries: Vec<Entry>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) application: u8,
    pub(crate) file: u16,
    pub(crate) offset: usize,
    pub(crate) bytes: Vec<u8>,
}

impl Cardholder {
    /// The holder of the card `number`, with no data yet.
    pub fn new(number: CardNumber) -> Self {
        Self { number, entries: Vec::new() }
    }

    /// The card's number.
    pub fn number(&self) -> CardNumber {
        self.number
    }

    /// The value that a field was given, as a terminal will read it.
    pub fn value(&self, field: &Field) -> Option<String> {
        let layout = field.layout();
        let place = (field.application().code(), field.file(), layout.offset, layout.length);
        let is_there = |it: &&Entry| (it.application, it.file, it.offset, it.bytes.len()) == place;
        layout.format.decode(&self.entries.iter().rfind(is_there)?.bytes)
    }

    /// Gives a field its value.
    pub fn with_field(self, field: &Field, value: &str) -> Result<Self, Error> {
        let layout = field.layout();
        self.with_data(field.application(), field.file(), layout.offset, layout.encode(value)?)
    }

    /// Puts `bytes` at `offset` of the file `file`.
    pub fn with_data(
        mut self,
        application: &Application,
        file: u16,
        offset: usize,
        bytes: impl Into<Vec<u8>>,
    ) -> Result<Self, Error> {
        let bytes = bytes.into();
        application.check_range(file, offset, bytes.len())?;
        if application.code() == 0 && file == 1 && offset < 16 {
            return Err(Error::invalid("the data overlaps the card number"));
        }
        self.entries.push(Entry { application: application.code(), file, offset, bytes });
        Ok(self)
    }
}

/// A list of cardholders, in which every number is unique and every value fits its field.
///
/// It is a CSV file as [`chipwire_text::table`] reads it, with the column `number` and a column for
/// any of the scheme's fields.
#[derive(Clone, Debug)]
pub struct Cardholders {
    holders: Vec<Cardholder>,
    ignored: Vec<String>,
}

impl Cardholders {
    /// Reads and checks the whole file. The error lists every bad value.
    pub fn open(path: impl AsRef<Path>, scheme: &Scheme) -> Result<Self, Error> {
        Self::check(Sheet::open(path, &[NUMBER]), scheme)
    }

    /// Like [`open`](Self::open), for text in memory.
    pub fn parse(text: &str, scheme: &Scheme) -> Result<Self, Error> {
        Self::check(Sheet::parse(text, &[NUMBER]), scheme)
    }

    /// The cardholders, in the order of the file.
    pub fn as_slice(&self) -> &[Cardholder] {
        &self.holders
    }

    /// The columns that name no field. Show them: one may be a field's name, mistyped.
    pub fn ignored_columns(&self) -> &[String] {
        &self.ignored
    }

    fn check(sheet: Result<Sheet, TableError>, scheme: &Scheme) -> Result<Self, Error> {
        let sheet = sheet.map_err(|error| Error::file(None, error))?;
        let (mut fields, mut ignored) = (Vec::<(usize, &Field)>::new(), Vec::new());
        for (column, name) in sheet.columns().iter().enumerate() {
            match scheme.field(name) {
                Ok(field) if fields.iter().any(|(_, seen)| seen.name() == field.name()) => {
                    return Err(Error::file(None, TableError::RepeatedColumn(name.clone())));
                }
                Ok(field) => fields.push((column, field)),
                Err(_) if name.is_empty() || name == NUMBER => {}
                Err(_) => ignored.push(name.clone()),
            }
        }

        let (mut holders, mut problems, mut lines) = (Vec::new(), Vec::new(), HashMap::new());
        for (line, cells) in sheet.rows() {
            if problems.len() >= MAX_PROBLEMS {
                problems.push(Problem::new(Some(line), "the rows from here on were not checked"));
                break;
            }
            let cell = |column: usize| cells.get(column).map_or("", String::as_str);
            let mut report = |reason: String| problems.push(Problem::new(Some(line), reason));
            let mut entries = Vec::new();
            for &(column, field) in &fields {
                let (application, layout) = (field.application().code(), field.layout());
                let (file, offset) = (field.file(), layout.offset);
                match layout.encode(cell(column)) {
                    Ok(bytes) => entries.push(Entry { application, file, offset, bytes }),
                    Err(error) => report(format!("{} {:?}: {error}", field.name(), cell(column))),
                }
            }
            let text = sheet.column(NUMBER).map_or("", cell);
            match text.parse::<CardNumber>() {
                Ok(number) => match *lines.entry(number).or_insert(line) {
                    first if first == line => holders.push(Cardholder { number, entries }),
                    first => report(format!("number {number} is on line {first} already")),
                },
                Err(error) => report(format!(
                    "number {text:?}: {error}; in a spreadsheet, keep the column as text"
                )),
            }
        }
        match (problems.is_empty(), holders.is_empty()) {
            (false, _) => Err(Error::File(problems)),
            (true, true) => Err(Error::file(None, "there is no cardholder below the header")),
            (true, false) => Ok(Self { holders, ignored }),
        }
    }
}
