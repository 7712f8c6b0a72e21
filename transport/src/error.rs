use std::fmt;
use std::time::Duration;

use chipwire_apdu::{ChannelError, CommandError, ShortResponse};

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A command got no answer that can be trusted.
///
/// A card that refuses a command has answered it, so that is never this error.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    outcome: Outcome,
    cause: Cause,
}

/// What became of a command that got no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The card did not run it. Sending it again is safe.
    NotSent,
    /// The card may have run it. Ask the card what happened before sending it again.
    Unknown,
}

/// What went wrong with a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The command has no encoding, or is too long for this link.
    InvalidCommand,
    /// The link cannot do what was asked.
    Unsupported,
    /// The smart card service is not running.
    NoService,
    /// The reader or emulator is not there.
    NoReader,
    /// The reader holds no card.
    NoCard,
    /// The card was taken away, or lost power.
    Removed,
    /// Something else reset the card. Select and authenticate again.
    Reset,
    /// Another program has the card to itself.
    InUse,
    /// No answer came in time.
    Timeout,
    /// The card or reader broke the protocol, or strayed from a recording.
    Protocol,
    /// An answer failed a secure channel's checks.
    Security,
    /// The link or channel has ended, and takes no more commands until it is set up again.
    Closed,
    /// The system failed to read or write.
    Io,
}

impl Error {
    /// An error after which the card has certainly not run the command.
    pub fn not_sent(kind: ErrorKind, cause: impl Into<Cause>) -> Self {
        Self { kind, outcome: Outcome::NotSent, cause: cause.into() }
    }

    /// An error after which the card may have run the command.
    pub fn unknown(kind: ErrorKind, cause: impl Into<Cause>) -> Self {
        Self { kind, outcome: Outcome::Unknown, cause: cause.into() }
    }

    /// The same error with another outcome, for a layer that turns one command into several.
    #[must_use]
    pub fn with_outcome(self, outcome: Outcome) -> Self {
        Self { outcome, ..self }
    }

    /// The card stayed silent for `limit` after it got a command.
    pub(crate) fn no_answer(limit: Duration) -> Self {
        Self::unknown(ErrorKind::Timeout, format!("the card did not answer within {limit:?}"))
    }

    /// The answer to an abandoned command has not come, so the next one was held back.
    #[cfg(any(feature = "pcsc", feature = "tcp"))]
    pub(crate) fn still_busy() -> Self {
        let cause = "the card has still not answered an earlier command; reset it";
        Self::not_sent(ErrorKind::Timeout, cause)
    }

    /// The same error, met before the caller's command went out.
    pub(crate) fn before_sending(self) -> Self {
        self.with_outcome(Outcome::NotSent)
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the card may have run the command.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// The cause that the error was made from, for downcasting. `Display` shows it already.
    pub fn get_ref(&self) -> &(dyn std::error::Error + Send + Sync + 'static) {
        &*self.cause
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.outcome {
            Outcome::NotSent => write!(f, "{} (not sent)", self.cause),
            Outcome::Unknown => {
                write!(f, "{} (outcome unknown: the card may have run the command)", self.cause)
            }
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        self.cause.source()
    }
}

impl From<CommandError> for Error {
    fn from(error: CommandError) -> Self {
        Self::not_sent(ErrorKind::InvalidCommand, error)
    }
}

impl From<ChannelError> for Error {
    fn from(error: ChannelError) -> Self {
        Self::not_sent(ErrorKind::InvalidCommand, error)
    }
}

impl From<ShortResponse> for Error {
    fn from(error: ShortResponse) -> Self {
        Self::unknown(ErrorKind::Protocol, error)
    }
}
