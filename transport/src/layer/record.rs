use std::io::{self, Write};

use crate::{Event, Observer};

/// The observer that writes a trace file, which [`Replay`](crate::Replay) can play back.
///
/// Each line is flushed at once, so the trace of a program that crashed ends at its last command.
/// A failure to write never disturbs the card's transaction: recording stops, and
/// [`error`](Self::error) tells why.
#[derive(Debug)]
pub struct Recorder<W> {
    writer: W,
    error: Option<io::Error>,
}

impl<W: Write + Send> Recorder<W> {
    /// Records to `writer`.
    pub fn new(writer: W) -> Self {
        Self { writer, error: None }
    }

    /// What has been written to.
    pub fn get_ref(&self) -> &W {
        &self.writer
    }

    /// Gives the writer back.
    pub fn into_inner(self) -> W {
        self.writer
    }

    /// The failure that ended the recording, if any.
    pub fn error(&self) -> Option<&io::Error> {
        self.error.as_ref()
    }
}

impl<W: Write + Send> Observer for Recorder<W> {
    fn observe(&mut self, event: Event<'_>) {
        if self.error.is_none() {
            let written = self.writer.write_all(format!("{event}\n").as_bytes());
            self.error = written.and_then(|()| self.writer.flush()).err();
        }
    }
}
