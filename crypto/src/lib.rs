//! The symmetric cryptography of smart cards: DES, 3DES, AES and SM4, with their modes and MACs.
//!
//! Every operation is a method of [`SecretKey`], which is typed by its cipher, wiped on drop and
//! never printed. Weak keys, equal halves and any parity are accepted, since real cards use them.
//!
//! ```
//! use chipwire_crypto::{SecretKey, TripleDes};
//!
//! let key = SecretKey::<TripleDes>::new(b"@ABCDEFGHIJKLMNO");
//! assert_eq!(key.check_value().to_string(), "8BAF47");
//!
//! let mac = key.retail_mac(&[b"header", b"data"]);
//! assert!(mac.truncate(4).verify(&mac.first::<4>()));
//! ```
//!
//! [`batch`] does the same for thousands of keys at once, tens of times as fast.
//!
//! Without its default feature `std`, the crate needs only `alloc`.

#![cfg_attr(not(feature = "std"), no_std)]

extern crate alloc;

mod algorithm;
pub mod batch;
mod error;
mod key;
mod mac;
mod modes;
mod padding;
mod pin;
#[cfg(feature = "std")]
mod random;
mod schedule;

pub use algorithm::{Aes, Algorithm, Any, BlockAlgorithm, Cipher, Des, Sm4, TripleDes};
pub use error::Error;
pub use key::{AnyKey, CheckValue, SecretKey};
pub use mac::Mac;
pub use padding::Padding;
pub use pin::Pin;
#[cfg(feature = "std")]
pub use random::{fill_random, random};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
