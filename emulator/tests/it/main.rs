//! Tests of the public API.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod cmap;
mod files;
mod fixtures;
mod gp;
mod image;
mod probe;
mod purse;
mod runtime;
mod scheme;
#[cfg(feature = "serve")]
mod serve;
