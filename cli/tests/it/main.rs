//! Tests of the `chipwire` binary.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod apdu;
mod cmap;
mod emu_new;
mod flow;
mod gp;
mod links;
mod purse;
mod sandbox;
mod scheme;
mod speed;
mod token;
