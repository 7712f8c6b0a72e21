//! Tests of the public API.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod channels;
mod conformance;
#[cfg(target_os = "linux")]
mod interop;
mod layers;
mod replay;
mod script;
#[cfg(unix)]
mod serial;
mod tcp;
mod witness;
