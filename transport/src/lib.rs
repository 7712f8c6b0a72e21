//! Async links to smart cards, and layers that wrap them.
//!
//! Everything that reaches a card is a [`Transport`]: a reader, an emulator, a recording, and also
//! each layer around one. A terminal is put together by wrapping:
//!
//! ```
//! use chipwire_apdu::iso7816;
//! use chipwire_transport::{Logged, Replay, Traced, Transport, WholeResponses};
//!
//! # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
//! let reader: Replay = "> 0084000004\n< 6104\n> 00C0000004\n< 010203049000".parse()?;
//! let mut card = WholeResponses::new(Traced::new(reader, Logged));
//!
//! let response = card.exchange(&iso7816::get_challenge(4)).await?;
//! assert_eq!(response.data(), [1, 2, 3, 4]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! From the reader outwards, the order is [`Timeout`], [`Traced`], [`WholeResponses`],
//! [`LogicalChannel`], and then a secure channel. A trace that is recorded there holds what was on
//! the wire, so [`Replay`] can take the reader's place. [`Transport`] shows how to write your own.
//!
//! A command may have run even though no answer came. So a card's refusal is an ordinary response,
//! every [`Error`] says whether the command was sent, and nothing here sends a command twice.
//!
//! | Module | Feature | Reaches |
//! |---|---|---|
//! | `tcp` | `tcp`, on by default | Emulators and simulators |
//! | `serial` | `serial` | CCID readers on a serial line |
//! | `pcsc` | `pcsc` | The system's readers. On Linux it needs pcsc-lite's development files |
//!
//! They need a Tokio runtime with I/O and timers. [`Blocking`] brings one for programs without.

#![forbid(unsafe_code)]

mod blocking;
mod error;
mod layer;
#[cfg(feature = "pcsc")]
pub mod pcsc;
mod replay;
pub mod script;
#[cfg(feature = "serial")]
pub mod serial;
#[cfg(feature = "tcp")]
pub mod tcp;
mod transport;

/// The attribute that an implementation of [`Transport`] needs.
pub use async_trait::async_trait;
pub use blocking::Blocking;
pub use error::{Error, ErrorKind, Outcome};
pub use layer::{
    Event, Logged, LogicalChannel, Observer, Recorder, Timeout, Traced, WholeResponses,
};
pub use replay::{Replay, TraceError};
pub use transport::{DEFAULT_TIMEOUT, Link, Transport};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
