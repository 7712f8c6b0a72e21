//! The host side of the GM/T multi-application smart card platform, with 3DES and SM4.
//!
//! Each thing that the platform's annex C can do to a card is a [`Flow`], and a `Manager` runs it:
//!
//! ```
//! use chipwire_cmap::{Flow, Framework, ManagementKey, Manager, Module};
//! use chipwire_crypto::Cipher::Sm4;
//! use chipwire_transport::WholeResponses;
//!
//! # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
//! let card = chipwire_emulator::cmap::Profile::new().build()?;
//! let mut card = Manager::new(WholeResponses::new(card));
//!
//! let card_key = ManagementKey::new(&[0x11; 16])?;
//! card.run(Flow::set_card_key(Sm4, &ManagementKey::initial(), &card_key)?).await?;
//!
//! let (aid, key) = ("F001020304".parse()?, ManagementKey::new(&[0x22; 16])?);
//! let framework = Framework::new(aid, 0xDF01);
//! let module = Module::new("ticket", b"the module's code");
//! card.run(Flow::install(Sm4, &card_key, &framework, &key, &module)?).await?;
//!
//! assert!(card.token(Sm4, aid).await?.is_made_with(&key));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! # })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The platform is a draft standard with no worked example. Padding, modes and status words are
//! **inferred**, and no real card has confirmed them: try a card that you can spare first.
//!
//! A [`Run`] takes a flow through its commands with no I/O. Without its default feature `std`, the
//! crate needs only `alloc`.

#![cfg_attr(not(feature = "std"), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

mod commands;
mod download;
mod error;
mod flow;
mod framework;
mod inferred;
mod key;
#[cfg(feature = "std")]
mod manager;
mod run;
mod token;

pub use error::Error;
pub use flow::Flow;
pub use framework::{Framework, Module};
pub use inferred::SYSTEM_SERVICE;
use key::Algorithm;
pub use key::ManagementKey;
#[cfg(feature = "std")]
pub use manager::Manager;
pub use run::{Run, Step};
pub use token::Token;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
