use std::fmt;
use std::path::Path;
use std::str::FromStr;

use async_trait::async_trait;
use chipwire_apdu::{Atr, Command, Response};

use crate::{Error, ErrorKind, Link, Transport};

mod file;

pub use file::TraceError;
use file::{Cursor, Item};

/// Plays the card's part of a recorded trace, and checks the host's.
///
/// A trace has one item on each line:
///
/// | Line | Meaning |
/// |---|---|
/// | `> HEX` | A command. `XX` stands for any byte; recordings write it for PINs and keys |
/// | `< HEX` | Its response. A command without one was never answered. One with `XX` was secret, and playing it is an error |
/// | `ATR HEX` | The card's answer to reset: at the start, or after a reset |
/// | `# TEXT` | A comment, also at the end of another line |
///
/// Commands must come in the recorded order. Le is not compared, since tools and protocols differ
/// on whether to send it.
pub struct Replay {
    trace: String,
    cursor: Cursor,
    remaining: usize,
    link: Link,
}

impl Replay {
    /// Reads a trace file of at most 64 MiB, in UTF-8, UTF-16 or GBK.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, TraceError> {
        Self::new(chipwire_text::read(path)?)
    }

    fn new(trace: String) -> Result<Self, TraceError> {
        let link = Link { max_data: Command::MAX_EXTENDED_DATA, ..Link::default() };
        let remaining = file::check(&trace)?;
        let mut replay = Self { trace, cursor: Cursor::default(), remaining, link };
        replay.take_atr();
        Ok(replay)
    }

    /// The number of recorded commands that have not been played.
    pub fn remaining(&self) -> usize {
        self.remaining
    }

    /// The next item, and the place after it. The trace was checked, so no line is bad.
    fn peek(&self) -> Option<(Item, Cursor)> {
        let mut cursor = self.cursor;
        Some((cursor.next(&self.trace).ok()??, cursor))
    }

    /// Plays the next item if it is an ATR.
    fn take_atr(&mut self) -> Option<Atr> {
        let (Item::Atr(atr), after) = self.peek()? else { return None };
        (self.link, self.cursor) = (Link::from_atr(atr.clone()), after);
        Some(atr)
    }
}

impl FromStr for Replay {
    type Err = TraceError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::new(text.to_owned())
    }
}

#[async_trait]
impl Transport for Replay {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        let strayed = |cause: String| Error::not_sent(ErrorKind::Protocol, cause);
        // A card that was presented again left an ATR, though nobody reset it.
        while self.take_atr().is_some() {}
        let Some((Item::Command(expected), after)) = self.peek() else {
            return Err(strayed(format!("the trace has ended before {command}")));
        };
        let line = after.line;
        if !expected.matches(command) {
            return Err(strayed(format!("line {line} of the trace has {expected}, not {command}")));
        }
        (self.cursor, self.remaining) = (after, self.remaining.saturating_sub(1));
        match self.peek() {
            Some((Item::Response(bytes), after)) => {
                self.cursor = after;
                Ok(Response::parse(&bytes)?)
            }
            Some((Item::Withheld, after)) => {
                self.cursor = after;
                let cause = format!(
                    "the answer to line {line} of the trace was secret and is not recorded"
                );
                Err(Error::unknown(ErrorKind::Unsupported, cause))
            }
            _ => {
                let cause = format!("the command on line {line} of the trace got no answer");
                Err(Error::unknown(ErrorKind::Removed, cause))
            }
        }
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
