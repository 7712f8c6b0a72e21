//! GlobalPlatform secure channels (SCP01, 02, 03, 11), card management and CAP files.
//!
//! ```no_run
//! use chipwire_gp_scp::{CardManager, Install, Load, LoadFile, Options, StaticKeys};
//! # use chipwire_transport::{Transport, WholeResponses};
//!
//! # async fn install(reader: impl Transport) -> Result<(), chipwire_gp_scp::Error> {
//! let file = LoadFile::read("wallet.cap")?;
//! let card = WholeResponses::new(reader);
//!
//! let mut manager = CardManager::open(card, &StaticKeys::test_keys(), &Options::new()).await?;
//! manager.load(&Load::new(&file), |done, total| println!("{done} of {total}")).await?;
//! for &applet in file.applets() {
//!     manager.install(&Install::new(file.package(), applet)).await?;
//! }
//! # Ok(())
//! # }
//! ```
//!
//! | Layer | Without I/O | Over a transport |
//! |---|---|---|
//! | Finding the card manager | [`Domain::parse`], [`card_data`] | `Domain::find` |
//! | Secure channel | [`Handshake`], `scp11`, [`Session`] | `Secured`, itself a transport |
//! | Card management | [`Load`], [`Install`], [`Delete`], [`PutKey`], [`StoreData`], [`SetStatus`], [`Listing`] | `CardManager` |
//!
//! # Never locking a card
//!
//! Cards count failed authentications, and lock for good after a few. So a handshake checks the
//! card's cryptogram first, and when the keys do not fit it ends there: one INITIALIZE UPDATE, no
//! EXTERNAL AUTHENTICATE, no second try. Other readings of the key are tried offline.
//!
//! Without its default feature `std`, the crate is the middle column and needs only `alloc`.

#![cfg_attr(not(feature = "std"), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod card_data;
mod command;
pub mod delegation;
mod domain;
mod error;
mod fields;
mod handshake;
mod keys;
mod load_file;
#[cfg(feature = "std")]
mod manager;
mod options;
mod privileges;
mod registry;
#[cfg(feature = "scp11")]
pub mod scp11;
#[cfg(feature = "std")]
mod secured;
mod session;

pub use chipwire_keysys::gp::{Kdf, KeyRole};
pub use command::{
    Delete, Dgi, HashAlgorithm, Install, Listing, ListingStep, Load, PutKey, SetStatus, StoreData,
    WrappedKey,
};
pub use domain::Domain;
pub use error::Error;
pub use handshake::{Confirming, Handshake, NeedsKeys, SessionKey};
pub use keys::{KeySource, SessionKeys, StaticKey, StaticKeys};
pub use load_file::{LoadFile, Package, Version};
#[cfg(feature = "std")]
pub use manager::CardManager;
pub use options::{HostChallenge, Level, Options, Scp};
pub use privileges::Privileges;
pub use registry::{Entry, Kind, LifeCycle, Registry, Scope};
#[cfg(feature = "std")]
pub use secured::Secured;
pub use session::Session;
