//! The grammar of trace files.

use std::collections::VecDeque;
use std::fmt;

use chipwire_apdu::hex::{self, HexError};
use chipwire_apdu::{Atr, Command, CommandError};

pub(super) struct Entry {
    pub(super) line: usize,
    pub(super) step: Step,
}

pub(super) enum Step {
    Atr(Atr),
    Exchange(Expected, Answer),
}

pub(super) enum Answer {
    Missing,
    /// Recorded as `XX`.
    Withheld,
    /// They may be too few for a response: a trace can hold what a faulty card sent.
    Bytes(Vec<u8>),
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

pub(super) fn parse(text: &str) -> Result<VecDeque<Entry>, TraceError> {
    let mut entries = VecDeque::new();
    for (line, content) in (1..).zip(text.lines()) {
        let content = content.split('#').next().unwrap_or_default().trim().to_ascii_uppercase();
        let bad_hex = |error: HexError| TraceError::Hex { line, error };
        if let Some(command) = content.strip_prefix('>') {
            let read = |wildcard| command.trim_start().replace("XX", wildcard).parse();
            let read =
                |wildcard| read(wildcard).map_err(|error| TraceError::Command { line, error });
            let expected = Expected { low: read("00")?, high: read("FF")? };
            entries.push_back(Entry { line, step: Step::Exchange(expected, Answer::Missing) });
        } else if let Some(response) = content.strip_prefix('<') {
            let Some(Entry { step: Step::Exchange(_, answer @ Answer::Missing), .. }) =
                entries.back_mut()
            else {
                return Err(TraceError::NoCommand { line });
            };
            *answer = if response.contains("XX") {
                Answer::Withheld
            } else {
                Answer::Bytes(hex::decode(response.trim_start()).map_err(bad_hex)?)
            };
        } else if let Some(atr) = content.strip_prefix("ATR") {
            let atr = atr.trim_start().parse().map_err(bad_hex)?;
            entries.push_back(Entry { line, step: Step::Atr(atr) });
        } else if !content.is_empty() {
            return Err(TraceError::Unknown { line });
        }
    }
    Ok(entries)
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
