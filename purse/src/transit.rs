//! Reading transit cards, without keys and without changing them.
//!
//! A [`Reading`] looks for every [`Scheme`] and sends only SELECT, READ BINARY, READ RECORD and GET
//! BALANCE; and VERIFY, if it is [given a PIN](Options::with_pin). It does no I/O: `Reader` drives
//! it over a transport.
//!
//! ```
//! use chipwire_emulator::purse::{Account, Profile};
//! use chipwire_purse::transit::{Options, Reading, Step};
//!
//! let mut card = Profile::new([0; 10]).with_purse(Account::new().with_balance(5710)).build()?;
//!
//! let (mut reading, mut command) = Reading::begin(&Options::new());
//! let contents = loop {
//!     match reading.advance(&card.process(&command)?)? {
//!         Step::Send(rest, next) => (reading, command) = (rest, next),
//!         Step::Done(contents) => break contents,
//!     }
//! };
//! assert_eq!(contents.balance().map(|balance| balance.to_string()).as_deref(), Some("57.10"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod balance;
mod contents;
mod dump;
mod query;
#[cfg(feature = "std")]
mod reader;
mod reading;
mod scheme;
mod t_union;

pub use balance::Balance;
pub use contents::{Application, Contents, Unread};
#[cfg(feature = "std")]
pub use reader::Reader;
pub use reading::{Options, Reading, Step};
pub use scheme::Scheme;
pub use t_union::{Region, Trip, TripType, Vehicle};
