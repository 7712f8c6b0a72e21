//! GlobalPlatform secure channels (SCP01, 02, 03, 11), card management and CAP files.
//!
//! This installs an applet on a card of `chipwire-emulator`, changes the keys, and deletes it again.
//! For a real card, wrap a reader of `chipwire-transport` and take the file from `LoadFile::open`.
//!
//! ```
//! use chipwire_gp_scp::{
//!     CardManager, Delete, Install, Load, LoadFile, Options, StaticKey, StaticKeys,
//! };
//! use chipwire_transport::WholeResponses;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut card = WholeResponses::new(chipwire_emulator::gp::Profile::scp03().build()?);
//! let (package, applet) = ("F001020304".parse()?, "F00102030401".parse()?);
//! let file = LoadFile::declaring(package, &[applet])?;
//!
//! let mut manager = CardManager::open(&mut card, &StaticKeys::test_keys(), &Options::new()).await?;
//! manager.load(&Load::new(&file), |done, total| println!("{done} of {total}")).await?;
//! manager.install(&Install::new(package, applet)).await?;
//! assert!(manager.list().await?.get(applet).is_some());
//!
//! let key = b"sixteen new ones";
//! let options = Options::new().with_key_version(manager.replace_keys(key, key, key).await?);
//! let keys = StaticKeys::single(StaticKey::from_slice(key)?);
//! let mut manager = CardManager::open(&mut card, &keys, &options).await?;
//! manager.delete(&Delete::new(package).with_related(true)).await?;
//! # Ok(())
//! # }
//! ```
//!
//! | Layer | Without I/O | Over a transport |
//! |---|---|---|
//! | Finding the card manager | [`Domain::parse`], [`card_data`] | `Domain::find` |
//! | Secure channel | [`Handshake`], `scp11`, [`Session`] | `Secured`, itself a transport |
//! | Card management | [`Load`], [`Install`], [`Delete`], [`PutKey`], [`StoreData`], [`SetStatus`], [`listing`] | `CardManager` |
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
pub mod listing;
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
    Delete, Dgi, HashAlgorithm, Install, Load, PutKey, SetStatus, StoreData, WrappedKey,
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

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
