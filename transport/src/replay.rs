use std::collections::VecDeque;
use std::fmt;
use std::path::Path;
use std::str::FromStr;

use async_trait::async_trait;
use chipwire_apdu::{Atr, Command, Response};

use crate::{Error, ErrorKind, Link, Transport};

mod file;

pub use file::TraceError;
use file::{Answer, Entry, Step};

/// Plays the card's part of a recorded trace, and checks the host's.
///
/// A trace has one item on each line:
///
/// | Line | Meaning |
/// |---|---|
/// | `> HEX` | A command. `XX` stands for any byte; recordings write it for PINs and keys |
/// | `< HEX` | Its response. A command without one was never answered |
/// | `ATR HEX` | The card's answer to reset: at the start, or after a reset |
/// | `# TEXT` | A comment, also at the end of another line |
///
/// Commands must come in the recorded order. Le is not compared, since tools and protocols differ
/// on whether to send it.
pub struct Replay {
    entries: VecDeque<Entry>,
    link: Link,
}

impl Replay {
    /// Reads a trace file of at most 64 MiB, in UTF-8, UTF-16 or GBK.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, TraceError> {
        chipwire_text::read(path)?.parse()
    }

    /// The number of recorded commands that have not been played.
    pub fn remaining(&self) -> usize {
        self.entries.iter().filter(|entry| matches!(entry.step, Step::Exchange(..))).count()
    }

    /// Plays the next entry if it is an ATR.
    fn take_atr(&mut self) -> Option<Atr> {
        let Step::Atr(atr) = &self.entries.front()?.step else { return None };
        self.link = Link::from_atr(atr.clone());
        self.entries.pop_front();
        self.link.atr.clone()
    }
}

impl FromStr for Replay {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let link = Link { max_data: Command::MAX_EXTENDED_DATA, ..Link::default() };
        let mut replay = Self { entries: file::parse(text)?, link };
        replay.take_atr();
        Ok(replay)
    }
}

#[async_trait]
impl Transport for Replay {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let strayed = |cause: String| Error::not_sent(ErrorKind::Protocol, cause);
        // A card that was presented again left an ATR, though nobody reset it.
        while self.take_atr().is_some() {}
        let Some(Entry { line, step: Step::Exchange(expected, answer) }) = self.entries.front()
        else {
            return Err(strayed(format!("the trace has ended before {command}")));
        };
        if !expected.matches(command) {
            return Err(strayed(format!("line {line} of the trace has {expected}, not {command}")));
        }
        let response = match answer {
            Answer::Bytes(bytes) => Response::parse(bytes).map_err(Error::from),
            Answer::Missing => Err(Error::unknown(
                ErrorKind::Removed,
                format!("the command on line {line} of the trace got no answer"),
            )),
            Answer::Withheld => Err(Error::unknown(
                ErrorKind::Unsupported,
                format!("the answer to line {line} of the trace was secret and is not recorded"),
            )),
        };
        self.entries.pop_front();
        response
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        self.take_atr()
            .ok_or_else(|| Error::not_sent(ErrorKind::Protocol, "the trace has no reset here"))
    }

    fn link(&self) -> Link {
        self.link.clone()
    }
}

impl fmt::Debug for Replay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replay").field("remaining", &self.remaining()).finish_non_exhaustive()
    }
}
