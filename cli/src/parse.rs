//! Parsers for arguments that hold no secret: clap quotes a value that it refuses.

use std::time::Duration;

use chipwire_apdu::hex::{self, HexError};

/// One byte of hex.
pub(crate) fn byte(text: &str) -> Result<u8, HexError> {
    // A lone digit is no mistake here: `--level 3`.
    let padding = if text.len() == 1 { "0" } else { "" };
    hex::decode_array(&format!("{padding}{text}")).map(|[byte]| byte)
}

/// Any number of bytes of hex. (A field of type `Vec<u8>` would mean a list of arguments to clap.)
pub(crate) fn bytes(text: &str) -> Result<Box<[u8]>, HexError> {
    hex::decode(text).map(Vec::into_boxed_slice)
}

/// A positive number of seconds, whole or not.
pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a number of seconds above 0")
}
