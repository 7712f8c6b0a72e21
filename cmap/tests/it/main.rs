//! Tests of the host, and of the emulator's card through it.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod bench;
mod host;
mod known_answers;
mod life_cycles;
mod refusals;
mod rights;
mod tearing;
