//! BER-TLV data objects (ISO/IEC 7816-4, 6.3).
//!
//! Reading borrows from the input and never allocates. It forgives what real cards do: `00` and
//! `FF` between objects, and lengths or tags longer than they need be.
//!
//! ```
//! use chipwire_apdu::tlv::{self, Writer};
//!
//! let mut writer = Writer::new();
//! writer.nest(0x6F, |fci| {
//!     fci.put(0x84, b"PAY.SZT").nest(0xA5, |proprietary| {
//!         proprietary.put(0x9F65, [0xFF]);
//!     });
//! });
//! let fci = writer.into_bytes();
//!
//! assert_eq!(tlv::find(&fci, &[0x6F, 0xA5, 0x9F65])?, Some(&[0xFF][..]));
//! # Ok::<(), tlv::TlvError>(())
//! ```

use core::fmt;

mod reader;
mod writer;

pub use reader::{Reader, Tlv, Walk, find, read_length};
pub use writer::Writer;

/// The deepest nesting that is read.
pub const MAX_DEPTH: usize = 32;

/// A tag of one to four bytes, as the number that they spell: `Tag(0x9F65)`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub u32);

impl Tag {
    /// Whether the tag says that its value consists of further objects.
    pub fn is_constructed(self) -> bool {
        self.bytes().next().is_some_and(|first| first & 0x20 != 0)
    }

    fn bytes(self) -> impl Iterator<Item = u8> {
        let unused = (self.0.leading_zeros() / 8).min(3);
        self.0.to_be_bytes().into_iter().skip(unused as usize)
    }
}

impl From<u32> for Tag {
    fn from(tag: u32) -> Self {
        Self(tag)
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bytes().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tag({self})")
    }
}

/// Bytes that are not BER-TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TlvError {
    /// The input ends inside a tag or a length.
    #[error("the data ends inside a TLV tag or length")]
    TruncatedHeader,
    /// The input ends inside a value.
    #[error("TLV object {tag} announces {announced} bytes, but {found} are left")]
    TruncatedValue {
        /// The object's tag.
        tag: Tag,
        /// Its length field.
        announced: usize,
        /// The bytes that follow the length.
        found: usize,
    },
    /// A tag has more than four bytes.
    #[error("a TLV tag is longer than 4 bytes")]
    TagTooLong,
    /// A length starts with this byte: it is indefinite, or has more than four further bytes.
    #[error("a TLV length cannot start with {0:02X}")]
    BadLength(u8),
    /// Objects nest deeper than [`MAX_DEPTH`].
    #[error("TLV objects nest deeper than {MAX_DEPTH} levels")]
    TooDeep,
}
