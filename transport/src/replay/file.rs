//! The grammar of trace files.

use std::fmt;

use chipwire_apdu::hex::{self, HexError};
use chipwire_apdu::{Atr, Command, CommandError};

/// What one line says.
pub(super) enum Item {
    Atr(Atr),
    Command(Expected),
    /// The bytes may be too few for a response: a trace can hold what a faulty card sent.
    Response(Vec<u8>),
    /// A response that was recorded as `XX`.
    Withheld,
}

/// A recorded command, read twice: with `00` and with `FF` for each `XX`.
pub(super) struct Expected {
    low: Command,
    high: Command,
}

impl Expected {
    pub(super) fn matches(&self, command: &Command) -> bool {
        let within = |low: &[u8], sent: &[u8], high: &[u8]| {
            let mut bytes = low.iter().zip(sent).zip(high);
            low.len() == sent.len() && bytes.all(|((low, sent), high)| (low..=high).contains(&sent))
        };
        let [low, sent, high] = [&self.low, command, &self.high];
        within(&low.header().to_bytes(), &sent.header().to_bytes(), &high.header().to_bytes())
            && within(low.data(), sent.data(), high.data())
    }
}

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.low == self.high {
            self.low.fmt(f)
        } else {
            self.low.clone().with_sensitive_data().fmt(f)
        }
    }
}

/// A place in a trace. Lines are read as they are played, so a trace takes no more than its text.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    offset: usize,
    /// The number of the line that was read last.
    pub(super) line: usize,
}

impl Cursor {
    /// Moves past the next line of `trace` that says something.
    pub(super) fn next(&mut self, trace: &str) -> Result<Option<Item>, TraceError> {
        for text in trace.get(self.offset..).unwrap_or_default().split_inclusive('\n') {
            (self.offset, self.line) = (self.offset + text.len(), self.line + 1);
            let content = text.split('#').next().unwrap_or_default().trim();
            if !content.is_empty() {
                return item(&content.to_ascii_uppercase(), self.line).map(Some);
            }
        }
        Ok(None)
    }
}

fn item(content: &str, line: usize) -> Result<Item, TraceError> {
    let bad_hex = |error: HexError| TraceError::Hex { line, error };
    if let Some(command) = content.strip_prefix('>') {
        let read = |wildcard| command.trim_start().replace("XX", wildcard).parse::<Command>();
        let read = |wildcard| read(wildcard).map_err(|error| TraceError::Command { line, error });
        let low = read("00")?;
        let high = if command.contains("XX") { read("FF")? } else { low.clone() };
        Ok(Item::Command(Expected { low, high }))
    } else if let Some(response) = content.strip_prefix('<') {
        let bytes = hex::decode(&response.trim_start().replace("XX", "00")).map_err(bad_hex)?;
        Ok(if response.contains("XX") { Item::Withheld } else { Item::Response(bytes) })
    } else if let Some(atr) = content.strip_prefix("ATR") {
        atr.trim_start().parse().map(Item::Atr).map_err(bad_hex)
    } else {
        Err(TraceError::Unknown { line })
    }
}

/// Checks the whole of `trace`, and counts its commands.
pub(super) fn check(trace: &str) -> Result<usize, TraceError> {
    let (mut cursor, mut commands, mut follows_command) = (Cursor::default(), 0, false);
    while let Some(item) = cursor.next(trace)? {
        if matches!(item, Item::Response(_) | Item::Withheld) && !follows_command {
            return Err(TraceError::NoCommand { line: cursor.line });
        }
        follows_command = matches!(item, Item::Command(_));
        commands += usize::from(follows_command);
    }
    Ok(commands)
}

/// A trace that cannot be read. Lines are counted from 1.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// The file cannot be read as text.
    #[error(transparent)]
    File(#[from] chipwire_text::Error),
    /// A line is of no known kind.
    #[error("line {line}: a line of a trace starts with >, <, ATR or #")]
    Unknown {
        /// The line's number.
        line: usize,
    },
    /// A response follows no unanswered command.
    #[error("line {line}: this response has no command before it")]
    NoCommand {
        /// The line's number.
        line: usize,
    },
    /// A command is malformed.
    #[error("line {line}: {error}")]
    Command {
        /// The line's number.
        line: usize,
        /// What is wrong with it.
        error: CommandError,
    },
    /// A response or an ATR is not hex.
    #[error("line {line}: {error}")]
    Hex {
        /// The line's number.
        line: usize,
        /// What is wrong with it.
        error: HexError,
    },
}
