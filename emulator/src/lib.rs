//! A smart card in software.
//!
//! A [`Card`] is a [`Transport`](chipwire_transport::Transport), so a terminal talks to it as to
//! any reader. It runs applets written in Rust, yours among them. **Bytecode is not executed**: a
//! downloaded module is stored and registered, and acts through the Rust applet that is
//! [bound](Card::bind) to its AID or name.
//!
//! ```
//! use chipwire_apdu::{Aid, Command, Response, iso7816};
//! use chipwire_emulator::{Applet, Card, Context, Reply};
//!
//! /// Counts the commands that it gets.
//! struct Counter;
//!
//! impl Applet for Counter {
//!     fn process(&mut self, cx: &mut Context<'_>, _: &Command) -> Reply {
//!         let count = cx.get::<u8>("count")?.saturating_add(1);
//!         cx.put("count", &count)?;
//!         Ok(Response::ok([count]))
//!     }
//! }
//!
//! let aid: Aid = "F001020304".parse()?;
//! let mut card = Card::bare()?;
//! card.bind("counter", || Counter);
//! card.install(aid, "counter", &[])?;
//!
//! card.process(&iso7816::select(aid))?;
//! assert_eq!(card.process(&Command::new(0x80, 0x01, 0, 0))?.data(), [1]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The card shares codecs and ciphers with the host crates, but has its own secure-channel and
//! cryptogram logic, so that one mistake cannot cancel itself out.

#![forbid(unsafe_code)]

mod applet;
mod card;
pub mod cmap;
mod context;
mod error;
pub mod files;
pub mod gp;
pub mod purse;
mod retries;
mod runtime;
pub mod scheme;
mod secret;
#[cfg(feature = "serve")]
pub mod serve;
mod storage;

pub use applet::{Applet, Filtered, Reply};
pub use card::{Card, Tear};
pub use context::Context;
pub use error::Error;
pub use retries::Retries;
pub use secret::Secret;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
