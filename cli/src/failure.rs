//! How a command fails: a message and an exit code.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::process::ExitCode;

use crate::output;

pub(crate) const EXIT_CODES: &str = "\
Exit codes:
  0  Done
  1  The card or a check said no
  2  Bad arguments or a bad input file; nothing was sent
  3  The link failed; the message says whether the outcome is unknown";

pub(crate) type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// Each command's module converts its library's errors, beside the code that meets them.
#[derive(Debug)]
pub(crate) struct Failure {
    code: u8,
    message: String,
}

impl Failure {
    /// The card or a check said no.
    pub(crate) fn refused(message: impl Display) -> Self {
        Self { code: 1, message: message.to_string() }
    }

    /// The arguments are bad, and nothing was sent.
    pub(crate) fn input(message: impl Display) -> Self {
        Self { code: 2, message: message.to_string() }
    }

    /// The file at `path` is bad, and nothing was sent.
    pub(crate) fn file(path: &Path, message: impl Display) -> Self {
        Self::input(message).context(path.display())
    }

    /// A new file cannot be written. Nothing was sent.
    pub(crate) fn new_file(path: &Path, error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::AlreadyExists {
            return Self::file(path, "the file exists; choose another name or delete it");
        }
        Self::file(path, error)
    }

    /// The link failed.
    pub(crate) fn link(message: impl Display) -> Self {
        Self { code: 3, message: message.to_string() }
    }

    /// Says what the failure concerns.
    #[must_use]
    pub(crate) fn context(self, subject: impl Display) -> Self {
        Self { message: format!("{subject}: {}", self.message), ..self }
    }

    /// Exit code 2 promises that nothing was sent, so once something was, it becomes 3.
    #[must_use]
    pub(crate) fn after_sending(self) -> Self {
        if self.code == 2 { Self::link(self.message) } else { self }
    }

    pub(crate) fn report(self) -> ExitCode {
        output::note(format_args!("error: {}", self.message));
        ExitCode::from(self.code)
    }
}

impl From<chipwire_transport::Error> for Failure {
    fn from(error: chipwire_transport::Error) -> Self {
        use chipwire_transport::{ErrorKind, Outcome};
        match error.kind() {
            ErrorKind::InvalidCommand if error.outcome() == Outcome::NotSent => Self::input(error),
            ErrorKind::Security => Self::refused(error),
            _ => Self::link(error),
        }
    }
}

impl From<chipwire_apdu::Refused> for Failure {
    fn from(refused: chipwire_apdu::Refused) -> Self {
        Self::refused(refused)
    }
}

#[cfg(test)]
mod tests {
    use chipwire_transport::{Error, ErrorKind::InvalidCommand};

    use super::Failure;

    #[test]
    fn a_command_that_may_have_run_is_never_a_bad_argument() {
        assert_eq!(Failure::from(Error::not_sent(InvalidCommand, "too long")).code, 2);
        assert_eq!(Failure::from(Error::unknown(InvalidCommand, "too long")).code, 3);
    }
}
