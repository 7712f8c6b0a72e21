use std::fmt;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use chipwire_apdu::hex::Hex;
use chipwire_apdu::{Atr, Command, Response};

use super::inner_accessors;
use crate::{Error, Link, Transport};

/// Tells an [`Observer`] of everything that passes.
///
/// Around a reader it sees the wire. Around a secure channel it sees the plain commands.
#[derive(Debug)]
pub struct Traced<T, O> {
    inner: T,
    observer: O,
}

impl<T: Transport, O: Observer> Traced<T, O> {
    /// Wraps `inner`. The observer first learns the card's ATR, if the link has one.
    pub fn new(inner: T, mut observer: O) -> Self {
        if let Some(atr) = &inner.link().atr {
            observer.observe(Event::Atr(atr));
        }
        Self { inner, observer }
    }

    /// The observer.
    pub fn observer(&self) -> &O {
        &self.observer
    }

    /// Takes the layer off, and keeps its observer.
    pub fn into_parts(self) -> (T, O) {
        (self.inner, self.observer)
    }

    inner_accessors!();
}

#[async_trait]
impl<T: Transport, O: Observer> Transport for Traced<T, O> {
    async fn exchange(&mut self, command: &Command) -> Result<Response, Error> {
        self.observer.observe(Event::Command(command));
        let start = Instant::now();
        let answer = self.inner.exchange(command).await;
        self.observer.observe(match &answer {
            Ok(response) => Event::Response { command, response, elapsed: start.elapsed() },
            Err(error) => Event::Failure(error),
        });
        answer
    }

    async fn reset(&mut self) -> Result<Atr, Error> {
        let atr = self.inner.reset().await;
        self.observer.observe(atr.as_ref().map_or_else(Event::Failure, Event::Atr));
        atr
    }

    fn link(&self) -> Link {
        self.inner.link()
    }
}

/// What [`Traced`] reports to. Closures are observers, and so is `None`.
///
/// A closure has to name its argument's type: `|event: Event<'_>| eprintln!("{event}")`.
pub trait Observer: Send {
    /// Takes note of `event`.
    fn observe(&mut self, event: Event<'_>);
}

impl<F: FnMut(Event<'_>) + Send> Observer for F {
    fn observe(&mut self, event: Event<'_>) {
        self(event);
    }
}

impl<O: Observer> Observer for Option<O> {
    fn observe(&mut self, event: Event<'_>) {
        if let Some(observer) = self {
            observer.observe(event);
        }
    }
}

/// The observer that passes each event to the `tracing` crate, at the debug level.
#[derive(Clone, Copy, Debug, Default)]
pub struct Logged;

impl Observer for Logged {
    fn observe(&mut self, event: Event<'_>) {
        tracing::debug!("{event}");
    }
}

/// Something that happened on a link.
///
/// `Display` and `Debug` show it as a line of a trace file, with `XX` for each sensitive byte.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The card was found or reset.
    Atr(&'a Atr),
    /// A command is about to be sent.
    Command(&'a Command),
    /// The card answered.
    #[non_exhaustive]
    Response {
        /// The command that it answered.
        command: &'a Command,
        /// Its answer.
        response: &'a Response,
        /// The time that it took.
        elapsed: Duration,
    },
    /// An exchange or a reset failed.
    Failure(&'a Error),
}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Atr(atr) => write!(f, "ATR {atr}"),
            // No link can send it, and as a command it would make the whole trace unreadable.
            Self::Command(command) if command.encode().is_err() => write!(f, "# {command}"),
            Self::Command(command) => write!(f, "> {command}"),
            Self::Response { command, response, .. } if command.has_sensitive_response() => {
                write!(f, "< {}{}", "XX".repeat(response.data().len()), response.status())
            }
            Self::Response { response, .. } => {
                write!(f, "< {}{}", Hex(response.data()), response.status())
            }
            Self::Failure(error) => write!(f, "# {}", chipwire_text::printable(&error.to_string())),
        }
    }
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Event({self})")
    }
}
