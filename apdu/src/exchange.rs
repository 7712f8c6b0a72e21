//! One command and its whole response, over as many rounds as the card needs.
//!
//! [`Exchange`] fetches the data behind 61xx, repeats a command after 6Cxx, drops Le from case 4
//! on T=0 and splits long data into a chain. It does no I/O: the caller sends each command that
//! it hands out and gives it the answer.
//!
//! ```
//! use chipwire_apdu::exchange::{Exchange, Options, Step};
//! use chipwire_apdu::{Protocol, Response, StatusWord, iso7816};
//!
//! let select = iso7816::select_file(0x3F00);
//! let (exchange, first) = Exchange::begin(&select, Protocol::T0, Options::new())?;
//! assert_eq!(first.to_string(), "00A40000023F00");
//!
//! let Step::Send(exchange, next) = exchange.advance(StatusWord(0x6102).into())? else { panic!() };
//! assert_eq!(next.to_string(), "00C0000002");
//!
//! let Step::Done(response) = exchange.advance(Response::ok([0x6F, 0x00]))? else { panic!() };
//! assert_eq!(response.to_string(), "6F009000");
//! # Ok::<(), chipwire_apdu::exchange::ExchangeError>(())
//! ```

use alloc::vec::Vec;
use core::num::NonZeroU8;

use crate::{Class, Command, Protocol, Response, StatusWord, iso7816};

/// The most data that a joined response may hold.
pub const MAX_RESPONSE: usize = 1 << 20;

/// The most commands that are sent to fetch one response.
pub const MAX_ROUNDS: usize = 4096;

/// The choices on which cards differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    get_response_class: Option<Class>,
    chain_above: Option<NonZeroU8>,
}

impl Options {
    /// GET RESPONSE in the interindustry class of the command's channel, and no chaining.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends GET RESPONSE in `class`, moved to the command's channel where it has such a form.
    #[must_use]
    pub fn with_get_response_class(self, class: Class) -> Self {
        Self { get_response_class: Some(class), ..self }
    }

    /// Sends data longer than `size` as a chain of short commands, and never an extended one.
    #[must_use]
    pub fn with_chaining(self, size: NonZeroU8) -> Self {
        Self { chain_above: Some(size), ..self }
    }

    /// The most data that a command can have with these options, given what the link carries.
    pub fn max_data(&self, link: usize) -> usize {
        if self.chain_above.is_some() { Command::MAX_EXTENDED_DATA } else { link }
    }
}

/// An exchange that waits for the answer to the command that it last handed out.
#[derive(Debug)]
pub struct Exchange<'a> {
    command: &'a Command,
    protocol: Protocol,
    options: Options,
    /// The data that later links of the chain will carry.
    unsent: usize,
    awaited: Awaited,
    /// Whether the awaited command is itself the repeat after a 6Cxx.
    corrected: bool,
    rounds: usize,
    data: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
enum Awaited {
    /// The caller's command, or a link of its chain.
    Command,
    /// GET RESPONSE after 61xx.
    Data,
    /// GET RESPONSE after a bare warning, which stays the outcome.
    DataBehind(StatusWord),
}

/// What to do after an answer.
#[derive(Debug)]
pub enum Step<'a> {
    /// Send the command, and give its answer to the exchange.
    Send(Exchange<'a>, Command),
    /// This is the whole response.
    Done(Response),
}

impl<'a> Exchange<'a> {
    /// Starts to exchange `command`, and returns the first command to send.
    pub fn begin(
        command: &'a Command,
        protocol: Protocol,
        options: Options,
    ) -> Result<(Self, Command), ExchangeError> {
        let unsent = command.data().len();
        if protocol == Protocol::T0 && unsent > options.max_data(Command::MAX_SHORT_DATA) {
            return Err(ExchangeError::TooLongForT0(unsent));
        }
        let mut exchange = Self {
            command,
            protocol,
            options,
            unsent,
            awaited: Awaited::Command,
            corrected: false,
            rounds: 0,
            data: Vec::new(),
        };
        let first = exchange.next_link();
        Ok((exchange, first))
    }

    /// Takes the answer to the last command.
    pub fn advance(mut self, response: Response) -> Result<Step<'a>, ExchangeError> {
        let status = response.status();
        if self.unsent > 0 {
            if !status.is_success() {
                return Ok(Step::Done(response));
            }
            let link = self.next_link();
            return Ok(Step::Send(self, link));
        }

        let was_corrected = core::mem::take(&mut self.corrected);
        if let Some(repeat) = status.correct_ne().and_then(|ne| self.repeat_with(ne))
            && !was_corrected
        {
            self.corrected = true;
            return self.fetch(repeat);
        }

