//! Usage errors quote what was typed, which may be a key or a PIN that landed in the wrong place.

use chipwire_apdu::hex;
use clap::error::{ContextKind, ContextValue, ErrorKind};

const HIDDEN: &str = "<not shown: it may be a key or a PIN>";

/// Takes out of `error` each argument that could be a secret.
pub(crate) fn without_secrets(mut error: clap::Error) -> clap::Error {
    let place = match error.kind() {
        ErrorKind::UnknownArgument => ContextKind::InvalidArg,
        ErrorKind::InvalidSubcommand => ContextKind::InvalidSubcommand,
        _ => ContextKind::InvalidValue,
    };
    let is_stray = place != ContextKind::InvalidValue;
    let Some(ContextValue::String(typed)) = error.get(place) else { return error };
    let shown = if place == ContextKind::InvalidArg && hex::decode(typed).is_ok() {
        // A key with spaces and no quotes falls into pieces of any length.
        "<HEX> (put quotes around hex that has spaces)"
    } else if holds_a_key(typed) || is_stray && holds_a_pin(typed) {
        HIDDEN
    } else {
        return error;
    };
    error.insert(place, ContextValue::String(shown.to_owned()));
    // The tip on how to pass it as a value would quote it again.
    error.remove(ContextKind::Suggested);
    error
}

fn holds_a_key(typed: &str) -> bool {
    let digits = typed.replace("0x", "").replace([' ', ':', ',', '-'], "");
    digits.split(|c: char| !c.is_ascii_hexdigit()).any(|run| run.len() >= 16)
}

fn holds_a_pin(typed: &str) -> bool {
    typed.split(|c: char| !c.is_ascii_digit()).any(|run| run.len() >= 4)
}
