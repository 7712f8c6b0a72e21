//! What the tests of several crates share: hex, fixtures and the outside test vectors.
//!
//! Everything here panics on bad input, as a test should.

#![forbid(unsafe_code)]
#![allow(clippy::panic, clippy::indexing_slicing)]

use std::path::{Path, PathBuf};

use chipwire_apdu::{Command, Response, hex};
pub use serde_json::Value;

/// The bytes that `text` spells in hex.
#[track_caller]
pub fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// The `N` bytes that `text` spells in hex.
#[track_caller]
pub fn array<const N: usize>(text: &str) -> [u8; N] {
    hex::decode_array(text).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// `bytes` in upper-case hex.
pub fn to_hex(bytes: impl AsRef<[u8]>) -> String {
    hex::Hex(bytes.as_ref()).to_string()
}

/// The command that `text` spells in hex.
#[track_caller]
pub fn command(text: &str) -> Command {
    text.parse().unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// The response that `text` spells in hex.
#[track_caller]
pub fn response(text: &str) -> Response {
    Response::parse(&bytes(text)).unwrap_or_else(|error| panic!("{text}: {error}"))
}

/// The path of a file in `testkit/fixtures`.
pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name)
}

/// The path of a file of outside vectors, which are kept beside the checkout.
///
/// A test that calls this is marked `#[ignore = "needs the outside vectors"]`.
pub fn vector_file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/vectors").join(name)
}

/// The cases of a JSON file of outside vectors. See [`vector_file`].
#[track_caller]
pub fn cases(name: &str) -> Vec<Value> {
    let path = vector_file(name);
    let text = std::fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    match serde_json::from_slice::<Value>(&text).map(|mut file| file["cases"].take()) {
        Ok(Value::Array(cases)) => cases,
        other => panic!("{name} has no cases: {other:?}"),
    }
}

/// Reads the fields of a case.
pub trait Fields {
    /// The string in the field `name`.
    fn text(&self, name: &str) -> &str;

    /// The bytes that the field `name` spells in hex.
    #[track_caller]
    fn bytes(&self, name: &str) -> Vec<u8> {
        bytes(self.text(name))
    }

    /// The `N` bytes that the field `name` spells in hex.
    #[track_caller]
    fn array<const N: usize>(&self, name: &str) -> [u8; N] {
        array(self.text(name))
    }
}

impl Fields for Value {
    #[track_caller]
    fn text(&self, name: &str) -> &str {
        self[name].as_str().unwrap_or_else(|| panic!("no text {name} in {self}"))
    }
}
