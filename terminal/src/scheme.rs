//! The description of a scheme. It holds no secret.

use std::path::Path;

use chipwire_apdu::Aid;
use chipwire_gp_scp::LoadFile;
use chipwire_keysys::hierarchy::{KeyCode, KeyPurpose, RootFactor};
use chipwire_text::table::normalize;

use crate::{Access, ChannelMode, Error, Layout};

mod file;

/// READ BINARY cannot address more.
pub(crate) const MAX_FILE_LEN: usize = 0x8000;

/// A card scheme: its applications, their keys, files and fields, and how cards are managed.
#[derive(Clone, Debug)]
pub struct Scheme {
    pub(crate) card_manager: Option<Aid>,
    pub(crate) key_version: u8,
    pub(crate) channel: ChannelMode,
    pub(crate) cap_files: CapFiles,
    identity: Application,
    others: Vec<Application>,
    fields: Vec<Field>,
}

/// What is loaded onto each kind of card, in order.
#[derive(Clone, Debug)]
pub(crate) struct CapFiles {
    pub(crate) root: Vec<LoadFile>,
    pub(crate) issuer: Vec<LoadFile>,
    pub(crate) device: Vec<LoadFile>,
    pub(crate) user: Vec<LoadFile>,
}

impl Scheme {
    /// A scheme file with APP00 to APP02 and some fields, whose comments explain each setting.
    pub const SAMPLE: &str = include_str!("scheme/sample.toml");

    /// Reads a scheme file, and the CAP files that it names, which are looked for beside it.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let text = chipwire_text::read(&path).map_err(|error| Error::file(None, error))?;
        file::parse(&text, path.as_ref().parent().unwrap_or(Path::new("")))
    }

    /// Like [`open`](Self::open) for text in memory. CAP files are looked for in the current folder.
    pub fn parse(text: &str) -> Result<Self, Error> {
        file::parse(text, Path::new(""))
    }

    /// Application 00, which holds the card's number and PIN.
    pub fn identity(&self) -> &Application {
        &self.identity
    }

    /// Every application of a user card, application 00 first.
    pub fn applications(&self) -> impl Iterator<Item = &Application> + Send {
        std::iter::once(&self.identity).chain(&self.others)
    }

    /// The application with this name, or this AID in hex.
    pub fn application(&self, name: &str) -> Result<&Application, Error> {
        let (aid, normal) = (name.parse().ok(), normalize(name));
        let found = self.applications().find(|it| it.name == normal || Some(it.aid) == aid);
        found
            .ok_or_else(|| unknown("application", name, self.applications().map(Application::name)))
    }

    /// Every field, in the order of the scheme file.
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The field with this name, in any letter case and with spaces or hyphens for underscores.
    pub fn field(&self, name: &str) -> Result<&Field, Error> {
        let normal = normalize(name);
        let found = self.fields.iter().find(|field| field.name == normal);
        found.ok_or_else(|| unknown("field", name, self.fields.iter().map(Field::name)))
    }

    /// Every key of the scheme, with the factor of its root.
    pub fn keys(&self) -> impl Iterator<Item = (KeyCode, RootFactor)> + Send {
        self.applications().flat_map(|application| &application.keys).copied()
    }

    /// The factor of the key `code`.
    pub fn factor(&self, code: KeyCode) -> Result<RootFactor, Error> {
        let found = self.keys().find(|(known, _)| *known == code).map(|(_, factor)| factor);
        found.ok_or_else(|| unknown("key", &code.to_string(), self.keys().map(|(code, _)| code)))
    }
}

fn unknown(kind: &str, name: &str, known: impl Iterator<Item = impl ToString>) -> Error {
    let known: Vec<_> = known.map(|name| name.to_string()).collect();
    let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
    Error::Invalid(format!("the scheme has no {kind} {name}; it has {known}"))
}

/// An application of the user card.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Application {
    name: String,
    code: u8,
    aid: Aid,
    pub(crate) module: Aid,
    files: Vec<usize>,
    keys: Vec<(KeyCode, RootFactor)>,
}

impl Application {
    /// Its name in the scheme file.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The first byte of its key codes.
    pub fn code(&self) -> u8 {
        self.code
    }

    /// Its AID.
    pub fn aid(&self) -> Aid {
        self.aid
    }

    /// Its keys.
    pub fn keys(&self) -> impl Iterator<Item = KeyCode> + Send {
        self.keys.iter().map(|(code, _)| *code)
    }

    /// The size of the file `id`. Files count from 1.
    pub fn file_len(&self, id: u16) -> Result<usize, Error> {
        let size = usize::from(id).checked_sub(1).and_then(|index| self.files.get(index));
        let (name, count) = (&self.name, self.files.len());
        let reason = || Error::Invalid(format!("{name} has the files 1 to {count}, and no {id}"));
        size.copied().ok_or_else(reason)
    }

    /// Checks that `length` bytes at `offset` lie within the file `id`.
    pub fn check_range(&self, id: u16, offset: usize, length: usize) -> Result<(), Error> {
        let (size, end) = (self.file_len(id)?, offset.saturating_add(length));
        if end <= size {
            return Ok(());
        }
        let name = &self.name;
        Err(Error::Invalid(format!("file {id} of {name} has {size} bytes, and this ends at {end}")))
    }

    /// The access that it takes to write the file `id`.
    pub fn write_access(&self, id: u16) -> Access {
        let has_second = self.keys().any(|code| code.purpose == KeyPurpose::SecondWrite);
        if has_second && id == 1 { Access::SecondWrite } else { Access::Write }
    }
}

/// A named value on the user card.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    name: String,
    application: Application,
    file: u16,
    layout: Layout,
    record_len: Option<usize>,
}

impl Field {
    /// Its name: in lower case, with underscores.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The application that holds it.
    pub fn application(&self) -> &Application {
        &self.application
    }

    /// The file that holds it.
    pub fn file(&self) -> u16 {
        self.file
    }

    /// Its place in that file. For a field of records, that is in the first record.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The length of the records, if it is a field of each.
    pub fn record_len(&self) -> Option<usize> {
        self.record_len
    }

    /// The field in record `number`, counted from 1.
    pub fn in_record(&self, number: usize) -> Result<Self, Error> {
        let not_in_records = || Error::Invalid(format!("{} is not a field of records", self.name));
        let record_len = self.record_len.ok_or_else(not_in_records)?;
        let layout = self.layout.in_record(number, record_len)?;
        self.application.check_range(self.file, 0, number.saturating_mul(record_len))?;
        Ok(Self { layout, record_len: None, ..self.clone() })
    }
}
