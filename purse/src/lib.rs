//! The PBOC electronic purse: payments with a PSAM, tear recovery, transit cards and clearing.
//!
//! A [`Terminal`] takes payments. With a [`journal`], a card that is pulled away at the worst
//! moment pays once, and its TAC is kept:
//!
//! ```
//! use chipwire_purse::journal::MemoryJournal;
//! use chipwire_purse::{Error, Money, Order, Profile, PurseKey, SoftwareSam, Terminal};
//! # use chipwire_crypto::{SecretKey, TripleDes};
//! # use chipwire_emulator::{Tear, purse::{self, Account, KeyKind}};
//!
//! # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
//! # let key = SecretKey::<TripleDes>::new(b"0123456789ABCDEF");
//! # let mut card = purse::Profile::new([1; 10])
//! #     .with_key(KeyKind::Purchase, 1, 1, &key)
//! #     .with_key(KeyKind::Tac, 0, 1, &key)
//! #     .with_purse(Account::new().with_balance(1000))
//! #     .build()?;
//! let mut terminal = Terminal::new(Profile::TRIPLE_DES, "001122334455".parse()?)
//!     .with_sam(SoftwareSam::new(Profile::TRIPLE_DES, PurseKey::card(key)))
//!     .with_journal(MemoryJournal::new());
//! let order = Order::purchase(Money::from_fen(250), "2030-01-02 03:04:05".parse()?);
//!
//! card.tear(Tear::AfterCommit, 2);
//! let torn = terminal.tap(&mut card).await?.run(&order).await;
//! assert!(matches!(torn, Err(Error::Torn { .. })));
//!
//! card.power_cycle();
//! let receipt = terminal.tap(&mut card).await?.run(&order).await?;
//! assert!(receipt.is_recovered);
//! assert_eq!(receipt.transaction.balance.to_string(), "7.50");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Keep the purchase key in a PSAM | [`psam::Psam`] as the terminal's [`Sam`] |
//! | Survive a restart | `journal::SqliteJournal`, with the feature `sqlite` |
//! | Build a fare gate | [`Tap::recover`], [`Purse::read_record`], and then [`Order::with_record`] |
//! | Try it without hardware | `purse::Profile` and `purse::PsamProfile` of `chipwire-emulator` |
//! | Load money | A [`Host`], and [`Order::load`] |
//! | Issue and look after a card | [`Purse`], with [`Personalization`] |
//! | Read a transit card | [`transit`] |
//! | Check many TACs | [`batch`], and `clearing` |
//! | Do the I/O yourself | [`protocol`], [`recovery`], [`commands`], [`psam`] and [`secure`] |
//!
//! Without its default feature `std` the crate has no drivers, and needs only `alloc`. The feature
//! `sqlite` adds the durable journal, and `clearing` the check of a day's file.

#![cfg_attr(not(feature = "std"), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod batch;
#[cfg(feature = "std")]
mod block_list;
#[cfg(feature = "std")]
mod card;
#[cfg(feature = "clearing")]
pub mod clearing;
pub mod commands;
mod error;
mod fields;
mod files;
mod host;
mod ids;
pub mod journal;
mod keys;
mod money;
mod order;
mod personalization;
mod profile;
mod proposal;
pub mod protocol;
pub mod psam;
pub mod recovery;
mod sam;
pub mod secure;
#[cfg(feature = "std")]
mod terminal;
mod time;
mod transaction;
pub mod transit;

/// The attribute that an implementation of this crate's traits needs.
pub use async_trait::async_trait;
#[cfg(feature = "std")]
pub use block_list::BlockList;
#[cfg(feature = "std")]
pub use card::Purse;
#[doc(no_inline)]
pub use chipwire_apdu::iso7816::Sfi;
pub use error::Error;
pub use files::{ApplicationData, Cardholder, Fci, LogRecord};
pub use host::{Host, SoftwareHost};
pub use ids::{Serial, Tac, TerminalId, TransactionMac};
pub use keys::{Diversification, KeyUsage, Level, PurseKey};
pub use money::Money;
pub use order::Order;
pub use personalization::{KeyRecord, Personalization};
pub use profile::{Dialect, Profile, Sm4Session, Sm4TacKey};
pub use proposal::Proposal;
pub use sam::{Sam, SoftwareSam};
#[cfg(feature = "std")]
pub use terminal::{Receipt, Tap, Terminal};
pub use time::{Date, TimeError, Timestamp};
pub use transaction::{Account, Direction, TacMessage, Transaction, TransactionType};

#[cfg(all(doctest, feature = "sqlite"))]
#[doc = include_str!("../README.md")]
struct Readme;
