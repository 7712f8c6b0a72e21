//! The bytes that pass between a terminal and a smart card, as ISO/IEC 7816 defines them.
//!
//! Nothing here does I/O, and the crate needs only `alloc`.
//!
//! ```
//! use chipwire_apdu::{Aid, Response, iso7816, tlv};
//!
//! let aid: Aid = "A000000151000000".parse()?;
//! let select = iso7816::select(aid);
//! assert_eq!(select.to_string(), "00A4040008A00000015100000000");
//!
//! let response = Response::parse(&[0x6F, 0x04, 0x84, 0x02, 0xA0, 0x00, 0x90, 0x00])?;
//! let fci = response.success(&select)?;
//! assert_eq!(tlv::find(fci, &[0x6F, 0x84])?, Some(&[0xA0, 0x00][..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod aid;
pub mod atr;
mod class;
mod command;
pub mod exchange;
mod header;
pub mod hex;
pub mod iso7816;
mod response;
mod status;
pub mod tlv;

pub use aid::{Aid, AidError};
pub use atr::{Atr, Protocol};
pub use class::{Channel, ChannelError, Class};
pub use command::{Command, CommandError, CommandRef};
pub use header::{Header, Instruction};
pub use response::{Refused, Response, ResponseRef, ShortResponse};
pub use status::StatusWord;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
