//! Tests of the public API.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod batch;
#[cfg(feature = "clearing")]
mod clearing;
mod journal;
mod recovery;
mod scheme;
mod simulation;
mod transactions;
mod transit;
mod upkeep;
mod values;
mod vectors;
