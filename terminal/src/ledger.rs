//! The durable record of which number went onto which chip.

use std::collections::HashMap;
use std::fs::{File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;

use chipwire_apdu::hex;
use chipwire_keysys::hierarchy::{CardNumber, ChipSerial};

use crate::Error;

const HEADER: &str = "number,chip,state";

/// How far a cardholder's card has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CardState {
    /// No chip has the number.
    Waiting,
    /// This chip may have the number, and has to be presented again.
    Begun(ChipSerial),
    /// This chip is issued.
    Done(ChipSerial),
}

/// A record of cards, which keeps one number from going onto two of them.
///
/// It is a CSV file that only grows. A row is on the disk before the card gets its number, and
/// another once the card is done. Writing one blocks the thread for as long as the disk takes.
#[derive(Debug)]
pub struct Ledger {
    file: File,
    /// The length of the rows that are known to be whole.
    length: u64,
    states: HashMap<CardNumber, CardState>,
}

impl Ledger {
    /// Opens or creates the record at `path`, which nobody else can open until this is dropped.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, unusable) = (path.as_ref(), |error: io::Error| Error::file(None, error));
        let file = File::options().read(true).append(true).create(true).open(path);
        let file = file.map_err(unusable)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::file(None, "another station has this record open"),
            TryLockError::Error(error) => unusable(error),
        })?;
        let mut bytes = Vec::new();
        (&file).take(chipwire_text::MAX_FILE_LEN + 1).read_to_end(&mut bytes).map_err(unusable)?;
        if bytes.len() as u64 > chipwire_text::MAX_FILE_LEN {
            return Err(Error::file(
                None,
                chipwire_text::Error::TooLarge(chipwire_text::MAX_FILE_LEN),
            ));
        }

        let mut ledger = Self { file, length: 0, states: HashMap::new() };
        let whole = ledger.read(&bytes)?;
        ledger.length = whole.len() as u64;
        if whole.is_empty() {
            ledger.append(HEADER).and_then(|()| sync_folder(path)).map_err(unusable)?;
        } else if !whole.ends_with(b"\n") {
            ledger.append("").map_err(unusable)?;
        }
        Ok(ledger)
    }

    /// How far the card `number` has come.
    pub fn state(&self, number: &CardNumber) -> CardState {
        self.states.get(number).copied().unwrap_or(CardState::Waiting)
    }

    /// Lets `number` go onto another chip, once its card is lost or destroyed.
    ///
    /// The old card keeps working if it ever did: the scheme cannot revoke a card.
    pub fn release(&mut self, number: CardNumber) -> Result<(), Error> {
        self.record(number, CardState::Waiting)
    }

    pub(crate) fn record(&mut self, number: CardNumber, state: CardState) -> Result<(), Error> {
        if self.state(&number) != state {
            let row = match state {
                CardState::Waiting => format!("{number},,released"),
                CardState::Begun(chip) => format!("{number},0x{chip},begun"),
                CardState::Done(chip) => format!("{number},0x{chip},done"),
            };
            self.append(&row).map_err(Error::Ledger)?;
            self.states.insert(number, state);
        }
        Ok(())
    }

    /// Takes in the rows, and returns `bytes` without a last one that a crash cut short.
    fn read<'a>(&mut self, bytes: &'a [u8]) -> Result<&'a [u8], Error> {
        for (number, line) in (1..).zip(bytes.split_inclusive(|&byte| byte == b'\n')) {
            let text = String::from_utf8_lossy(line);
            let text = text.trim_start_matches('\u{FEFF}').trim();
            let may_be_cut = number > 1 || HEADER.starts_with(text);
            match parse_row(text) {
                Some((card, state)) if number > 1 => drop(self.states.insert(card, state)),
                _ if text == HEADER || (number > 1 && text.is_empty()) => {}
                _ if may_be_cut && !line.ends_with(b"\n") => {
                    return Ok(bytes.strip_suffix(line).unwrap_or(bytes));
                }
                _ => {
                    let reason = "this is not a record of cards as chipwire wrote it; restore it";
                    return Err(Error::file(Some(number), reason));
                }
            }
        }
        Ok(bytes)
    }

    fn append(&mut self, row: &str) -> io::Result<()> {
        let line = format!("{row}\n");
        if self.file.metadata()?.len() > self.length {
            self.file.set_len(self.length)?;
        }
        self.file.write_all(line.as_bytes())?;
        self.file.sync_data()?;
        self.length += line.len() as u64;
        Ok(())
    }
}

fn parse_row(row: &str) -> Option<(CardNumber, CardState)> {
    let (number, rest) = row.split_once(',')?;
    let (chip, state) = rest.split_once(',')?;
    let chip = hex::decode_array(chip).ok().map(ChipSerial);
    let state = match state {
        "released" => CardState::Waiting,
        "begun" => CardState::Begun(chip?),
        "done" => CardState::Done(chip?),
        _ => return None,
    };
    Some((number.parse().ok()?, state))
}

/// Makes a new file's name durable, where folders can be opened.
fn sync_folder(file: &Path) -> io::Result<()> {
    let path = std::path::absolute(file)?;
    match path.parent() {
        Some(folder) if cfg!(unix) => File::open(folder)?.sync_all(),
        _ => Ok(()),
    }
}
