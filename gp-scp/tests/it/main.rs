//! Tests of the public API.

#![cfg(all(feature = "std", feature = "scp11"))]
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod bench;
mod channel;
mod delegation;
mod handshake;
mod listing;
mod load_file;
mod management;
mod parsers;
mod scp11;
mod vectors;
