//! PC/SC's codes as errors that name the cure.

use ::pcsc::Error as Code;

use crate::{Error, ErrorKind, Outcome};

const NO_SERVICE: &str = if cfg!(windows) {
    "the Smart Card service is not running; plug a reader in, which starts it"
} else {
    "the smart card service is not running; install and start pcscd"
};

pub(super) const NO_READER: &str = "there is no PC/SC reader; plug one in";

/// Whether the service is not running, or has stopped since the context was made.
pub(super) fn is_stopped(code: Code) -> bool {
    matches!(code, Code::NoService | Code::ServiceStopped | Code::Shutdown)
}

/// The failure of a call that sends no command.
pub(super) fn not_sent(code: Code) -> Error {
    let (kind, cause) = match code {
        _ if is_stopped(code) => (ErrorKind::NoService, NO_SERVICE),
        Code::SecurityViolation | Code::NoAccess => (
            ErrorKind::NoService,
            "the smart card service refuses this user; allow it, on Linux with a polkit rule",
        ),
        Code::NoReadersAvailable => (ErrorKind::NoReader, NO_READER),
        Code::UnknownReader | Code::ReaderUnavailable => {
            (ErrorKind::NoReader, "the reader is gone; plug it in again")
        }
        Code::NoSmartcard => (ErrorKind::NoCard, "there is no card in the reader; present one"),
        Code::UnresponsiveCard | Code::UnsupportedCard => {
            (ErrorKind::NoCard, "the card does not start; turn it over, or clean its contacts")
        }
        Code::RemovedCard | Code::UnpoweredCard => {
            (ErrorKind::Removed, "the card was removed or lost power; present it again")
        }
        Code::ResetCard => (
            ErrorKind::Reset,
            "another program reset the card; select the application and authenticate again",
        ),
        Code::SharingViolation => {
            (ErrorKind::InUse, "another program is using the card; close it, or wait for it")
        }
        Code::ProtoMismatch => (
            ErrorKind::Unsupported,
            "the card does not offer that protocol, or another program chose the other one",
        ),
        Code::UnsupportedFeature => (ErrorKind::Unsupported, "the reader does not support that"),
        Code::Timeout => (ErrorKind::Timeout, "the reader gave up waiting for the card"),
        Code::NotTransacted => (
            ErrorKind::Io,
            "the reader's driver failed; the card may have been removed, so present it again",
        ),
        _ => {
            let cause = format!("PC/SC error {:08X}: {code}", code as u32);
            return Error::not_sent(ErrorKind::Io, cause);
        }
    };
    Error::not_sent(kind, cause)
}

/// The failure of a call that carries a command.
pub(super) fn of_command(code: Code) -> Error {
    match code {
        // The service finds these before it goes to the reader.
        Code::ResetCard | Code::SharingViolation | Code::ProtoMismatch | Code::InvalidHandle => {
            not_sent(code)
        }
        Code::NoSmartcard => of_command(Code::RemovedCard),
        _ => not_sent(code).with_outcome(Outcome::Unknown),
    }
}

pub(super) fn thread_ended() -> Error {
    Error::unknown(ErrorKind::Closed, "the connection to the smart card service has ended")
}
