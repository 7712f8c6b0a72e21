//! Text as people save it, and text that is safe to show.
//!
//! Scripts, traces and tables come from Notepad, from spreadsheets and from Chinese editions of
//! Windows. Every chipwire crate reads them through this one, so that they all forgive the same.
//!
//! ```
//! let gbk = b"00A40400 // \xD1\xA1\xD4\xF1\r\n";
//! assert_eq!(chipwire_text::decode(gbk)?, "00A40400 // 选择\n");
//! # Ok::<(), chipwire_text::Error>(())
//! ```

#![forbid(unsafe_code)]

mod decode;
mod error;
mod printable;
pub mod table;

pub use decode::{MAX_FILE_LEN, decode, read, read_bytes};
pub use error::Error;
pub use printable::{inert, printable};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
