//! Many keys at once, each with data of its own.
//!
//! In a back office every record has its own key, so the bulk modes of a cipher library do not
//! help. [`Keys`] puts a key in each lane of the processor's vectors instead. Derived keys stay in
//! that form, so nothing is converted between a master key and the MACs under its grandchildren.
//!
//! ```
//! use chipwire_crypto::batch::{Backend, Keys};
//! use chipwire_crypto::{Cipher, SecretKey, Sm4};
//!
//! let master = SecretKey::<Sm4>::new(b"@ABCDEFGHIJKLMNO");
//! let cards: Vec<[u8; 16]> = (0..1000_u128).map(u128::to_be_bytes).collect();
//! let messages: Vec<String> = (0..1000).map(|card| format!("for card {card}")).collect();
//!
//! let keys = Keys::repeat(&master, 1000, Backend::AUTO).derive(Cipher::Sm4, &cards)?;
//! let macs: Vec<[u8; 4]> = keys.cbc_mac(&messages)?;
//!
//! let key = SecretKey::<Sm4>::new(&master.encrypt_block(cards[7]));
//! assert_eq!(macs[7], key.cbc_mac(&[b"for card 7"]).first());
//! # Ok::<(), chipwire_crypto::Error>(())
//! ```
//!
//! A batch runs on the calling thread. A few thousand keys at a time keep it in the cache.
//!
//! # Secrets
//!
//! The kernels have no branch or memory address that depends on a key or on data; lengths are
//! public. [`Backend::AUTO`] leaves a handful of keys to the ciphers of [`SecretKey`], whose DES
//! and SM4 look up tables: name a backend to rule that out. Every buffer that held keys or round
//! keys is wiped, but registers, and what the compiler spills from them, are not.
//!
//! [`SecretKey`]: crate::SecretKey

mod backend;
mod cmac;
mod column;
mod des;
mod kernel;
mod keys;
mod sliced;
mod sm4;
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod x86;

pub use backend::Backend;
pub use keys::Keys;
