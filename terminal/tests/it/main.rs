//! Tests of the public API, against the emulator's cards.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod files;
mod formats;
mod secrecy;
mod service;
mod station;
mod tearing;
mod version_1;
mod world;
