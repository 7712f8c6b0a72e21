//! The durable record of which number went onto which chip.

use std::collections::HashMap;
use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;

use chipwire_apdu::hex;
use chipwire_keysys::hierarchy::{CardNumber, ChipSerial};

use crate::Error;

/// The first line is this and the format's number, in every format.
const TITLE: &str = "# chipwire ledger format ";
const FORMAT: u32 = 1;
const HEADER: &str = "number,chip,state";

/// No line is this long, not even with the zeros that a crash can leave after it.
const MAX_LINE_LEN: u64 = 64 << 10;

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
    ///
    /// A file that is no ledger, or has a later format, is refused and left as it is.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, unusable) = (path.as_ref(), |error: io::Error| Error::file(None, error));
        // Not in append mode, in which Windows cannot cut a torn row off.
        let file = File::options().read(true).write(true).create(true).truncate(false).open(path);
        let file = file.map_err(unusable)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::file(None, "another station has this record open"),
            TryLockError::Error(error) => unusable(error),
        })?;

        let mut ledger = Self { file, length: 0, states: HashMap::new() };
        let (lines, is_ended) = ledger.read()?;
        if !is_ended {
            ledger.append("").map_err(unusable)?;
        }
        if lines == 0 {
            let title = format!("{TITLE}{FORMAT}");
            ledger.append(&title).and_then(|()| sync_folder(path)).map_err(unusable)?;
        }
        if lines < 2 {
            ledger.append(HEADER).map_err(unusable)?;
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

    /// Takes in every line but a last one that a crash cut short. Returns their number, and whether
    /// the last of them has its line ending.
    fn read(&mut self) -> Result<(u64, bool), Error> {
        let (mut reader, mut line) = (BufReader::new(&self.file), Vec::new());
        let (mut lines, mut is_ended) = (0, true);
        loop {
            line.clear();
            let length = reader.by_ref().take(MAX_LINE_LEN).read_until(b'\n', &mut line);
            let length = length.map_err(|error| Error::file(None, error))? as u64;
            if length == 0 {
                break;
            }
            let number = lines + 1;
            let foreign = || {
                let reason = "this is not a record of cards as chipwire wrote it; restore it";
                Err(Error::file(Some(number), reason))
            };
            if length == MAX_LINE_LEN {
                return foreign();
            }
            let text = String::from_utf8_lossy(&line);
            let text = text.trim_start_matches('\u{FEFF}').trim();
            let is_whole = match (number, parse_row(text)) {
                (1, _) => is_title(text)?,
                (_, Some((card, state))) => {
                    self.states.insert(card, state);
                    true
                }
                (_, None) => text == HEADER || text.is_empty(),
            };
            if !is_whole {
                let may_be_cut = number > 1 || TITLE.starts_with(text);
                if may_be_cut && !line.ends_with(b"\n") {
                    break;
                }
                return foreign();
            }
            (lines, is_ended) = (number, line.ends_with(b"\n"));
            self.length += length;
        }
        Ok((lines, is_ended))
    }

    fn append(&mut self, row: &str) -> io::Result<()> {
        let line = format!("{row}\n");
        if self.file.metadata()?.len() > self.length {
            self.file.set_len(self.length)?;
        }
        self.file.seek(SeekFrom::Start(self.length))?;
        self.file.write_all(line.as_bytes())?;
        self.file.sync_data()?;
        self.length += line.len() as u64;
        Ok(())
    }
}

/// Whether `line` starts a ledger. One of a later format is an error.
fn is_title(line: &str) -> Result<bool, Error> {
    match line.strip_prefix(TITLE).and_then(|format| format.parse::<u32>().ok()) {
        Some(format) if format > FORMAT => Err(Error::file(
            None,
            format_args!(
                "the ledger has format {format}, and this release reads {FORMAT}; upgrade"
            ),
        )),
        format => Ok(format == Some(FORMAT)),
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
