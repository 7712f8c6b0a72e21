//! Tests of the public API.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod batch;
mod derivation;
mod gp;
mod hierarchy;
#[cfg(feature = "pkcs11")]
mod token;
