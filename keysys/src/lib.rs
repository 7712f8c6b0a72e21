//! From master keys to card keys and session keys, wherever the master keys live.
//!
//! A scheme describes each step as a [`Derivation`], which is plain data. A [`KeyHandle`] carries
//! it out: in memory, or inside a token that never reveals the parent key.
//!
//! ```
//! use chipwire_crypto::{SecretKey, TripleDes};
//! use chipwire_keysys::pboc;
//!
//! let master = SecretKey::<TripleDes>::new(&0x00112233445566778899AABBCCDDEEFF_u128.to_be_bytes());
//! let card_key = pboc::diversify(&master, &[0x1122334455667788_u64.to_be_bytes()])?;
//! assert_eq!(card_key.expose_secret()[..4], [0x49, 0x6B, 0xD7, 0xA3]);
//! # Ok::<(), chipwire_keysys::Error>(())
//! ```
//!
//! Without its default feature `std`, the crate needs only `alloc`.

#![cfg_attr(not(feature = "std"), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod batch;
mod derivation;
mod error;
pub mod gp;
mod handle;
pub mod hierarchy;
pub mod pboc;
#[cfg(feature = "pkcs11")]
pub mod pkcs11;

pub use derivation::{Derivation, Method};
pub use error::Error;
pub use handle::{KeyHandle, Mode};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
