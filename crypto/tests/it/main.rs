//! Tests of the public API.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod batch;
mod ciphers;
mod circuits;
mod keys;
