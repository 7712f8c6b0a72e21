//! The PBOC electronic purse: payments with a PSAM, tear recovery, transit cards and clearing.

#![cfg_attr(not(feature = "std"), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod batch;
#[cfg(feature = "clearing")]
pub mod clearing;
mod error;
mod fields;
mod files;
mod ids;
mod money;
mod profile;
mod time;
mod transaction;
pub mod transit;

pub use error::Error;
pub use files::{ApplicationData, Fci, LogRecord};
pub use ids::{Serial, Tac, TerminalId, TransactionMac};
pub use money::Money;
pub use profile::{Profile, Sm4Session, Sm4TacKey};
pub use time::{Date, TimeError, Timestamp};
pub use transaction::{Account, Direction, TacMessage, Transaction, TransactionType};
