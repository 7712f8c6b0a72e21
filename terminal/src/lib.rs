//! Two-card workflows of a card scheme whose keys stay in cards: a root key card makes issuer and
//! device cards, an issuer card makes user cards, and a device card opens them at a terminal.
//!
//! ```no_run
//! use chipwire_crypto::Pin;
//! use chipwire_terminal::{Error, KeyCardKind, Scheme, Terminal};
//! # use chipwire_transport::Transport;
//!
//! # async fn serve<T: Transport>(left: T, right: T, pin: Pin) -> Result<(), Error> {
//! let scheme = Scheme::open("scheme.toml")?;
//! let (device_card, user_card) = KeyCardKind::Device.locate(left, right).await?;
//! let mut terminal = Terminal::open(device_card, pin, scheme.clone()).await?;
//!
//! let mut card = terminal.authenticate(user_card).await?;
//! println!("{}: {}", card.number(), card.read(scheme.field("name")?).await?);
//! card.write(scheme.field("points")?, "120").await?;
//! # Ok(())
//! # }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Describe a scheme and its cardholders | [`Scheme`], [`Cardholders`] |
//! | Make the root key card | [`make_root_card`] |
//! | Make and manage every other card | [`Station`], and for many cards a [`Batch`] |
//! | Read and write user cards | [`Terminal`] |
//!
//! Every link is expected to give [whole responses](chipwire_transport::WholeResponses).
//!
//! The scheme is a legacy one, on two-key 3DES and SCP01. **Nothing protects the data between a
//! terminal and a user card**, and whoever has the transport key can read keys off the wire.

#![forbid(unsafe_code)]

mod cardholder;
mod channel;
mod error;
mod exchange;
mod field;
mod key_card;
mod ledger;
mod scheme;
mod service;
mod station;
mod user_card;

pub use cardholder::{Cardholder, Cardholders};
pub use channel::{BatchChannel, ChannelMode};
pub use chipwire_keysys::hierarchy::{CardNumber, ChipSerial, KeyCode, KeyPurpose};
pub use error::{Error, Problem};
pub use field::{Format, Layout};
pub use key_card::{KeyCard, KeyCardKind};
pub use ledger::{CardState, Ledger};
pub use scheme::{Application, Field, Scheme};
pub use service::{Access, File, OpenApplication, Terminal, UserCard};
pub use station::{Batch, Issued, IssuingKeys, Station, make_root_card};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
