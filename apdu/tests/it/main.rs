//! Tests of the public API.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod atr;
mod command;
mod exchange;
mod tlv;

fn bytes(text: &str) -> Vec<u8> {
    chipwire_apdu::hex::decode(text).unwrap()
}