        if self.data.len() + response.data().len() > MAX_RESPONSE {
            return Err(ExchangeError::ResponseTooLong);
        }
        if self.data.is_empty() {
            self.data = response.into_data();
        } else {
            self.data.extend_from_slice(response.data());
        }

        let ne = match (status.bytes_available(), self.awaited) {
            (Some(available), Awaited::Command) => {
                self.awaited = Awaited::Data;
                available
            }
            (Some(available), _) => available,
            (None, Awaited::Command) if self.may_hold_data_back(status) => {
                self.awaited = Awaited::DataBehind(status);
                Command::MAX_SHORT_NE
            }
            // A refusal of the very first GET RESPONSE only says that there was no data.
            (None, Awaited::DataBehind(warning)) if status.is_success() || self.data.is_empty() => {
                return Ok(Step::Done(Response::new(self.data, warning)));
            }
            (None, _) => return Ok(Step::Done(Response::new(self.data, status))),
        };
        let get_response = self.get_response(ne);
        self.fetch(get_response)
    }

    fn fetch(mut self, command: Command) -> Result<Step<'a>, ExchangeError> {
        self.rounds += 1;
        if self.rounds > MAX_ROUNDS {
            return Err(ExchangeError::TooManyRounds);
        }
        Ok(Step::Send(self, command))
    }

    /// The next link of the chain. Without chaining the whole command is its only link.
    fn next_link(&mut self) -> Command {
        let all = self.command.data();
        let size = self.options.chain_above.map_or(usize::MAX, |size| size.get().into());
        let mut link = self.command.clone();
        if all.len() > size {
            let part = all.iter().skip(all.len() - self.unsent).take(size);
            link = link.with_data(part.copied().collect::<Vec<u8>>());
        }
        self.unsent -= link.data().len();

        let short_only = self.protocol == Protocol::T0 || self.options.chain_above.is_some();
        if short_only {
            let ne = link.ne().min(Command::MAX_SHORT_NE);
            link = link.with_extended_length(false).with_ne(ne);
        }
        if self.unsent > 0 {
            link.with_class(self.command.header().class.with_chaining(true)).with_ne(0)
        } else if self.protocol == Protocol::T0 && !all.is_empty() {
            link.with_ne(0)
        } else {
            link
        }
    }

    /// The awaited command with another Ne, where sending that is safe.
    ///
    /// 6Cxx says that the card did not run the command. But a protected command would carry a MAC
    /// that the card has used up, and the earlier links of a chain are gone.
    fn repeat_with(&self, ne: usize) -> Option<Command> {
        if !matches!(self.awaited, Awaited::Command) {
            return Some(self.get_response(ne));
        }
        let length = self.command.data().len();
        let was_chained = self.options.chain_above.is_some_and(|size| length > size.get().into());
        let has_no_le = self.protocol == Protocol::T0 && length > 0;
        (!self.command.header().class.is_secure() && !was_chained && !has_no_le)
            .then(|| self.command.clone().with_extended_length(false).with_ne(ne))
    }

    /// On T=0 a case 4 command that ends in a warning cannot announce its data with 61xx
    /// (ISO/IEC 7816-3, 12.2.5). 63Cx is left alone: it reports a failed verification.
    fn may_hold_data_back(&self, status: StatusWord) -> bool {
        let is_case_4 = !self.command.data().is_empty() && self.command.ne() > 0;
        self.protocol == Protocol::T0
            && is_case_4
            && self.data.is_empty()
            && status.is_warning()
            && status.tries_left().is_none()
    }

    fn get_response(&self, ne: usize) -> Command {
        let channel = self.command.header().class.channel();
        let class = match self.options.get_response_class {
            Some(class) => class.with_channel(channel).unwrap_or(class),
            None => Class::interindustry(channel),
        };
        let command = iso7816::get_response(ne).with_class(class).with_name("GET RESPONSE");
        if self.command.has_sensitive_response() {
            command.with_sensitive_response()
        } else {
            command
        }
    }
}

/// An exchange that cannot start, or that the card does not bring to an end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ExchangeError {
    /// The command has so many bytes of data, which T=0 cannot carry at once.
    #[error("T=0 carries 255 bytes of data and this command has {0}; turn command chaining on")]
    TooLongForT0(usize),
    /// The response grew past [`MAX_RESPONSE`].
    #[error("the card's response is longer than the limit of 1 MiB")]
    ResponseTooLong,
    /// The card asked for more than [`MAX_ROUNDS`] rounds.
    #[error("the card's response did not end within the limit of {MAX_ROUNDS} rounds")]
    TooManyRounds,
}
